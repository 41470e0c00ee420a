"""Changes that keep an input's outer syntax whole, so that they reach the code behind it."""

import base64
import copy
import re
from contextlib import suppress

from lxml import etree

from jitsuin_agent import der
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import identifiers
from support import pdf_judges

_TAGS = bytes.fromhex("01 02 03 04 05 06 0A 0C 13 14 16 17 18 1C 1E 24 30 31 80 81 82 86 87 A0 A1 A2 A3 A4")
_NUMBERS = (0, 1, -1, 2, 7, 255, 1 << 31, 1 << 32, 1 << 63, 1 << 64, -(1 << 63), 1 << 8000)
_TIMES = (b"00010101000000Z", b"99991231235959Z", b"99991231235959.999999Z", b"19691231235959-2359")
_OIDS = (
    *identifiers._SIGNATURES,
    *(f"1.2.840.113549.1.9.16.2.{arc}" for arc in (*range(1, 28), 47, 48)),
    *(f"2.5.29.{arc}" for arc in (*range(14, 38), 54)),
    *(f"2.16.840.1.101.3.4.2.{arc}" for arc in range(1, 13)),
    *("1.2.840.113549.1.1.1", "1.2.840.113549.1.1.10", "1.2.840.113549.1.9.6", "1.3.14.3.2.26"),
    "2." + "9" * 200,
)
WORDS = (
    *(
        "",
        " ",
        "0",
        "-1",
        "1e999",
        "nan",
        "true",
        "[]",
        "{}",
        '""',
        "9" * 30,
        "9" * 5000,
        "²",
        "٣",
        "髙",
        "ｶﾞ",
    ),
    *("\0", "\n", "\x1b", "\u3099", "\ufffe", "\U0010ffff", "\\ud800", "\\u0000", "%00", "%ff", "%ED%A0%80"),
    *(
        "#",
        "#xpointer(/)",
        "#xpointer(id('item'))",
        "../a",
        "http://[",
        "http://a..b/",
        "ldap:///",
        "a" * 300,
    ),
    *("0001-01-01T00:00:00+14:00", "9999-12-31T23:59:59-14:00", "9999-12-31T23:59:59Z", "urn:oid:1.", "AA=="),
)
_PDF_WORDS = (
    *(b"null", b"[]", b"<<>>", b"()", b"<FEFFD800>", b"/#ff", b"-1", b"0", b"1.5", b"true", b"9" * 30),
    *(b"(D:00010101000000+14'00')", b"(D:99991231235959-14'00')", b"/Kids", b"/Parent", b"/V", b"/Sig"),
    *(b"%d 0 R" % number for number in range(1, 12)),
)
_PDF_TOKEN = re.compile(rb"\d+ 0 R|/[\w.]+|-?[\d.]+|\([^()]*\)|\[[^][]*\]|<[0-9A-Fa-f]*>")


def mutate(data, random):
    """One to three changes. The syntax is recognised from the bytes."""
    for _ in range(random.choice((1, 1, 2, 3))):
        change = {b"0": _change_der, b"<": _change_xml, b"%": _change_pdf}.get(data[:1], _change_bytes)
        try:
            data = (change if random.random() < 0.92 else _change_bytes)(data, random)
        except (BadInput, etree.LxmlError, ValueError, LookupError, RecursionError):
            data = _change_bytes(data, random)
    return data


def _change_bytes(data, random):
    start = random.randint(0, len(data))
    end = start + random.choice((0, 1, 1, 2, 8, 64))
    if random.random() < 0.4 and (words := list(re.finditer(rb'"[^"\n]*"|[\w.]+', data))):
        start, end = random.choice(words).span()
    word = random.choice(WORDS).encode()
    copied = data[random.randint(0, len(data)) :][: random.randint(1, 40)]
    new = random.choice((b"", word, b'"%s"' % word, random.randbytes(1), copied, data[start:end] * 3))
    return data[:start] + new + data[end:]


def _values(node, wrap, depth=0):
    """Each value, those inside strings too, with a function that writes the whole input around another."""
    yield node, wrap
    if node.constructed:
        for child in node.children:

            def around(new, child=child):
                start, content = node.content_start, node.content
                return wrap(
                    der.tlv(node.tag, content[: child.start - start] + new + content[child.end - start :])
                )

            yield from _values(child, around, depth)
    elif node.tag in (der.OCTET_STRING, der.BIT_STRING) and depth < 4:
        unused = node.content[: node.tag == der.BIT_STRING]
        with suppress(BadInput):
            inner = der.read(node.content[len(unused) :])
            yield from _values(inner, lambda new: wrap(der.tlv(node.tag, unused + new)), depth + 1)


