"""What the practice CA and the practice registrar both write: CRLs, OCSP answers, and where to find them."""

from collections.abc import Iterable, Mapping
from datetime import datetime

from jitsuin_agent import der
from jitsuin_agent.pki import identifiers, ocsp, oids
from jitsuin_agent.pki.extensions import Extension, write_extensions
from jitsuin_agent.pki.revocation import INVALIDITY_DATE, REASON_CODE, Revocation
from jitsuin_agent.pki.writing import write_proof
from jitsuin_agent.sandbox.software_key import SoftwareKey

MALFORMED_REQUEST = der.sequence(der.integer(1, der.ENUMERATED))
"""The OCSPResponse with that status."""


def write_crl(
    key: SoftwareKey,
    now: datetime,
    next_update: datetime | None,
    revoked: Mapping[int, Revocation],
    extensions: Iterable[Extension],
) -> bytes:
    """RFC 5280, 5.1. `revoked` is by serial number."""
    algorithm = key.public_key.signing_algorithm()
    tbs = der.sequence(
        der.integer(1),
        identifiers.write_signature(algorithm),
        key.certificate.subject.raw,
        der.time(now),
        der.time(next_update) if next_update else b"",
        der.sequence(*map(_entry, revoked, revoked.values())) if revoked else b"",
        write_extensions(0, extensions),
    )
    return der.sequence(tbs, write_proof(key, tbs, algorithm))


def write_ocsp_response(
    key: SoftwareKey, now: datetime, answers: Iterable[ocsp.Answer], extensions: Iterable[Extension]
) -> bytes:
    """A successful OCSPResponse that names `key` by its hash and holds its certificate."""
    tbs = der.sequence(
        der.explicit(2, der.octet_string(key.public_key.identifier)),
        der.generalized_time(now),
        der.sequence(*(answer.write() for answer in answers)),
        write_extensions(1, extensions),
    )
    proof = write_proof(key, tbs, key.public_key.signing_algorithm())
    return ocsp.wrap(der.sequence(tbs, proof, der.explicit(0, der.sequence(key.certificate.raw))))


def invalidity_date(revocation: Revocation) -> tuple[Extension, ...]:
    since = revocation.invalid_since
    return (Extension(INVALIDITY_DATE, der.generalized_time(since)),) if since else ()


def uri(url: str) -> bytes:
    """A GeneralName."""
    return der.tlv(der.context_primitive(6), url.encode())


def full_name(*names: bytes) -> bytes:
    """The distributionPoint field, in a certificate or a list."""
    return der.explicit(0, der.explicit(0, *names))


def distribution_points(*names: bytes) -> Extension:
    """One point for each GeneralName."""
    return Extension(oids.CRL_DISTRIBUTION_POINTS, der.sequence(*(der.sequence(full_name(n)) for n in names)))


def responder_address(url: str) -> Extension:
    return Extension(oids.AUTHORITY_INFO_ACCESS, der.sequence(der.sequence(der.oid(oids.OCSP), uri(url))))


def _entry(serial: int, revocation: Revocation) -> bytes:
    reason = revocation.reason
    code = [Extension(REASON_CODE, der.integer(reason, der.ENUMERATED))] if reason else []
    extensions = [found.write() for found in (*code, *invalidity_date(revocation))]
    return der.sequence(
        der.integer(serial), der.time(revocation.time), der.sequence(*extensions) if extensions else b""
    )
