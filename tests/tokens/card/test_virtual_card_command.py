import shlex
import subprocess
from pathlib import Path

from support.agent import BIN
from support.card import driver
from support.tools import run


def test_it_returns_the_exit_status_of_its_command(new_home):
    new_home().daemon("virtual-card", "--driver", driver(), "sh", "-c", "exit 7", status=7)


def test_it_prints_its_environment_and_cleans_up_when_stopped():
    command = [BIN / "jitsuin-agent", "virtual-card", "--driver", driver(), "--device", "android"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            printed = ""
            while "in the reader" not in printed:
                printed += (line := process.stdout.readline())
                assert line
            said = run("sh", "-c", printed + 'opensc-tool --name && echo "$JITSUIN_VIRTUAL_CARD"').stdout
        finally:
            process.terminate()
    name, folder = shlex.split(said.decode())
    assert (name, process.returncode, Path(folder).exists()) == ("jpki", 0, False)
