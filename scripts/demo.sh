#!/usr/bin/env bash
# A registry certificate's life and a folder of records, on a throw-away home and against the practice registrar.
# Run it with `make demo`.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
export PATH="$project/.venv/bin:$PATH"

work=$(mktemp -d)
export JITSUIN_HOME="$work/home"
unset JITSUIN_AGENT
sandbox=
finish() {
    jitsuin-agent stop >/dev/null || true
    if [ -n "$sandbox" ]; then kill "$sandbox" 2>/dev/null && wait "$sandbox" || true; fi
    rm -rf "$work"
}
trap finish EXIT
cd "$work"

show() {
    printf '\n$ %s\n' "$*"
    "$@"
}

show jitsuin-agent init
printf '\n$ jitsuin-agent sandbox &\n'
jitsuin-agent sandbox >sandbox.toml &
sandbox=$!
until [ -s sandbox.toml ]; do
    kill -0 "$sandbox"
    sleep 0.1
done
tee -a "$JITSUIN_HOME/config.toml" <sandbox.toml

show jitsuin-agent start
show jitsuin key create company

cp "$project/examples/application.toml" .
openssl rand -hex 12 >secret-code.txt
show jitsuin shinsei create --key company --application application.toml --secret-code-file secret-code.txt -o usb
show jitsuin shinsei show usb/SHINSEI

printf '\n$ jitsuin-agent sandbox counter usb/SHINSEI    # in real life, a visit to the registry office\n'
serial=$(jitsuin-agent sandbox counter usb/SHINSEI)
echo "$serial"
show jitsuin registry fetch --key company --serial "$serial"

echo "A contract." >contract.txt
show jitsuin sign --key company contract.txt
show openssl cms -verify -binary -inform DER -in contract.txt.p7s -content contract.txt \
    -CAfile "$JITSUIN_HOME/sandbox/registrar.pem"

mkdir records
echo "receipt,1100" >records/receipt.csv
echo "An order." >records/order.txt
echo "A note that nothing signs." >records/note.txt
show jitsuin timestamp records/receipt.csv
show jitsuin sign --key company --attached --reference PO-0412 records/order.txt
show jitsuin verify records --report report.html
show jitsuin archive records --dry-run
show jitsuin archive records
show jitsuin extract records/order.txt.p7m -o order.txt
show jitsuin-agent audit find records/order.txt.p7m

show jitsuin cert export company -o company.pem
show jitsuin registry status company.pem
show jitsuin registry suspend --serial "$serial" --secret-code-file secret-code.txt --yes
status=0
show jitsuin registry status company.pem || status=$?
echo "(exit status $status: a script can tell that the certificate is out of use)"
[ "$status" = 1 ]

show jitsuin-agent audit verify
show jitsuin-agent stop
