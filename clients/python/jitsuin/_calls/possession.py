"""PossessionService."""

from pathlib import Path

from jitsuin._calls.base import Calls
from jitsuin._disk.reading import small_file
from jitsuin._options.pin import Pin, pin_message
from jitsuin._transport.enums import HashName, SchemeName, hash_value, scheme_value
from jitsuin.v1 import common_pb2
from jitsuin.v1 import possession_pb2 as pb


class PossessionCalls(Calls):
    def sign_cert_request(
        self,
        key: str,
        cert_request: bytes | Path,
        *,
        hash: HashName | None = None,
        scheme: SchemeName | None = None,
        pin: str | Pin | None = None,
    ) -> pb.SignCertRequestResponse:
        """Prove possession: sign a DER CRMF CertRequest that holds this key's public half."""
        request = pb.SignCertRequestRequest(
            key=key,
            cert_request=small_file(cert_request),
            hash=hash_value(hash),
            scheme=scheme_value(scheme),
            pin=pin_message(pin),
        )
        return self._connection.call(request, pb.SignCertRequestResponse)

    def create_csr(
        self,
        key: str,
        subject: str,
        *,
        hash: HashName | None = None,
        scheme: SchemeName | None = None,
        pin: str | Pin | None = None,
    ) -> bytes:
        """A PKCS#10 request in DER, for a `subject` such as "CN=Taro,O=Sample,C=JP"."""
        request = pb.CreateCsrRequest(
            key=key, subject=subject, hash=hash_value(hash), scheme=scheme_value(scheme), pin=pin_message(pin)
        )
        return self._connection.call(request, pb.CreateCsrResponse).csr

    def self_sign(
        self, key: str, subject: str, *, days: int = 365, replace: bool = False, pin: str | Pin | None = None
    ) -> pb.SelfSignResponse:
        """Give the key a self-signed certificate, for trials."""
        request = pb.SelfSignRequest(
            key=key, subject=subject, days=days, replace=replace, pin=pin_message(pin)
        )
        return self._connection.call(request, pb.SelfSignResponse)

    def sign_challenge(
        self,
        key: str,
        nonce: bytes,
        *,
        hash: HashName | None = None,
        scheme: SchemeName | None = None,
        pin: str | Pin | None = None,
    ) -> pb.SignChallengeResponse:
        """Answer a login challenge: sign b"jitsuin challenge v1\\0" followed by a `nonce` of 16 to 128 bytes."""
        request = pb.SignChallengeRequest(
            key=key, nonce=nonce, hash=hash_value(hash), scheme=scheme_value(scheme), pin=pin_message(pin)
        )
        return self._connection.call(request, pb.SignChallengeResponse)

    def sign_digest(
        self,
        key: str,
        digest: bytes,
        *,
        hash: HashName = "sha256",
        scheme: SchemeName | None = None,
        pin: str | Pin | None = None,
    ) -> pb.SignDigestResponse:
        """Sign a bare digest, which the agent's settings must allow for this key."""
        request = pb.SignDigestRequest(
            key=key,
            digest=common_pb2.Digest(algorithm=hash_value(hash), value=digest),
            scheme=scheme_value(scheme),
            pin=pin_message(pin),
        )
        return self._connection.call(request, pb.SignDigestResponse)
