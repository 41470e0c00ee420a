"""Finding the messages in the source, and the English that should be one."""

import ast
import errno
import os
import re
from functools import cache
from pathlib import Path
from string import Formatter

import click

from jitsuin.cli.help_pages import paragraphs

ROOT = Path(__file__).parents[2]
EXEMPTION = "# not for translation"
"""It ends the first or last line of a statement whose English is for a program, a log or a developer."""

_HELP = ("help", "epilog")
_NOT_FOR_PEOPLE = re.compile(
    r"log\..*|re\..*|(Attribute|Runtime|Type|Value)Error|Reply\.failure"
    r"|\w+MetricFamily|Counter|Histogram|.*\.(XPath|startswith|endswith|removeprefix|removesuffix)"
)
_PROSE = re.compile(r"(?<![\w=/-])[A-Za-z][a-z]+[,:]? [A-Za-z{]|[}A-Z][,:]? [a-z]{2}|^[A-Z][a-z]+[.:] ?$")
_CLICK_MODULES = ("core", "decorators", "exceptions", "formatting", "parser", "termui", "types")
_SYSTEM_ERRORS = (
    *("EACCES", "EADDRINUSE", "EADDRNOTAVAIL", "EBADF", "ECONNREFUSED", "ECONNRESET", "EDQUOT", "EEXIST"),
    *("EFBIG", "EHOSTUNREACH", "EINVAL", "EIO", "EISDIR", "ELOOP", "EMFILE", "ENAMETOOLONG", "ENETUNREACH"),
    *("ENOENT", "ENOMEM", "ENOSPC", "ENOTDIR", "ENOTEMPTY", "EPERM", "EPIPE", "EROFS", "ETIMEDOUT"),
)


def placeholders(template):
    return {(name, spec, conversion) for _, name, spec, conversion in Formatter().parse(template) if name}


def has_words(template):
    """A template such as "{field}: {message}" only keeps its parts translatable."""
    return bool(re.sub(r"\{.*?\}|[ :()\[\]]", "", template))


class Module:
    """One file's `messages`, and its `faults` as pairs of a node and what is wrong with it."""

    def __init__(self, text):
        self.messages, self.faults = [], []
        self._lines = text.split("\n")
        self._visit(ast.parse(text), for_people=True)

    def _visit(self, node, for_people):
        children = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.stmt) and not hasattr(node, "body"):
            ends = (self._lines[node.lineno - 1], self._lines[node.end_lineno - 1])
            for_people = not any(EXEMPTION in line for line in ends)
        match node:
            case ast.Expr(value=ast.Constant()) | ast.Assign(targets=[ast.Name(id="EXAMPLE")]):
                return
            case ast.FunctionDef() if _is_command(node):
                self.messages += paragraphs(ast.get_docstring(node) or "")
            case ast.keyword(arg=name, value=ast.Constant(value=str(text))) if name in _HELP:
                self.messages += paragraphs(text)
                return
            case ast.Call(func=ast.Name(id="tr"), args=[ast.Constant(value=template)]):
                self.messages += [template] if has_words(template) else []
                if {name for name, _, _ in placeholders(template)} != {one.arg for one in node.keywords}:
                    self.faults.append((node, "has other arguments than placeholders"))
                children = [keyword.value for keyword in node.keywords]
            case ast.Call() if _NOT_FOR_PEOPLE.fullmatch(ast.unparse(node.func)):
                for_people = False
            case ast.Compare():
                for_people = False
            case ast.Constant(value=str()) | ast.JoinedStr() if for_people:
                if _PROSE.search(_wording(node)):
                    self.faults.append((node, "is not marked with tr()"))
                elif any(map(_is_message, ast.walk(node))):
                    self.faults.append((node, "puts a message in an f-string, where it stays English"))
                children = [child for child in children if isinstance(child, ast.FormattedValue)]
        for child in children:
            self._visit(child, for_people)


def _is_command(function):
    return any(re.match(r"\w+\.(command|group)\(", ast.unparse(one)) for one in function.decorator_list)


def _wording(node):
    parts = node.values if isinstance(node, ast.JoinedStr) else [node]
    return "".join(part.value if isinstance(part, ast.Constant) else "{}" for part in parts)


def _is_message(node):
    return getattr(node, "attr", "") in ("message", "strerror") or getattr(node, "id", "") == "tr"


@cache
def modules():
    paths = (*ROOT.glob("clients/python/jitsuin/**/*.py"), *ROOT.glob("agent/**/*.py"))
    return {
        str(path.relative_to(ROOT)): Module(path.read_text())
        for path in sorted(paths)
        if "_pb2" not in path.name
    }


def faults():
    return [
        f"{path}:{node.lineno}: {ast.unparse(node)[:60]} {fault}"
        for path, module in modules().items()
        for node, fault in module.faults
    ]


def messages():
    """Each message with the place that has it. One with a plural is a pair."""
    for path, module in modules().items():
        yield from ((message, path) for message in module.messages if message)
    for name in _CLICK_MODULES:
        for node in ast.walk(ast.parse(Path(click.__file__).with_name(f"{name}.py").read_text())):
            match node:
                case ast.Call(func=ast.Name(id="_"), args=[ast.Constant(value=message)]):
                    yield message, "click"
                case ast.Call(func=ast.Name(id="ngettext"), args=[ast.Constant(one), ast.Constant(many), _]):
                    yield (one, many), "click"
    yield from ((os.strerror(getattr(errno, name)), "strerror") for name in _SYSTEM_ERRORS)
