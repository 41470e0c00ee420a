#!/usr/bin/env bash
# Installs the Debian packages that are named in softhsm/packages/LIST.txt and are missing.
# Usage: softhsm/install.sh LIST...
set -euo pipefail
cd "$(dirname "$0")/packages"

wanted=$(for list in "$@"; do sed 's/#.*//' "$list.txt"; done | xargs)
if ! command -v dpkg-query >/dev/null; then
    echo "This system has no dpkg. Install its equivalents of: $wanted" >&2
    exit 0
fi

missing=()
for package in $wanted; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
done
[ ${#missing[@]} -gt 0 ] || exit 0

as_root=()
[ "$(id -u)" = 0 ] || as_root=(sudo)
echo "Installing Debian packages: ${missing[*]}"
if [[ " ${missing[*]} " == *" slapd "* ]]; then
    # Tests start their own slapd on loopback. Left unconfigured, the system-wide one does not start.
    echo 'slapd slapd/no_configuration boolean true' | "${as_root[@]}" debconf-set-selections
fi
"${as_root[@]}" apt-get update -qq
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
