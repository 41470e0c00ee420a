#!/usr/bin/env bash
# Regenerates the Python code for proto/. With --check, fails if the committed code has drifted instead.
set -euo pipefail
cd "$(dirname "$0")/.."
export PATH="$PWD/.venv/bin:$PATH"

target=clients/python/jitsuin/v1
out=$(mktemp -d)
trap 'rm -rf "$out"' EXIT

python -m grpc_tools.protoc -I proto --python_out="$out" --mypy_out="quiet:$out" proto/jitsuin/v1/*.proto
# shellcheck disable=SC2046
python -m grpc_tools.protoc -I proto --grpc_python_out="$out" --mypy_grpc_out="quiet:$out" \
    $(grep -l '^service ' proto/jitsuin/v1/*.proto)

if [ "${1-}" = --check ]; then
    diff -r -x __pycache__ -x __init__.py "$out/jitsuin/v1" "$target" >&2 ||
        { echo "The generated code is out of date: run 'make generate'." >&2; exit 1; }
else
    rm -f "$target"/*_pb2*
    cp "$out"/jitsuin/v1/* "$target"
fi
