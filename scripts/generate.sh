#!/usr/bin/env bash
# Regenerates the Python code for proto/, and for the messages of the document workers.
# With --check, fails if the committed code has drifted instead.
set -euo pipefail
cd "$(dirname "$0")/.."
export PATH="$PWD/.venv/bin:$PATH"

api=jitsuin/v1
workers=jitsuin_agent/documents/messages
out=$(mktemp -d)
trap 'rm -rf "$out"' EXIT

python -m grpc_tools.protoc -I proto -I agent --python_out="$out" --mypy_out="quiet:$out" \
    proto/$api/*.proto agent/$workers/*.proto
# shellcheck disable=SC2046
python -m grpc_tools.protoc -I proto --grpc_python_out="$out" --mypy_grpc_out="quiet:$out" \
    $(grep -l '^service ' proto/$api/*.proto)

if [ "${1-}" = --check ]; then
    { diff -r -x __pycache__ -x __init__.py "$out/$api" clients/python/$api &&
        diff --to-file=agent/$workers "$out/$workers"/*; } >&2 ||
        { echo "The generated code is out of date: run 'make generate'." >&2; exit 1; }
else
    rm -f clients/python/$api/*_pb2*
    cp "$out/$api"/* clients/python/$api
    cp "$out/$workers"/* agent/$workers
fi
