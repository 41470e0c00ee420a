"""Running code in a process that has little memory left."""

import subprocess
import sys

_SCRIPT = """
import resource, sys
exec(sys.argv[1])
with open("/proc/self/statm") as status:
    size = int(status.read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + (int(sys.argv[3]) << 20),) * 2)
try:
    exec(sys.argv[2])
except Exception as error:
    print(type(error).__name__)
"""


def error_when_memory_runs_out(setup, statement, spare_mb=16):
    """The name of the exception that `statement` raises with `spare_mb` more than `setup` left in use."""
    command = [sys.executable, "-c", _SCRIPT, setup, statement, str(spare_mb)]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout.strip()
