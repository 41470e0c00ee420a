import os
import re
import signal
import subprocess
import sys

import click
import pexpect
import pytest

from jitsuin.cli import group as client_group
from jitsuin_agent.cli.main import group as agent_group
from support.agent import BIN

HALTING_WRITER = """
import pathlib, signal, sys, click
from jitsuin._disk import writing
from jitsuin.cli.framework import run

def pieces():
    yield b"half"
    signal.raise_signal(int(sys.stdin.read()))

for number in (signal.SIGHUP, signal.SIGTERM):
    signal.signal(number, signal.SIG_DFL)
signal.signal(signal.SIGINT, signal.default_int_handler)
run(click.Command("write", callback=lambda: writing.write(pathlib.Path("out"), pieces())), "write")
"""


def every_command(group):
    context = click.Context(group)
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        yield command
        if isinstance(command, click.Group):
            yield from every_command(command)


@pytest.mark.parametrize("group", [client_group, agent_group])
def test_every_command_and_option_has_help_and_none_takes_a_secret(group):
    for command in every_command(group):
        assert command.help, command.name
        for option in command.params:
            if isinstance(option, click.Option):
                assert option.help, (command.name, option.name)
                assert option.name not in ("pin", "password", "secret_code", "new_pin")


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (["frobnicate"], 2, "No such command"),
        (["start"], 2, "Did you mean `jitsuin-agent start`?"),
        (["keys"], 2, "Did you mean `jitsuin key`?"),
        (["key", "export", "company"], 2, "never leaves its token"),
        (["--json", "status"], 2, "after the command's name"),
        (["registry", "suspend", "--key", "company"], 2, "form is: jitsuin registry suspend --serial NUMBER"),
        (["extract", "a", "b", "-o", "c"], 2, "(b). The form is: jitsuin extract"),
        (["sign", "--key", "company", "-", "--pin-file", "-", "-o", "/nowhere/x"], 2, "read only once"),
        (["status", "--agent", "/"], 4, "That is a folder"),
        (["key", "create"], 2, "Missing argument"),
        (["key", "create", "k", "--type", "dsa"], 2, "rsa2048"),
        (["key", "public", "\udcff"], 2, "not valid text"),
        (["key", "import", "k", "/nowhere.p12"], 2, "/nowhere.p12 cannot be read"),
        (["key", "import", "k", "/dev/zero"], 2, "more than"),
        (["key", "import", "k", __file__], 2, "not PKCS#12"),
        (["cert", "import", "company", __file__], 2, "no certificate"),
        (["sign", "--key", "\x1b[2J", __file__, "-o", "/nowhere/x"], 2, "/nowhere/x"),
        (["challenge", "--key", "company", "xyz"], 2, "two digits for each byte"),
        (["key", "public", "company", "-o", "folder/"], 2, "names a folder"),
        (["sign", "--key", "company", "--content", __file__], 2, "--content is for --add-to"),
        (["cert", "export", "company", "-o", ""], 2, "The path is empty"),
        (["sign", "--key", "company", "-", "-o", "-"], 2, "standard output"),
        (["registry", "stats"], 2, "Did you mean `jitsuin registry status`?"),
        (["version"], 2, "Did you mean `jitsuin --version`?"),
        (["lock", "nothing"], 2, "Tokens: soft"),
        (["--agent", "127.0.0.1:1", "status"], 2, "mutual TLS"),
        (["status", "--agent", "/nowhere/agent.sock"], 4, "No agent answers"),
    ],
)
def test_a_failure_is_one_line_with_its_exit_status(agent, arguments, status, cause):
    output = agent.cli(*arguments, status=status)
    assert (output.stdout, output.stderr.count("\n")) == ("", 1)
    assert cause in output.stderr


@pytest.mark.parametrize("group", [client_group, agent_group])
def test_no_summary_is_cut_short_on_a_narrow_terminal(group):
    for command in (group, *every_command(group)):
        assert (
            "..." not in command.get_help(click.Context(command, terminal_width=78)).partition("Commands:")[2]
        )


@pytest.mark.parametrize(
    ("command", "member"),
    [(("cert", "export", "company"), "chain"), (("key", "csr", "company", "--subject", "CN=A"), "csr")],
)
def test_pem_is_printed_or_written_or_given_as_json(agent, tmp_path, command, member):
    text, path = agent.cli(*command).stdout, tmp_path / "out.pem"
    value = agent.cli(*command, "--json", "-o", path).json[member]
    assert path.read_text() == text
    assert "".join(value) == "".join(text.splitlines()[1:-1])
    assert "--force" in agent.cli(*command, "-o", path, status=2).stderr


def test_a_public_key_is_written_to_a_file(agent, tmp_path):
    agent.cli("key", "public", "company", "-o", tmp_path / "key.pem")
    assert (tmp_path / "key.pem").read_text() == agent.cli("key", "public", "company").stdout


def test_a_final_slash_makes_the_output_a_folder(agent, tmp_path):
    agent.cli("sign", "--key", "company", __file__, "-o", f"{tmp_path}/signatures/")
    assert os.listdir(tmp_path / "signatures") == ["test_command_line.py.p7s"]


