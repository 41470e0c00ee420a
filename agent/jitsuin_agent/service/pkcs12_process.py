"""Opening a PKCS#12 file in a process of its own.

Its encrypted parts can hold further key derivations, or a huge key to be checked. Neither can be seen
beforehand, and a thread that is inside the library cannot be stopped.
"""

import pickle
import resource
import signal
import subprocess
import sys

from jitsuin_agent.errors import AgentError, BadInput
from jitsuin_agent.hardening import forbid_core_dumps
from jitsuin_agent.pki.pkcs12 import Bundle, read_pkcs12

MAX_SECONDS = 15
"""Of processor time."""
MAX_MEMORY = 1 << 30


def open_pkcs12(data: bytes, password: str) -> Bundle:
    """As `read_pkcs12`. It blocks."""
    process = subprocess.run(
        (sys.executable, "-P", "-m", __name__, str(MAX_SECONDS)),
        input=pickle.dumps((data, password)),
        capture_output=True,
    )
    if process.returncode in (-signal.SIGKILL, -signal.SIGABRT):
        raise BadInput(
            "TOO_LARGE",
            f"The file cannot be opened in {MAX_SECONDS} seconds and {MAX_MEMORY >> 30} GiB. "
            "Export it with fewer rounds of key derivation.",
            field="pkcs12",
        )
    process.check_returncode()
    result: Bundle | AgentError = pickle.loads(process.stdout)
    if isinstance(result, AgentError):
        raise result
    return result


def _main(seconds: int) -> None:
    forbid_core_dumps()
    for kind, wanted in ((resource.RLIMIT_CPU, seconds), (resource.RLIMIT_DATA, MAX_MEMORY)):
        allowed = resource.getrlimit(kind)[1]
        limit = wanted if allowed == resource.RLIM_INFINITY else min(wanted, allowed)
        resource.setrlimit(kind, (limit, limit))
    result: Bundle | AgentError
    try:
        result = read_pkcs12(*pickle.load(sys.stdin.buffer))
    except AgentError as error:
        result = error
    pickle.dump(result, sys.stdout.buffer)


if __name__ == "__main__":
    _main(int(sys.argv[1]))
