"""Finding the messages in the source, and the English that should be one."""

import ast
import errno
import os
import re
from functools import cache
from importlib import import_module
from pathlib import Path
from string import Formatter

import click
from google.protobuf.internal.enum_type_wrapper import EnumTypeWrapper

from jitsuin.cli.help_pages import paragraphs
from jitsuin.cli.output import enum_word

ROOT = Path(__file__).parents[2]
EXEMPTION = "# not for translation"
"""It stands on the line above a statement whose English is for a program, a log or a developer."""

_FOR_DEVELOPERS = re.compile(r"_pb2|/jitsuin_agent/testing/")
_HELP = ("help", "epilog")
_NOT_FOR_PEOPLE = re.compile(
    r"log\..*|re\..*|(Attribute|Runtime|Type|Value)Error|Reply\.failure|spelled"
    r"|\w+MetricFamily|Counter|Histogram|.*\.(XPath|startswith|endswith|removeprefix|removesuffix)"
)
_PROSE = re.compile(
    r"(?<![\w=/-])[A-Za-z][a-z'-]*[a-z][,:]? [A-Za-z{]|[})A-Z\d][,:]? [a-z]{2}|^an? \w|^ ?[A-Z][a-z]+([.:] ?$| [-`\d])"
)
_LABEL = re.compile(r"^ *[A-Z][a-z]+($|[ :]+[({])")
"""In a command, a word with a capital is a label."""
_HOLDERS = ("advice", "cause", "detail", "error", "hint", "message", "strerror", "way_out")
"""Names that usually hold a message."""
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

    def __init__(self, text, path):
        self._has_labels = not {"cli", "report"}.isdisjoint(path.parts[-3:])
        self.messages, self.faults = [], []
        self._lines = text.split("\n")
        self._visit(ast.parse(text), for_people=True)

    def _is_english(self, text):
        is_code = text.startswith(("jitsuin", "<")) and not text.endswith(".")
        return not is_code and (_PROSE.search(text) or (self._has_labels and _LABEL.search(text)))

    def _visit(self, node, for_people):
        hints = [getattr(node, name, None) for name in ("annotation", "returns")]
        children = [child for child in ast.iter_child_nodes(node) if child not in hints]
        if isinstance(node, ast.stmt) and not hasattr(node, "body"):
            for_people = EXEMPTION not in self._lines[node.lineno - 2]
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
            case ast.Call(func=ast.Name(id="show_enum"), args=[_, _, ast.Constant(value=prefix)]):
                self.messages += _enum_words(prefix)
            case ast.Call() if _NOT_FOR_PEOPLE.fullmatch(ast.unparse(node.func)):
                for_people = False
            case ast.Compare() | ast.Subscript(value=ast.Name(id="Callable" | "Literal")):
                for_people = False
            case ast.Constant(value=str()) | ast.JoinedStr() if for_people:
                if self._is_english(_wording(node)):
                    self.faults.append((node, "is not marked with tr()"))
                elif any(map(_is_message, ast.walk(node))):
                    self.faults.append((node, "puts a message in an f-string, where it stays English"))
                children = [child for child in children if isinstance(child, ast.FormattedValue)]
        for child in children:
            self._visit(child, for_people)


def _is_command(function):
    return any(re.match(r"\w+\.(command|group)\(", ast.unparse(one)) for one in function.decorator_list)


def _enum_words(prefix):
    files = (import_module(f"jitsuin.v1.{path.stem}_pb2") for path in sorted(ROOT.glob("proto/**/*.proto")))
    owners = (
        one for file in files for one in (file.DESCRIPTOR, *file.DESCRIPTOR.message_types_by_name.values())
    )
    enums = (enum for owner in owners for enum in owner.enum_types_by_name.values())
    enum = EnumTypeWrapper(next(enum for enum in enums if enum.values[0].name == f"{prefix}UNSPECIFIED"))
    return [enum_word(enum, value, prefix) for value in enum.values()]


def _wording(node):
    parts = node.values if isinstance(node, ast.JoinedStr) else [node]
    return "".join(part.value if isinstance(part, ast.Constant) else "{}" for part in parts)


def _is_message(node):
    match node:
        case ast.FormattedValue(value=ast.Name(id=name) | ast.Attribute(attr=name)):
            return name in _HOLDERS
    return getattr(node, "id", "") == "tr"


@cache
def modules():
    paths = (*ROOT.glob("clients/python/jitsuin/**/*.py"), *ROOT.glob("agent/**/*.py"))
    return {
        str(path.relative_to(ROOT)): Module(path.read_text(), path)
        for path in sorted(paths)
        if not _FOR_DEVELOPERS.search(path.as_posix())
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
    # click looks this one up through a variable.
    yield "required", "click"
    yield from ((os.strerror(getattr(errno, name)), "strerror") for name in _SYSTEM_ERRORS)
