"""Proof of possession (RFC 4211, 4.1): a CertRequest is signed only once every part of it has been read."""

from collections.abc import Callable

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki.extensions import Extension
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.pki.names import Name

MAX_SIZE = 64 << 10


def check_cert_request(data: bytes, key: PublicKey) -> None:
    """Refuse anything but one DER CertRequest for `key` (design rule 3)."""
    if len(data) > MAX_SIZE:
        raise BadInput(
            "TOO_LARGE",
            tr(
                "A CertRequest may have {limit:,} bytes; this has {count:,}.", limit=MAX_SIZE, count=len(data)
            ),
        )
    try:
        requested = _requested_key(der.read_strict(data))
    except BadInput as error:
        raise BadInput(
            "CERT_REQUEST_MALFORMED", tr("This is not a CRMF CertRequest in DER. {error}", error=error)
        ) from None
    if requested is None:
        raise BadInput("CERT_REQUEST_NO_KEY", tr("The CertRequest holds no public key. Add the key's own."))
    if not key.same_as(requested):
        raise BadInput(
            "CERT_REQUEST_OTHER_KEY",
            tr("The CertRequest holds another key's public half. Build it from `jitsuin key public`."),
        )


def _requested_key(request: der.Node) -> PublicKey | None:
    fields = request.fields()
    fields.take().integer()
    template = fields.take().fields()
    if controls := fields.optional(der.SEQUENCE):
        for control in _at_least_one(controls):
            _type_and_value(control, optional=False)
    fields.finish()

    found = {}
    for tag, read in _TEMPLATE.items():
        if node := template.optional(tag):
            read(node)
            found[tag] = node
    template.finish()
    key = found.get(der.context(6))
    return PublicKey(der.sequence(key.content)) if key else None


def _at_least_one(node: der.Node) -> tuple[der.Node, ...]:
    if not node.children:
        raise der.malformed(tr("the list at byte {start} is empty", start=node.start))
    return node.children


def _type_and_value(node: der.Node, *, optional: bool = True, tag: int = der.SEQUENCE) -> None:
    fields = node.fields(tag)
    fields.take().oid()
    if optional:
        fields.optional()
    else:
        fields.take()
    fields.finish()


def _validity(node: der.Node) -> None:
    _at_least_one(node)
    fields = node.fields(node.tag)
    for number in (0, 1):
        if bound := fields.optional(der.context(number)):
            bound.inner().time()
    fields.finish()


def _public_key(node: der.Node) -> None:
    fields = node.fields(node.tag)
    _type_and_value(fields.take())
    fields.take().bits()
    fields.finish()


def _extensions(node: der.Node) -> None:
    for extension in _at_least_one(node):
        der.read_strict(Extension.read(extension).value)


# RFC 4211, section 5: the fields of a CertTemplate, in order.
_TEMPLATE: dict[int, Callable[[der.Node], object]] = {
    der.context_primitive(0): lambda version: version.integer(version.tag),
    der.context_primitive(1): lambda serial: serial.integer(serial.tag),
    der.context(2): lambda algorithm: _type_and_value(algorithm, tag=algorithm.tag),
    der.context(3): lambda issuer: Name(issuer.inner().raw).rdns,
    der.context(4): _validity,
    der.context(5): lambda subject: Name(subject.inner().raw).rdns,
    der.context(6): _public_key,
    der.context_primitive(7): lambda issuer_uid: issuer_uid.flags(issuer_uid.tag),
    der.context_primitive(8): lambda subject_uid: subject_uid.flags(subject_uid.tag),
    der.context(9): _extensions,
}