def test_a_document_that_is_elsewhere_is_named_with_content(agent, tmp_path):
    signature = tmp_path / "other.p7s"
    agent.cli("sign", "--key", "company", __file__, "-o", signature)
    add = ("sign", "--key", "company", "--add-to", signature, "--force")
    assert "Use --content" in agent.cli(*add, status=2).stderr
    assert "Use --content" in agent.cli("verify", signature, status=3).stdout
    agent.cli(*add, "--content", __file__)
    report = agent.cli("verify", signature, "--content", __file__, "--json", status=3).json
    assert [found["intact"] for found in report["signatures"]] == [True, True]


def test_json_has_snake_case_names_and_defaults(agent):
    key = agent.cli("key", "public", "company", "--json").json["key"]
    assert (key["name"], key["always_authenticate"], key["certificate"]["issuer_count"]) == (
        "soft/company",
        False,
        0,
    )


@pytest.mark.parametrize(
    ("command", "status", "said"),
    [
        ("key public company >&$BROKEN", 141, ""),
        ("--help >&$BROKEN", 141, ""),
        ("key public nothing 2>&$BROKEN", 2, ""),
        ("key public nothing 2>/dev/full", 2, ""),
        (
            "key public company >/dev/full",
            2,
            "Error: The input or output cannot be used: No space left on device.\n",
        ),
        ("shinsei show - <&-", 2, "Error: Standard input is closed. Name a file.\n"),
    ],
)
def test_a_broken_standard_stream_never_gives_the_status_of_an_invalid_signature(
    agent, command, status, said
):
    reader, writer = os.pipe()
    os.close(reader)
    environment = agent.environment | {"BROKEN": str(writer), "PYTHONUNBUFFERED": ""}
    shell = ["bash", "-c", f'"$0" {command}', BIN / "jitsuin"]
    result = subprocess.run(shell, env=environment, pass_fds=[writer], capture_output=True, text=True)
    os.close(writer)
    assert (result.returncode, result.stderr) == (status, said)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_no_half_written_file(tmp_path, number):
    result = subprocess.run(
        [sys.executable, "-c", HALTING_WRITER], input=b"%d" % number, cwd=tmp_path, capture_output=True
    )
    assert (result.returncode, result.stderr.strip()) == (128 + number, b"Error: Interrupted.")
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize(
    ("typed", "group", "meant", "other"),
    [
        ("jitsuin", client_group, "jitsuin-agent", agent_group),
        ("jitsuin-agent", agent_group, "jitsuin", client_group),
    ],
)
def test_each_command_of_the_other_program_is_pointed_to(typed, group, meant, other):
    for name in other.list_commands(click.Context(other)):
        with pytest.raises(click.UsageError, match=f"`{meant} {name}`"):
            group.main([name], prog_name=typed, standalone_mode=False)


def test_a_reason_code_is_shown_at_a_terminal_only(agent, tmp_path):
    (tmp_path / "a").write_text("a")
    assert "Tokens: soft. [TOKEN_NOT_FOUND]" in agent.terminal("lock", "nothing").read()
    assert (
        "[FILE_UNREADABLE]"
        in agent.terminal("sign", "--key", "company", tmp_path / "a", tmp_path / "b").read()
    )
    second = pexpect.run(f"{BIN / 'jitsuin-agent'} start", env=agent.environment, encoding="utf-8")
    assert re.fullmatch(r"Error: An agent is already running .* \[AGENT_RUNNING\]\s+", second)
    assert "[" not in agent.cli("lock", "nothing", status=2).stderr


@pytest.mark.parametrize(
    ("command", "label"),
    [
        ("key public", "PUBLIC KEY"),
        ("cert export", "CERTIFICATE"),
        ("key csr --subject CN=a", "CERTIFICATE REQUEST"),
    ],
)
def test_pem_for_a_dash_is_printed(agent, tmp_path, command, label):
    printed = agent.cli(*command.split(), "company", "-o", "-", cwd=tmp_path).stdout
    assert printed.startswith(f"-----BEGIN {label}-----")
    assert not os.listdir(tmp_path)


def test_a_wrong_file_is_named_with_the_one_that_was_meant(agent, tmp_path):
    def failure(*arguments):
        return agent.cli(*arguments, status=2, cwd=tmp_path).stderr

    (tmp_path / "a.txt").write_text("A contract.")
    assert "Change the format" in failure("sign", "--key", "company", "a.txt", "--reason", "Approved")
    assert "Did you mean" not in failure("verify", "a.txt")
    agent.cli("sign", "--key", "company", tmp_path / "a.txt")
    assert re.fullmatch(r"Error: a.txt: .* Did you mean a.txt.p7s\?\n", failure("verify", "a.txt"))
    assert "--trust a.txt: " in failure("verify", "a.txt.p7s", "--trust", "a.txt")
    assert "One of the --evidence files: " in failure("verify", "a.txt.p7s", *["--evidence", "a.txt"] * 2)
