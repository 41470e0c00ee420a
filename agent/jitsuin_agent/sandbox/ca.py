"""A practice certification authority: it issues and revokes, and makes CRLs and OCSP answers.

ca = PracticeCa.create(Name.parse("CN=Practice CA"), crl_url=f"{url}/ca.crl", ocsp_url=f"{url}/ocsp")
certificate = ca.issue(Name.parse("CN=Sample"), public_key)
reply = ca.ocsp(request)
"""

import json
import secrets
import threading
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from enum import Enum
from pathlib import Path

from jitsuin_agent import der
from jitsuin_agent.algorithms import KeyType
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import crl, ocsp, oids, pem, timestamp
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.clock import CLOCK_SKEW, Clock, system_clock
from jitsuin_agent.pki.extensions import Extension
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.pki.names import Name
from jitsuin_agent.pki.ocsp import Answer, CertId
from jitsuin_agent.pki.revocation import Reason, Revocation
from jitsuin_agent.pki.writing import SIGNING_USAGE, subject_key_identifier, write_certificate
from jitsuin_agent.sandbox.folder import damaged, write_private
from jitsuin_agent.sandbox.revocation import (
    MALFORMED_REQUEST,
    distribution_points,
    invalidity_date,
    responder_address,
    uri,
    write_crl,
    write_ocsp_response,
)
from jitsuin_agent.sandbox.software_key import SoftwareKey

YEAR = timedelta(days=365)
_MAX_QUESTIONS = 100
_STATE = "ca.json"


class Profile(Enum):
    SIGNER = "signer"
    CA = "ca"
    TSA = "tsa"
    OCSP = "ocsp"


_PROFILES = {
    Profile.SIGNER: [SIGNING_USAGE],
    Profile.CA: [
        Extension(oids.BASIC_CONSTRAINTS, der.sequence(der.boolean(True)), critical=True),
        Extension(oids.KEY_USAGE, der.bit_string(b"\x86", 1), critical=True),
    ],
    Profile.TSA: [
        SIGNING_USAGE,
        Extension(oids.EXTENDED_KEY_USAGE, der.sequence(der.oid(timestamp.TIME_STAMPING)), critical=True),
    ],
    Profile.OCSP: [
        SIGNING_USAGE,
        Extension(oids.EXTENDED_KEY_USAGE, der.sequence(der.oid(ocsp.OCSP_SIGNING))),
        Extension(ocsp.NO_CHECK, der.null()),
    ],
}


