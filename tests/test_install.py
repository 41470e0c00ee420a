"""The product as users install it: outside the checkout, with only its declared dependencies."""

import os
import re
import shutil
import sys

import pytest

from jitsuin_agent.settings.home import Home
from support.agent import BIN
from support.card import driver
from support.tls import listens
from support.tools import ROOT, openssl, run


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A git repository of the working tree, so that uncommitted work is tested too."""
    copy = tmp_path_factory.mktemp("repository")
    for name in (
        run("git", "ls-files", "-z", "-co", "--exclude-standard", cwd=ROOT).stdout.decode().split("\0")
    ):
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    run("git", "init", cwd=copy)
    run("git", "add", ".", cwd=copy)
    run("git", "-c", "user.name=Test", "-c", "user.email=test@example.test", "commit", "-m", "Test", cwd=copy)
    return copy


def install(folder, *requirements):
    run(BIN / "uv", "venv", "--python", sys.executable, folder)
    constraints = ("-c", ROOT / "requirements-dev.txt")
    run(
        BIN / "uv",
        "pip",
        "install",
        "--python",
        folder / "bin/python",
        *constraints,
        *requirements,
        cwd=folder,
    )
    return folder / "bin"


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    run(BIN / "uv", "build", "--python", sys.executable, "--out-dir", folder, repository)
    return next(folder.glob("*.whl"))


def test_the_manuals_fixtures_serve_an_application_that_installed_the_wheel(wheel, tmp_path):
    commands = install(tmp_path / "venv", f"{wheel}[card]", "pytest")
    blocks = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/guides/write-an-application.md").read_text(), re.DOTALL
    )
    (tmp_path / "test_application.py").write_text(
        "\n".join(block for block in blocks if "def test_" in block)
    )
    environment = {
        "PATH": "/usr/bin:/bin",
        "HOME": str(tmp_path),
        "LANG": "C.UTF-8",
        "JITSUIN_CARD_DRIVER": str(driver()),
    }
    result = run(
        commands / "pytest",
        "--basetemp",
        tmp_path / "temp",
        "test_application.py",
        cwd=tmp_path,
        env=environment,
        check=False,
    )
    assert b" 6 passed" in result.stdout, result.stdout.decode()
    homes = {path.resolve() for path in tmp_path.glob("temp/jitsuin*/home")}
    assert [Home(home).owner() for home in homes] == [None] * 3
    assert not listens(int(next(tmp_path.glob("temp/*/home/sandbox/port")).read_text()))


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_installed_agent_starts_and_signs(repository, wheel, tmp_path, source):
    requirement = wheel if source == "wheel" else f"git+{repository.as_uri()}"
    path = f"{install(tmp_path / 'venv', requirement)}:/usr/bin:/bin"
    shutil.copy(ROOT / "examples/application.toml", tmp_path)
    script = """
        trap 'jitsuin-agent stop' EXIT
        jitsuin-agent start
        jitsuin key create company
        echo 'correct-horse-1' > code.txt
        jitsuin shinsei create --key company --application application.toml --secret-code-file code.txt -o usb
        jitsuin shinsei show usb/SHINSEI
        jitsuin cert self-sign company --subject CN=Trial
        jitsuin cert export company -o company.pem
        jitsuin sign --key company --attached code.txt
        jitsuin --help && jitsuin-agent --help
        JITSUIN_LANG=ja jitsuin key public absent 2>&1 | grep -q という鍵はありません
    """
    run("bash", "-ec", script, cwd=tmp_path, env={"PATH": path, "HOME": str(tmp_path), "LANG": "C.UTF-8"})
    verify = ("cms", "-verify", "-inform", "DER", "-in", "code.txt.p7m", "-CAfile", "company.pem")
    assert openssl(*verify, cwd=tmp_path) == b"correct-horse-1\n"
    assert (tmp_path / ".local/share/jitsuin/audit.jsonl").exists()


def test_the_client_installs_alone_without_cryptographic_or_hardware_packages(agent, repository, tmp_path):
    commands = install(tmp_path / "venv", repository / "clients/python")
    installed = run(BIN / "uv", "pip", "freeze", "--python", commands / "python").stdout.decode().lower()
    assert not [
        name
        for name in ("crypto", "pkcs", "scard", "hanko", "lxml")
        if name in installed.replace(str(tmp_path.parent).lower(), "")
    ]
    assert not (commands / "jitsuin-agent").exists()
    (tmp_path / "a").write_text("a")
    environment = {"JITSUIN_AGENT": str(agent.socket), "PATH": os.defpath}
    run(commands / "jitsuin", "sign", "--key", "company", "--attached", "a", cwd=tmp_path, env=environment)
    assert b"shinsei" in run(commands / "jitsuin", "--help", env=environment).stdout
    japanese = run(commands / "jitsuin", "--help", env=environment | {"JITSUIN_LANG": "ja"})
    assert "ファイルに署名します。" in japanese.stdout.decode()
    assert openssl("cms", "-verify", "-noverify", "-inform", "DER", "-in", tmp_path / "a.p7m") == b"a"
