#!/usr/bin/env bash
# Unpacks the virtual card's reader driver into .tools/, and prints its path. The tests do the same when they
# find it missing; run this first where they will have no network.
# Never install vsmartcard-vpcd itself: it makes the system's pcscd listen on every interface.
set -euo pipefail
cd "$(dirname "$0")/.."

exec .venv/bin/python - <<'PYTHON'
import sys
from pathlib import Path

from jitsuin_agent.errors import AgentError
from jitsuin_agent.sandbox.card import vpcd

try:
    print(vpcd.obtain(Path(".tools")))
except AgentError as error:
    sys.exit(error.message)
PYTHON
