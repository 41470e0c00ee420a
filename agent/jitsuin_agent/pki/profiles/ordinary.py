"""The ordinary fields of any certificate (RFC 5280, 4.1 and 4.2)."""

import ipaddress
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import identifiers, oids
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.names import Name
from jitsuin_agent.pki.profiles.description import GeneralName, NameKind, OrdinaryFields, Policy
from jitsuin_agent.pki.profiles.findings import Findings

_Value = TypeVar("_Value")
_NO_NAME = Name(der.sequence())
_MAX_PATH_LENGTH = 2**31


def read(certificate: Certificate, findings: Findings) -> OrdinaryFields:
    def extension(oid: str, reader: Callable[[der.Node], tuple[_Value, ...]]) -> tuple[_Value, ...]:
        return read_extension(certificate, oid, reader, findings) or ()

    _check_basics(certificate, findings)
    attempt = findings.attempt
    access = extension(oids.AUTHORITY_INFO_ACCESS, _access_urls)
    return OrdinaryFields(
        subject=attempt("subject", lambda: _readable(certificate.subject), _NO_NAME),
        issuer=attempt("issuer", lambda: _readable(certificate.issuer), _NO_NAME),
        signature_algorithm=attempt("signature", lambda: _algorithm(certificate.signature_algorithm), ""),
        key_usage=attempt("keyUsage", lambda: certificate.key_usage or frozenset(), frozenset()),
        extended_key_usage=attempt("extKeyUsage", lambda: certificate.extended_key_usage or (), ()),
        is_ca=attempt("basicConstraints", lambda: certificate.is_ca, False),
        path_length=read_extension(certificate, oids.BASIC_CONSTRAINTS, _path_length, findings),
        subject_key_identifier=attempt(
            "subjectKeyIdentifier", lambda: certificate.subject_key_identifier or b"", b""
        ),
        authority_key_identifier=attempt(
            "authorityKeyIdentifier", lambda: certificate.authority_key_identifier or b"", b""
        ),
        subject_alt_names=extension(oids.SUBJECT_ALT_NAME, lambda node: _names(node, findings)),
        issuer_alt_names=extension(oids.ISSUER_ALT_NAME, lambda node: _names(node, findings)),
        policies=extension(oids.CERTIFICATE_POLICIES, read_policies),
        crl_distribution_points=extension(oids.CRL_DISTRIBUTION_POINTS, _distribution_points),
        ocsp_urls=tuple(url for method, url in access if method == oids.OCSP),
        ca_issuer_urls=tuple(url for method, url in access if method == oids.CA_ISSUERS),
    )


def read_extension(
    certificate: Certificate, oid: str, reader: Callable[[der.Node], _Value], findings: Findings
) -> _Value | None:
    """None when the extension is absent, or is unreadable, which is a finding."""
    return findings.attempt(
        oids.EXTENSION_NAMES[oid],
        lambda: reader(node) if (node := certificate.extension(oid)) else None,
        None,
    )


def read_policies(node: der.Node) -> tuple[Policy, ...]:
    return tuple(map(_policy, node.members()))


def _check_basics(certificate: Certificate, findings: Findings) -> None:
    if certificate.version not in (1, 2, 3):
        findings.departs("version", tr("is not one that X.509 defines"))
    if certificate.serial <= 0:
        findings.departs("serialNumber", tr("is not positive"))
    if certificate.not_after < certificate.not_before:
        findings.departs("validity", tr("ends before it begins"))
    for oid, count in Counter(extension.oid for extension in certificate.extensions).items():
        if count > 1:
            findings.repeated(oids.EXTENSION_NAMES.get(oid, oid))
    for extension in certificate.extensions:
        if extension.critical and extension.oid not in oids.EXTENSION_NAMES:
            findings.add(
                "CERTIFICATE_EXTENSION_UNKNOWN",
                extension.oid,
                tr(
                    "The extension {oid} is critical and unknown. Verifiers may reject it.", oid=extension.oid
                ),
            )


def _readable(name: Name) -> Name:
    return name if name.rdns else _NO_NAME


def _algorithm(node: der.Node) -> str:
    try:
        return str(identifiers.read_signature(node))
    except BadInput:
        return node.fields().take().oid()


def _path_length(node: der.Node) -> int | None:
    fields = node.fields()
    fields.optional(der.BOOLEAN)
    length = fields.optional(der.INTEGER)
    if length and not 0 <= length.integer() < _MAX_PATH_LENGTH:
        raise der.malformed(tr("the path length is out of range"))
    return length.integer() if length else None


def _names(node: der.Node, findings: Findings) -> tuple[GeneralName, ...]:
    """One damaged name does not hide the others."""
    names = []
    for member in node.members():
        try:
            names.append(_name(member))
        except BadInput as error:
            findings.add(
                "CERTIFICATE_FIELD_UNREADABLE",
                "GeneralName",
                tr("A name cannot be read. {error}", error=error),
            )
    return tuple(names)


def _name(node: der.Node) -> GeneralName:
    number = node.tag & 0x1F
    if node.tag & ~0x3F != 0x80 or number > NameKind.REGISTERED_ID.value:
        raise der.malformed(tr("the value at byte {start} is not a GeneralName", start=node.start))
    kind, text = NameKind(number), ""
    match kind:
        case NameKind.OTHER_NAME:
            fields = node.fields(der.context(0))
            oid, value = fields.take().oid(), fields.take(der.context(0)).inner()
            with suppress(BadInput):
                text = value.text(errors="replace")
            return GeneralName(kind, text, value.raw, oid)
        case NameKind.EMAIL | NameKind.DNS | NameKind.URI:
            text = node.content.decode(errors="replace")
        case NameKind.DIRECTORY:
            text = str(Name(node.inner().raw))
        case NameKind.IP_ADDRESS if len(node.content) in (4, 16):
            text = str(ipaddress.ip_address(node.content))
        case NameKind.REGISTERED_ID:
            text = node.oid(node.tag)
    return GeneralName(kind, text, node.raw)


def _policy(node: der.Node) -> Policy:
    fields = node.fields()
    oid, qualifiers = fields.take().oid(), fields.optional(der.SEQUENCE)
    notices, urls = [], []
    for qualifier in qualifiers.children if qualifiers else ():
        parts = qualifier.fields()
        kind, value = parts.take().oid(), parts.take()
        if kind == oids.CPS:
            urls.append(value.text(errors="replace"))
        elif kind == oids.USER_NOTICE:
            notices += [part.text(errors="replace") for part in value.members() if part.tag != der.SEQUENCE]
    return Policy(oid, tuple(notices), tuple(urls))


def _distribution_points(node: der.Node) -> tuple[GeneralName, ...]:
    names = [point.fields().optional(der.context(0)) for point in node.members()]
    full_names = [name.inner() for name in names if name and name.inner().tag == der.context(0)]
    return tuple(_name(name) for full_name in full_names for name in full_name.children)


def _access_urls(node: der.Node) -> tuple[tuple[str, str], ...]:
    pairs = [(fields.take().oid(), _name(fields.take())) for fields in map(der.Node.fields, node.members())]
    return tuple((method, name.text) for method, name in pairs if name.kind is NameKind.URI)
