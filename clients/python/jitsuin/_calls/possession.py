"""PossessionService."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Unpack

from jitsuin._calls.base import Calls
from jitsuin._disk.reading import small_file
from jitsuin._language import tr
from jitsuin._options.answer import Answer, answer_message
from jitsuin._options.keywords import listed_texts
from jitsuin._options.pin import Pin, pin_message
from jitsuin._options.trust import TrustOptions, verifying_message
from jitsuin._transfer.outgoing import NETWORK_SECONDS
from jitsuin._transport.enums import HashName, SchemeName, hash_value, scheme_value
from jitsuin.errors import Unavailable
from jitsuin.v1 import common_pb2, report_pb2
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
        subject_alt_names: Sequence[str] = (),
        key_usage: Sequence[str] = (),
        extended_key_usage: Sequence[str] = (),
        hash: HashName | None = None,
        scheme: SchemeName | None = None,
        pin: str | Pin | None = None,
    ) -> bytes:
        """A PKCS#10 request in DER, for a `subject` such as "CN=Taro,O=Sample,C=JP".

        It can ask for alternative names such as "DNS:sign.example.com", usages such as "digitalSignature", and
        extended usages such as "clientAuth" or an OID.
        """
        request = pb.CreateCsrRequest(
            key=key,
            subject=subject,
            subject_alt_names=listed_texts(subject_alt_names),
            key_usage=listed_texts(key_usage),
            extended_key_usage=listed_texts(extended_key_usage),
            hash=hash_value(hash),
            scheme=scheme_value(scheme),
            pin=pin_message(pin),
        )
        if request.subject_alt_names or request.key_usage or request.extended_key_usage:
            self._connection.require_newer_agent()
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
        audience: str | None = None,
        hash: HashName | None = None,
        scheme: SchemeName | None = None,
        pin: str | Pin | None = None,
    ) -> pb.SignChallengeResponse:
        """Answer a login challenge, whose `nonce` has 16 to 128 bytes.

        `audience` is the name of the server that you are talking to. No other server can then use the answer.
        """
        request = pb.SignChallengeRequest(
            key=key,
            nonce=nonce,
            audience=audience,
            hash=hash_value(hash),
            scheme=scheme_value(scheme),
            pin=pin_message(pin),
        )
        answer = self._connection.call(request, pb.SignChallengeResponse)
        if answer.audience != request.audience:
            raise Unavailable(
                "AGENT_TOO_OLD", tr("The agent cannot sign a challenge for an audience. Upgrade it.")
            )
        return answer

    def verify_challenge(
        self,
        answer: Answer,
        nonce: bytes,
        *,
        audience: str | None = None,
        at: datetime | None = None,
        waive_revocation: bool = False,
        accept_weak: Sequence[str] = (),
        accept_earlier_evidence: bool = False,
        **options: Unpack[TrustOptions],
    ) -> report_pb2.VerificationReport:
        """Check an answer to the `nonce` that you issued. One that is not valid raises nothing: act on the `verdict`.

        `answer` is what `sign_challenge` gave, or its JSON as a file, bytes or a dictionary. `audience` is your own
        server's name. The rest is as for `verify`. `signatures[0].signer` of the report says who answered.
        """
        request = pb.VerifyChallengeRequest(
            answer=answer_message(answer),
            nonce=nonce,
            audience=audience,
            trust=verifying_message(options, at, waive_revocation, accept_weak, accept_earlier_evidence),
        )
        return self._connection.call(
            request, pb.VerifyChallengeResponse, extra_seconds=NETWORK_SECONDS
        ).report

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
