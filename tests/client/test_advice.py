"""Advice names only options that the command has. Every text in the source and the manual is read for this."""

import ast
import re

import click

from jitsuin.cli import group as client
from jitsuin_agent.cli.main import group as agent
from support.manual import PAGES
from support.tools import ROOT

OPTION = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
INVOCATION = re.compile(r"(?:`|: +|^ +)(jitsuin(?:-agent)? [^`\n]*)`?")

_OF_A_KEY = ["jitsuin sign", "jitsuin unlock", "jitsuin challenge", "jitsuin registry fetch"]
SHOWN_BY = {
    "jitsuin/_calls/folders.py": ["jitsuin verify"],
    "jitsuin/_calls/registry.py": ["jitsuin registry status"],
    "jitsuin/_disk/writing.py": [
        "jitsuin sign",
        "jitsuin extend",
        "jitsuin cert export",
        "jitsuin shinsei create",
    ],
    "jitsuin/_transport/channel.py": ["jitsuin status", "jitsuin key list"],
    "jitsuin_agent/audit/verify.py": ["jitsuin-agent audit verify"],
    "jitsuin_agent/pdf/file/encryption.py": ["jitsuin sign", "jitsuin extend", "jitsuin verify"],
    "jitsuin_agent/pki/validation/stamps.py": ["jitsuin verify"],
    "jitsuin_agent/pki/validation/weak.py": [
        "jitsuin verify",
        "jitsuin verify-challenge",
        "jitsuin cert verify",
    ],
    "jitsuin_agent/registry/registrar/inquiry.py": ["jitsuin registry status"],
    "jitsuin_agent/registry/registrar/status.py": ["jitsuin registry status"],
    "jitsuin_agent/sandbox/card/vpcd.py": ["jitsuin-agent virtual-card"],
    "jitsuin_agent/sandbox/folder.py": ["jitsuin-agent sandbox"],
    "jitsuin_agent/sandbox/registrar/counter.py": ["jitsuin-agent sandbox counter"],
    "jitsuin_agent/sandbox/server.py": ["jitsuin-agent sandbox"],
    "jitsuin_agent/service/keys/approvals.py": ["jitsuin sign"],
    "jitsuin_agent/service/keys/key.py": [
        "jitsuin cert import",
        "jitsuin cert self-sign",
        "jitsuin registry fetch",
    ],
    "jitsuin_agent/xades/etax.py": ["jitsuin sign"],
    "jitsuin_agent/tokens/pin_rules.py": [*_OF_A_KEY, "jitsuin card change-pin", "jitsuin key create"],
}
"""For each module outside the commands' own code that names an option alone, the commands that can show it."""


def commands(command, path):
    yield (
        path,
        {name for parameter in command.params for name in (*parameter.opts, *parameter.secondary_opts)},
    )
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from commands(command.get_command(context, name), f"{path} {name}")


OPTIONS = dict([*commands(client, "jitsuin"), *commands(agent, "jitsuin-agent")])


def texts():
    """Each sentence, with the name of its module. A value that is put into it reads as X."""
    for root in (ROOT / "agent", ROOT / "clients/python"):
        for path in root.rglob("*.py"):
            source = path.read_text()
            tree = ast.parse(
                source if "--" in source or "jitsuin " in source or "jitsuin-agent " in source else ""
            )
            nodes = list(ast.walk(tree))
            inner = {id(part) for node in nodes if isinstance(node, ast.JoinedStr) for part in node.values}
            inner |= {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
            for node in nodes:
                match node:
                    case ast.Call(func=ast.Name(id="spelled"), args=[ast.Constant(value=option)]):
                        yield str(path.relative_to(root)), option
                parts = node.values if isinstance(node, ast.JoinedStr) else [node]
                text = "".join(
                    part.value if isinstance(getattr(part, "value", 0), str) else "X" for part in parts
                )
                if isinstance(node, ast.JoinedStr | ast.Constant) and id(node) not in inner and " " in text:
                    yield str(path.relative_to(root)), text


def test_a_command_that_a_message_or_the_manual_quotes_exists_with_those_options():
    quoted = [found for _, text in texts() for found in INVOCATION.findall(text)]
    assert "jitsuin cert export" in quoted
    # `jitsuin issuer` starts the label of an object on a token.
    in_a_page = re.compile(r"`(jitsuin(?:-agent)? (?!issuer)[^`|\n]*)")
    quoted += [found for page in PAGES for found in in_a_page.findall(page.read_text())]
    for line in quoted:
        name = max((name for name in OPTIONS if f"{line} ".startswith(f"{name} ")), key=len)
        rest = line.removeprefix(name).split()
        is_group = any(other.startswith(f"{name} ") for other in OPTIONS)
        assert not (is_group and rest and re.fullmatch("[a-z][a-z-]*", rest[0])), line
        assert set(OPTION.findall(line)) <= OPTIONS[name] | {"--help"}, line


def test_a_bare_option_is_one_of_each_command_that_can_show_it():
    faults = []
    for module, text in texts():
        for option in OPTION.findall(re.sub("`[^`]* [^`]*`", "", INVOCATION.sub("", text))):
            if own := re.fullmatch(r"(jitsuin|jitsuin_agent)/cli/(?:commands/(\w+))?.*", module):
                start = " ".join(filter(None, own.groups())).replace("_", "-") + " "
                fits = any(option in names for name, names in OPTIONS.items() if f"{name} ".startswith(start))
            else:
                fits = module in SHOWN_BY and all(option in OPTIONS[name] for name in SHOWN_BY[module])
            if not fits:
                faults.append((module, option, text))
    assert faults == []
