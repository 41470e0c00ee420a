"""The extensions of certificates, CRLs and OCSP messages (RFC 5280, 4.1), read and written."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

from jitsuin_agent import der


@dataclass(frozen=True)
class Extension:
    """`value` is the DER inside extnValue."""

    oid: str
    value: bytes
    critical: bool = False

    @classmethod
    def read(cls, node: der.Node) -> "Extension":
        fields = node.fields()
        oid, critical, value = fields.take().oid(), fields.optional(der.BOOLEAN), fields.take().octets()
        fields.finish()
        return cls(oid, value, critical is not None and critical.boolean())

    def write(self) -> bytes:
        critical = der.boolean(True) if self.critical else b""
        return der.sequence(der.oid(self.oid), critical, der.octet_string(self.value))


def read_extensions(node: der.Node | None) -> tuple[Extension, ...]:
    """An Extensions value, bare or under an explicit tag."""
    if node is None:
        return ()
    return tuple(map(Extension.read, (node if node.tag == der.SEQUENCE else node.inner()).members()))


def write_extensions(number: int, extensions: Iterable[Extension]) -> bytes:
    """Extensions under the explicit tag [number], or nothing if there are none."""
    encoded = [extension.write() for extension in extensions]
    return der.explicit(number, der.sequence(*encoded)) if encoded else b""


def find_extension(extensions: Iterable[Extension], oid: str) -> der.Node | None:
    return next((der.read(found.value) for found in extensions if found.oid == oid), None)


def find_time(extensions: Iterable[Extension], oid: str) -> datetime | None:
    node = find_extension(extensions, oid)
    return node.time() if node else None
