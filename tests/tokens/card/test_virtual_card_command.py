import shlex
import subprocess
from pathlib import Path

from support.agent import BIN
from support.card import driver
from support.tools import openssl, run

CI_JOB = """
set -e
trap 'jitsuin-agent stop' EXIT
jitsuin-agent start
jitsuin sign --key card/sign --pin-file "$JITSUIN_VIRTUAL_CARD/sign.pin" a.txt
cp "$JITSUIN_VIRTUAL_CARD/sign-ca.pem" .
exit 7
"""


def test_a_command_runs_with_the_card(new_home, tmp_path):
    home = new_home().configure('[tokens.card]\nkind = "mynumber"')
    home.environment["PATH"] = f"{BIN}:{home.environment['PATH']}"
    (tmp_path / "a.txt").write_text("text")
    home.daemon("virtual-card", "--driver", driver(), "sh", "-c", CI_JOB, status=7, cwd=tmp_path)
    check = "cms -verify -binary -inform der -in a.txt.p7s -content a.txt -CAfile sign-ca.pem"
    assert openssl(*check.split(), cwd=tmp_path) == b"text"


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
