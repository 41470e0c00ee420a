"""Finding the reason codes in the source of the agent and both clients, however they are given.

Codes reach people through exceptions, findings, problems, tables and helpers, and new ways keep coming. So every string
in a code's form counts as one, unless it is known to be something else.
"""

import ast
import re

from jitsuin_agent.registry.registrar.conditions import Condition

_WORD = re.compile(r"[A-Z][A-Z0-9]+")
_WORDS = re.compile(r"[A-Z][A-Z0-9]*(_[A-Z0-9]+)+")
_NOT_A_CODE = re.compile(
    # Environment variables.
    r"(JITSUIN|GRPC|LC|LD|OPENSSL|TPM2|TPM2TOOLS|PCSCLITE|DBUS|XDG)_\w+|SOFTHSM2_CONF|NOTIFY_SOCKET|CREDENTIALS_DIRECTORY"
    # Constants of PKCS#11, the system and protobuf.
    r"|(CK[A-Z]|O|SC)_\w+|IDEMPOTENCY_UNKNOWN|LABEL_REPEATED"
    # A blank to fill in, in a message.
    r"|ID_OF_THE_PROCEDURE"
)
_CARRIER = re.compile(
    r"Finding|Problem|Meaning|invalid|indeterminate|depart|warning|\w*Error|BadInput|NotFound|AlreadyExists|Unsuitable"
    r"|Refused|Unavailable|Overloaded|InvalidSignature|Indeterminate|OutcomeUnknown|Unusable|WorkerLost"
)
_PYTHONS_OWN = re.compile(r"(Attribute|Runtime|Type|Value|Usage|OS|Key|Assertion|Timeout)Error")


def in_python(text):
    """The codes that a module gives. Of one that it puts together from parts, the expression."""
    for node in _giving(ast.parse(text)):
        if isinstance(node, ast.Constant) and _WORDS.fullmatch(str(node.value)):
            yield node.value
        for place in _places_for_a_code(node):
            yield from _spelled_otherwise(place)


def _giving(node):
    """The nodes below, less those where a string in capitals is only compared, or names something."""
    match node:
        case ast.Compare() | ast.Set() | ast.keyword(arg="metavar") | ast.Assign([ast.Name("__all__")]):
            return
        case ast.Call(func=ast.Attribute(attr="startswith" | "Value")) | ast.JoinedStr():
            return
    yield node
    for child in ast.iter_child_nodes(node):
        yield from _giving(child)


def _places_for_a_code(node):
    match node:
        case ast.keyword("reason", value) | ast.Assign([ast.Name("reason" | "outcome")], value):
            yield value
        case ast.Call(ast.Name(name) | ast.Attribute(attr=name), arguments) if _CARRIER.fullmatch(name):
            if not _PYTHONS_OWN.fullmatch(name):
                yield from arguments[1:2] if name in ("Problem", "Meaning") else arguments[:1]


def _spelled_otherwise(node):
    """A code of one word looks like any other word in capitals, so it is known only by its place."""
    match node:
        case ast.Constant(str(word)) if _WORD.fullmatch(word) and word != "OK":
            yield word
        case ast.IfExp(_, one, other):
            yield from (*_spelled_otherwise(one), *_spelled_otherwise(other))
        case ast.JoinedStr() | ast.BinOp() if re.search(r"[A-Z]_[{']|[}']_[A-Z]", ast.unparse(node)):
            yield ast.unparse(node)


def in_typescript(text):
    for before, string in re.findall(r"""(new \w+\(\s*|[=!]== )?["'`]([A-Z][A-Z0-9_]+)["'`]""", text):
        if "==" not in before and (before or _WORDS.fullmatch(string)):
            yield string


def codes(root):
    """Each code with a file that gives it."""
    # These are given by the name of an enum's member.
    found = {condition.name: "conditions.py" for condition in Condition}
    for pattern, finder in (
        ("agent/**/*.py", in_python),
        ("clients/python/jitsuin/**/*.py", in_python),
        ("clients/node/src/*.ts", in_typescript),
    ):
        for path in root.glob(pattern):
            if "_pb2" not in path.name:
                found |= dict.fromkeys(finder(path.read_text()), str(path.relative_to(root)))
    enums = _enum_names(root)
    return {
        code: path for code, path in found.items() if code not in enums and not _NOT_A_CODE.fullmatch(code)
    }


def _enum_names(root):
    """The values of the API's enums, and the prefixes that they share."""
    text = "".join(path.read_text() for path in root.glob("proto/**/*.proto"))
    values = re.findall(r"^ +([A-Z][A-Z0-9_]+) = \d", text, re.MULTILINE)
    return {*values, *(value.removesuffix("_UNSPECIFIED") for value in values)}
