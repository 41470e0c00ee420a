"""Signing what comes through a pipe."""

import os

import pytest

from support.tools import openssl

SIGN = ("sign", "--key", "company")
XML = ("--format", "xades")


@pytest.mark.parametrize("name", ["-", "/dev/stdin"])
def test_a_pipe_is_signed_detached_or_attached(agent, tmp_path, name):
    document, detached, attached = tmp_path / "a", tmp_path / "a.p7s", tmp_path / "a.p7m"
    document.write_bytes(data := bytes(range(256)) * 1000)
    agent.cli("sign", "--key", "company", name, "-o", detached, stdin=data)
    agent.cli("sign", "--key", "company", name, "--attached", "-o", attached, stdin=data)
    verify = ("cms", "-verify", "-noverify", "-binary", "-inform", "DER", "-in")
    assert openssl(*verify, detached, "-content", document) == data
    assert openssl(*verify, attached) == data


@pytest.mark.parametrize("name", ["-", "/dev/stdin"])
@pytest.mark.parametrize(
    "form", [(), ("--attached",), (*XML, "--attached"), (*XML, "--attached", "--together")]
)
def test_an_empty_pipe_is_signed_with_a_warning(agent, tmp_path, name, form):
    def warnings(source, data):
        reply = agent.cli(*SIGN, source, *form, "-o", tmp_path / "out", "--force", "--json", stdin=data).json
        return [found["reason"] for found in reply["results"][0]["warnings"]]

    (tmp_path / "empty").touch()
    assert warnings(name, b"") == ["INPUT_EMPTY"]
    assert warnings(name, b"a") == warnings(tmp_path / "empty", b"") == []


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-"], "Standard input has no name to go by. Name the result with -o."),
        (["/dev/stdin"], "Name the result with -o."),
        (["-", "-o", "folder/"], "not a folder"),
        (["-", *XML, "--packaging", "detached", "-o", "out"], "standard input has none"),
        (["a.xml", "-", *XML, "--together"], "standard input has none"),
        (["-", "--format", "pdf", "-o", "out"], "Error: Standard input: "),
    ],
)
def test_a_pipe_that_cannot_be_signed_leaves_nothing(agent, tmp_path, arguments, cause):
    (tmp_path / "a.xml").write_text("<a/>")
    assert cause in agent.cli(*SIGN, *arguments, stdin=b"text", cwd=tmp_path, status=2).stderr
    assert os.listdir(tmp_path) == ["a.xml"]


def test_a_file_named_dash_is_not_signed_in_place_of_a_pipe(agent, tmp_path):
    (tmp_path / "-").write_text("Another contract.")
    failure = agent.cli(*SIGN, "-", "-o", "out", stdin=b"A contract.", cwd=tmp_path, status=2)
    assert "both standard input and a file" in failure.stderr