def _change_der(data, random):
    values = list(_values(der.read(data), lambda new: new))
    node, wrap = random.choice(values)
    if random.random() < 0.5:
        return wrap(_odd_value(node, random))
    alike = [other for other, _ in values if other.tag == node.tag]
    choices = (
        b"",
        node.raw * 2,
        der.tlv(node.tag, b""),
        der.tlv(random.choice(_TAGS), node.content),
        random.choice(values)[0].raw,
        random.choice(alike).raw,
        node.raw + random.choice(alike).raw,
        der.sequence(node.raw),
    )
    return wrap(random.choice(choices))


def _odd_value(node, random):
    if node.constructed:
        members = [child.raw for child in node.children]
        extra = der.tlv(random.choice(_TAGS), random.choice((b"", b"\1", b"\xff", *members)))
        members.insert(random.randint(0, len(members)), random.choice((b"", extra)))
        if random.random() < 0.3:
            return node.raw[:1] + b"\x80" + b"".join(members) + b"\0\0"
        return der.tlv(node.tag, b"".join(members))
    if node.tag in (der.INTEGER, der.ENUMERATED):
        return der.integer(random.choice(_NUMBERS), node.tag)
    if node.tag in (der.UTC_TIME, der.GENERALIZED_TIME):
        return der.tlv(der.GENERALIZED_TIME, random.choice(_TIMES))
    if node.tag == der.OID:
        return der.oid(random.choice(_OIDS))
    choices = (_change_bytes(node.content, random), random.choice(WORDS).encode(), random.choice(_TIMES))
    return der.tlv(node.tag, random.choice(choices))


def _change_xml(data, random):
    root = etree.fromstring(data, etree.XMLParser(resolve_entities=False, no_network=True))
    elements = list(root.iter(etree.Element))
    element, other = random.choice(elements[1:]), random.choice(elements)
    values = [value for each in elements for value in each.attrib.values()]
    word = random.choice((random.choice(WORDS), random.choice(("", "#")) + random.choice(values or WORDS)))
    match random.randrange(9):
        case 0:
            element.getparent().remove(element)
        case 1:
            random.choice((element.addnext, other.append))(copy.deepcopy(element))
        case 2:
            element.tag = other.tag
        case 3:
            element.text = word
        case 4:
            element.clear()
        case 5:
            element.attrib.pop(random.choice(element.keys() or ["Id"]), None)
        case 6:
            element.set(random.choice((*element.keys() * 4, "Id", "URI", "Encoding", "Type")), word)
        case 7:
            holder = random.choice([each for each in elements if (each.text or "").lstrip()[:2] == "MI"])
            holder.text = base64.b64encode(_change_der(base64.b64decode(holder.text), random))
        case _:
            element.text = _change_bytes((element.text or "").encode(), random).decode()
    return etree.tostring(root.getroottree(), encoding="utf-8")


def _change_pdf(data, random):
    """An object is defined anew in an update, or changed in place at the same length, so offsets hold."""
    found = random.choice(list(re.finditer(rb"(?s)\n(\d{1,5}) 0 obj\s(.*?)\sendobj", data)))
    start, end = found.span(2)
    if random.random() < 0.2:
        start, end = 0, len(data)
    token = random.choice(list(_PDF_TOKEN.finditer(data, start, end)))
    new = random.choice((*_PDF_WORDS, *random.choices(_PDF_TOKEN.findall(data), k=8)))
    if token[0].startswith(b"<3082"):
        signature = der.read(bytes.fromhex(token[0][1:-1].decode()), allow_trailing=True).raw
        new = b"<%s>" % _change_der(signature, random).hex().encode().ljust(len(token[0]) - 2, b"0")
    if len(new) <= len(token[0]) and random.random() < 0.7:
        return data[: token.start()] + new.ljust(len(token[0])) + data[token.end() :]
    body = data[start : token.start()] + new + data[token.end() : end]
    return pdf_judges.update(data, {int(found[1]): body})
