"""Writing markup in which text can never become a tag, and reading XML Schema's simple types."""

import base64
import binascii
import re
from datetime import UTC, datetime

from jitsuin._language import tr
from jitsuin_agent.errors import BadInput
from jitsuin_agent.xades.xml.c14n import escape_attribute, escape_text
from jitsuin_agent.xades.xml.document import local_name, text_of
from jitsuin_agent.xades.xml.parsing import Element, shown

_FORBIDDEN = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Markup(str):
    """Finished XML. Any other string is text."""


def tag(name: str, /, *content: str | bytes | None, **attributes: str | None) -> Markup:
    """One element, on one line. Bytes become base64, None is left out, and `xmlns_ds` is `xmlns:ds`."""
    head = "".join(
        f' {key.replace("_", ":")}="{escape_attribute(_writable(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{name}{head}>{''.join(_piece(part) for part in content if part is not None)}</{name}>")


def optional(name: str, /, *content: str | bytes | None) -> Markup | None:
    """The element, unless it would be empty."""
    return tag(name, *content) if any(content) else None


def write_time(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat().replace("+00:00", "Z")


def read_time(element: Element | None) -> datetime | None:
    """An xsd:dateTime, or None if it is absent, unreadable, or in no stated time zone."""
    try:
        moment = datetime.fromisoformat(text_of(element).strip())
        return moment.astimezone(UTC) if moment.tzinfo else None
    except (ValueError, OverflowError):
        return None


def decode_base64(text: bytes) -> bytes | None:
    try:
        return base64.b64decode(text.translate(None, b" \t\r\n"), validate=True)
    except binascii.Error:
        return None


def read_base64(element: Element) -> bytes:
    value = decode_base64(text_of(element).encode())
    if value is None:
        raise malformed(tr("its {element} is not base64", element=local_name(element)))
    return value


def malformed(cause: str) -> BadInput:
    return BadInput("XML_SIGNATURE_MALFORMED", tr("The signature cannot be read: {cause}.", cause=cause))


def _piece(part: str | bytes) -> str:
    if isinstance(part, bytes):
        return base64.b64encode(part).decode()
    return part if isinstance(part, Markup) else escape_text(_writable(part))


def _writable(text: str) -> str:
    if found := _FORBIDDEN.search(text):
        raise BadInput(
            "XML_TEXT_UNWRITABLE",
            tr(
                "{text} has U+{code_point:04X} (character {position}), which XML cannot hold. Remove it.",
                text=shown(text),
                code_point=ord(found[0]),
                position=found.start() + 1,
            ),
        )
    return text
