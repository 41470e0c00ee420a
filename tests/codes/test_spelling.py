"""A message names an option as its reader would write it."""

import ast
import re

import pytest

import jitsuin
from jitsuin._language import caller_interface, localise, spelled, tr
from support.tools import ROOT

# Only a command runs these.
OF_A_COMMAND = re.compile(r"/cli/|/sandbox/|/audit/verify\.py")


def sentences(path):
    """The messages of a module, less the whole commands that they quote."""
    for node in ast.walk(ast.parse(path.read_text())):
        match node:
            case ast.Call(func=ast.Name(id="tr"), args=[ast.Constant(value=template)]):
                yield re.sub(r"`\w[\w-]* .*?`", "", template)


def test_no_message_names_an_option_that_its_reader_cannot_write():
    wrong = []
    for path in (*ROOT.glob("agent/**/*.py"), *ROOT.glob("clients/python/jitsuin/**/*.py")):
        unfit = r"\w=(True|False)" + ("" if OF_A_COMMAND.search(str(path)) else "|--[a-z]")
        wrong += [(path.name, sentence) for sentence in sentences(path) if re.search(unfit, sentence)]
    assert wrong == [], "Pass the option as spelled(...)."


def test_an_option_is_spelled_when_the_message_is_read():
    option = spelled("--force", python="force=True", node="force: true")
    message = tr("{path} exists. Use {option} to replace it.", path="a", option=option)
    token = caller_interface.set("node")
    assert "force: true" in localise(message, "ja")
    caller_interface.reset(token)
    assert localise(message) == "a exists. Use force=True to replace it."


def test_the_client_s_own_advice_fits(agent, tmp_path):
    document, signature = tmp_path / "a.txt", tmp_path / "a.txt.p7s"
    document.touch()
    signature.touch()
    assert "Use --force to" in agent.cli("sign", "--key", "company", document, status=2).stderr
    with pytest.raises(jitsuin.AlreadyExists, match="Use force=True to"):
        agent.client.sign_file("company", document, signature)


def test_the_daemon_s_advice_fits(agent):
    refusal = agent.cli("cert", "self-sign", "company", "--subject", "CN=Other", status=2).stderr
    assert "then use --force." in refusal
    with pytest.raises(jitsuin.AlreadyExists, match="then use replace=True"):
        agent.client.self_sign("company", "CN=Other")


def test_a_document_worker_s_advice_fits(agent, tmp_path):
    document = tmp_path / "return.xtx"
    document.write_text('<DATA xmlns="http://xml.e-tax.nta.go.jp/XSD/hojin"><RHO0012 id="R"/></DATA>')
    warned = agent.cli("sign", "--key", "company", "--format", "xades", document).stderr
    assert "with --level plain --element-id R." in warned
    result = agent.client.sign_file("company", document, tmp_path / "signed.xtx", format="xades")
    assert any("""level="plain", element_ids=['R']""" in warning.message for warning in result.warnings)
