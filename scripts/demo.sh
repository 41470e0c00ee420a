#!/usr/bin/env bash
# A tour on a throw-away home. Run it with `make demo`.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
export PATH="$project/.venv/bin:$PATH"

work=$(mktemp -d)
export JITSUIN_HOME="$work/home"
unset JITSUIN_AGENT
trap 'jitsuin-agent stop >/dev/null; rm -rf "$work"' EXIT
cd "$work"

show() {
    printf '\n$ %s\n' "$*"
    "$@"
}

show jitsuin-agent start
show jitsuin key create company

cp "$project/examples/application.toml" .
openssl rand -hex 12 >secret-code.txt
show jitsuin shinsei create --key company --application application.toml --secret-code-file secret-code.txt -o usb
show jitsuin shinsei show usb/SHINSEI

echo "A contract." >contract.txt
show jitsuin cert self-sign company --subject "CN=Sample Shoji (trial)"
show jitsuin cert export company -o company.pem
show jitsuin sign --key company contract.txt
show openssl cms -verify -binary -inform DER -in contract.txt.p7s -content contract.txt -CAfile company.pem

show jitsuin-agent audit verify
show jitsuin-agent stop
