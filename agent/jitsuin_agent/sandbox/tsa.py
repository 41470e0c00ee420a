"""A practice time-stamp authority (RFC 3161). Its stamps prove nothing to anyone else.

reply = PracticeTsa.create(ca, Name.parse("CN=Practice TSA")).respond(request)
"""

import secrets
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from jitsuin_agent import der
from jitsuin_agent.algorithms import SIGNING_HASHES, Digest, Hash, KeyType
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import cms, identifiers
from jitsuin_agent.pki.clock import Clock, system_clock
from jitsuin_agent.pki.names import Name
from jitsuin_agent.pki.timestamp import TST_INFO
from jitsuin_agent.pki.writing import attribute
from jitsuin_agent.sandbox.ca import YEAR, PracticeCa, Profile
from jitsuin_agent.sandbox.folder import damaged, write_private
from jitsuin_agent.sandbox.software_key import SoftwareKey

POLICY = "2.999.1"
"""Under the arc that X.660 keeps for examples."""

_BAD_ALGORITHM, _BAD_DATA_FORMAT, _UNACCEPTED_POLICY, _UNACCEPTED_EXTENSION = 0, 5, 15, 16
_MAX_REQUEST_SIZE = 16 << 10
_STATE = "tsa.key"


@dataclass
class PracticeTsa:
    key: SoftwareKey
    clock: Clock = system_clock
    policy: str = POLICY

    @classmethod
    def create(
        cls,
        ca: PracticeCa,
        name: Name,
        *,
        lifetime: timedelta = 10 * YEAR,
        key_type: KeyType = KeyType.RSA2048,
    ) -> "PracticeTsa":
        """A TSA certified by `ca`, on its clock. Save `ca` afterwards, so that it knows the certificate."""
        return cls(ca.certify(name, SoftwareKey.generate(key_type), Profile.TSA, lifetime=lifetime), ca.clock)

    def respond(self, request: bytes) -> bytes:
        """The TimeStampResp to a TimeStampReq, or to any other bytes."""
        try:
            fields = der.read(request, max_size=_MAX_REQUEST_SIZE).fields()
            version, imprint = fields.take().integer(), fields.take(der.SEQUENCE)
            parts = imprint.fields()
            digest = Digest(identifiers.read_hash(parts.take()), parts.take().octets())
            policy, nonce = fields.optional(der.OID), fields.optional(der.INTEGER)
            wants_certificates = (flag := fields.optional(der.BOOLEAN)) is not None and flag.boolean()
            if fields.optional(der.context(0)):
                return _rejection(_UNACCEPTED_EXTENSION)
            fields.finish()
        except BadInput as error:
            return _rejection(_BAD_ALGORITHM if error.reason == "ALGORITHM_UNSUPPORTED" else _BAD_DATA_FORMAT)
        if version != 1:
            return _rejection(_BAD_DATA_FORMAT)
        if digest.algorithm not in SIGNING_HASHES:
            return _rejection(_BAD_ALGORITHM)
        if policy and policy.raw != der.oid(self.policy):
            return _rejection(_UNACCEPTED_POLICY)
        token = self._token(imprint.raw, nonce.raw if nonce else b"", wants_certificates)
        return der.sequence(der.sequence(der.integer(0)), token)

    def token(self, digest: Digest) -> bytes:
        """A token with the TSA's certificates and no nonce."""
        return self._token(identifiers.write_digest(digest), b"", with_certificates=True)

    def _token(self, imprint: bytes, nonce: bytes, with_certificates: bool) -> bytes:
        serial, time = der.integer(secrets.randbits(127)), der.generalized_time(self.clock())
        info = der.sequence(der.integer(1), der.oid(self.policy), imprint, serial, time, nonce)
        certificate, algorithm = self.key.certificate, self.key.public_key.signing_algorithm()
        binding = der.sequence(der.octet_string(Hash.SHA256.of(certificate.raw).value))
        values = {
            cms.CONTENT_TYPE: der.oid(TST_INFO),
            cms.MESSAGE_DIGEST: der.octet_string(algorithm.hash.of(info).value),
            cms.SIGNING_CERTIFICATE_V2: der.sequence(der.sequence(binding)),
        }
        attributes = der.set_of(*(attribute(oid, value) for oid, value in values.items()))
        signer = der.sequence(
            der.integer(1),
            der.sequence(certificate.issuer.raw, certificate.serial_raw),
            identifiers.write_hash(algorithm.hash),
            der.implicit(0, attributes),
            identifiers.write_signature(algorithm),
            der.octet_string(self.key.sign(attributes, algorithm)),
        )
        certificates = der.implicit(0, der.set_of(*(member.raw for member in self.key.chain)))
        signed_data = der.sequence(
            der.integer(3),
            der.set_of(identifiers.write_hash(algorithm.hash)),
            der.sequence(der.oid(TST_INFO), der.explicit(0, der.octet_string(info))),
            certificates if with_certificates else b"",
            der.set_of(signer),
        )
        return der.sequence(der.oid(cms.SIGNED_DATA), der.explicit(0, signed_data))

    def save(self, folder: Path) -> None:
        write_private(folder / _STATE, self.key.pem())

    @classmethod
    def load(cls, folder: Path, clock: Clock = system_clock) -> "PracticeTsa | None":
        """What `save` wrote, or None if it never did."""
        try:
            return cls(SoftwareKey.from_pem((folder / _STATE).read_bytes()), clock)
        except FileNotFoundError:
            return None
        except (OSError, ValueError, TypeError, BadInput):
            raise damaged(folder / _STATE) from None


def _rejection(bit: int) -> bytes:
    flags = der.bit_string(bytes(bit // 8) + bytes((0x80 >> bit % 8,)), 7 - bit % 8)
    return der.sequence(der.sequence(der.integer(2), flags))