@dataclass
class PracticeCa:
    """Its fields may be changed at any time. Like a real CA, it forgets a certificate that has expired."""

    key: SoftwareKey
    clock: Clock = system_clock
    crl_url: str | None = None
    ocsp_url: str | None = None
    validity: timedelta | None = timedelta(days=7)
    """From thisUpdate to nextUpdate. None leaves nextUpdate out."""
    responder: SoftwareKey | None = None
    """The key that signs OCSP answers, if not the CA's own."""
    issued: dict[int, datetime] = field(default_factory=dict)
    """The expiry of each serial number."""
    revoked: dict[int, Revocation] = field(default_factory=dict)
    _lock: threading.Lock = field(default_factory=threading.Lock, repr=False)

    @classmethod
    def create(
        cls,
        name: Name,
        *,
        parent: "PracticeCa | None" = None,
        clock: Clock = system_clock,
        lifetime: timedelta = 30 * YEAR,
        key_type: KeyType = KeyType.RSA2048,
        crl_url: str | None = None,
        ocsp_url: str | None = None,
        extensions: Iterable[Extension] = (),
    ) -> "PracticeCa":
        """A root, or with `parent` an intermediate."""
        key = SoftwareKey.generate(key_type)
        if parent:
            key = parent.certify(name, key, Profile.CA, lifetime=lifetime, extensions=extensions)
        else:
            own = [*_PROFILES[Profile.CA], *extensions]
            key = replace(key, chain=(_certificate(name, key.public_key, name, key, clock(), lifetime, own),))
        return cls(key, clock, crl_url, ocsp_url)

    @property
    def certificate(self) -> Certificate:
        return self.key.certificate

    def issue(
        self,
        subject: Name,
        public_key: PublicKey,
        profile: Profile = Profile.SIGNER,
        *,
        lifetime: timedelta = YEAR,
        extensions: Iterable[Extension] = (),
        without: Iterable[str] = (),
    ) -> Certificate:
        """`extensions` replace the profile's of the same OID, and `without` lists OIDs to leave out."""
        wanted = list(_PROFILES[profile])
        if self.crl_url:
            wanted.append(distribution_points(uri(self.crl_url)))
        if self.ocsp_url:
            wanted.append(responder_address(self.ocsp_url))
        unwanted = set(without)
        kept = [found for found in (*wanted, *extensions) if found.oid not in unwanted]
        issuer = self.certificate.subject
        certificate = _certificate(subject, public_key, issuer, self.key, self.clock(), lifetime, kept)
        with self._lock:
            self.issued[certificate.serial] = certificate.not_after
        return certificate

    def certify(
        self,
        subject: Name,
        key: SoftwareKey,
        profile: Profile = Profile.SIGNER,
        *,
        lifetime: timedelta = YEAR,
        extensions: Iterable[Extension] = (),
        without: Iterable[str] = (),
    ) -> SoftwareKey:
        """`key` with a new certificate and this CA's chain."""
        certificate = self.issue(
            subject, key.public_key, profile, lifetime=lifetime, extensions=extensions, without=without
        )
        return replace(key, chain=(certificate, *self.key.chain))

    def revoke(
        self, serial: int, reason: Reason = Reason.KEY_COMPROMISE, invalid_since: datetime | None = None
    ) -> None:
        with self._lock:
            self.revoked[serial] = Revocation(self.clock(), reason, invalid_since)

    def release(self, serial: int) -> None:
        """End a hold."""
        with self._lock:
            del self.revoked[serial]

    def crl(self, extensions: Iterable[Extension] = ()) -> bytes:
        """A CRL issued now."""
        now = self.clock()
        with self._lock:
            listed = {n: found for n, found in self.revoked.items() if self.issued.get(n, now) >= now}
        number = Extension(crl.CRL_NUMBER, der.integer(int(now.timestamp() * 1000)))
        next_update = now + self.validity if self.validity else None
        return write_crl(self.key, now, next_update, listed, [_authority(self.key), number, *extensions])

    def ocsp(self, request: bytes) -> bytes:
        """The OCSPResponse to an OCSPRequest, or to any other bytes."""
        try:
            asked = ocsp.Request.read(request)
        except BadInput:
            asked = ocsp.Request(())
        if not 0 < len(asked.questions) <= _MAX_QUESTIONS:
            return MALFORMED_REQUEST
        now = self.clock()
        answers = [self._answer(question.cert_id, now) for question in asked.questions]
        nonce = [found for found in asked.extensions if found.oid == ocsp.NONCE]
        return write_ocsp_response(self.responder or self.key, now, answers, nonce)

    def _answer(self, cert_id: CertId, now: datetime) -> Answer:
        hash_ = cert_id.hash
        ours = (hash_.of(self.certificate.subject.raw).value, hash_.of(self.key.public_key.bits).value)
        expiry, revocation = self.issued.get(cert_id.serial), self.revoked.get(cert_id.serial)
        next_update = now + self.validity if self.validity else None
        if (cert_id.issuer_name_hash, cert_id.issuer_key_hash) != ours or expiry is None or expiry < now:
            return Answer(cert_id, ocsp.Status.UNKNOWN, now, next_update)
        if revocation is None:
            return Answer(cert_id, ocsp.Status.GOOD, now, next_update)
        return Answer(cert_id, ocsp.Status.REVOKED, now, next_update, revocation, invalidity_date(revocation))

    def save(self, folder: Path) -> None:
        """Write the state, and `ca.pem` for users to trust."""
        with self._lock:
            state = {
                "key": self.key.pem().decode(),
                "responder": self.responder.pem().decode() if self.responder else None,
                "crl_url": self.crl_url,
                "ocsp_url": self.ocsp_url,
                "issued": self.issued,
                "revoked": {n: [r.time, r.reason, r.invalid_since] for n, r in self.revoked.items()},
            }
            write_private(folder / _STATE, json.dumps(state, default=datetime.isoformat).encode())
            (folder / "ca.pem").write_text(pem.wrap(self.certificate.raw, "CERTIFICATE"))

    @classmethod
    def load(cls, folder: Path, clock: Clock = system_clock) -> "PracticeCa | None":
        """What `save` wrote, or None if it never did."""
        time = datetime.fromisoformat
        try:
            state = json.loads((folder / _STATE).read_bytes())
            return cls(
                SoftwareKey.from_pem(state["key"].encode()),
                clock,
                state["crl_url"],
                state["ocsp_url"],
                responder=SoftwareKey.from_pem(state["responder"].encode()) if state["responder"] else None,
                issued={int(serial): time(expiry) for serial, expiry in state["issued"].items()},
                revoked={
                    int(serial): Revocation(time(at), Reason(reason), since and time(since))
                    for serial, (at, reason, since) in state["revoked"].items()
                },
            )
        except FileNotFoundError:
            return None
        except (OSError, ValueError, KeyError, TypeError, AttributeError, BadInput):
            raise damaged(folder / _STATE) from None


def _certificate(
    subject: Name,
    public_key: PublicKey,
    issuer: Name,
    key: SoftwareKey,
    now: datetime,
    lifetime: timedelta,
    extensions: Iterable[Extension],
) -> Certificate:
    by_oid = {
        found.oid: found for found in (subject_key_identifier(public_key), _authority(key), *extensions)
    }
    serial, period = secrets.randbits(62) | 1 << 62, (now - CLOCK_SKEW, now + lifetime)
    return write_certificate(key, issuer, serial, period, subject, public_key, by_oid.values())


def _authority(key: SoftwareKey) -> Extension:
    identifier = der.tlv(der.context_primitive(0), key.public_key.identifier)
    return Extension(oids.AUTHORITY_KEY_IDENTIFIER, der.sequence(identifier))
