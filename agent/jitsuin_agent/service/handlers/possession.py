"""PossessionService."""

from datetime import UTC, datetime

from jitsuin._language import tr
from jitsuin.v1 import possession_pb2 as pb
from jitsuin_agent.documents.messages.common import read_digest, read_scheme
from jitsuin_agent.documents.messages.worker_pb2 import Job
from jitsuin_agent.errors import Refused, blame
from jitsuin_agent.pki import challenges, identifiers, requests
from jitsuin_agent.pki.names import Name
from jitsuin_agent.pki.requested_extensions import requested_extensions
from jitsuin_agent.registry.crmf import check_cert_request
from jitsuin_agent.service.broker import jobs
from jitsuin_agent.service.broker.revocation import RevocationGrant
from jitsuin_agent.service.keys import keyring
from jitsuin_agent.service.keys.key import Key
from jitsuin_agent.service.messages import translate
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.service.serving.rpc import Handlers, rpc
from jitsuin_agent.service.serving.uploads import Upload
from jitsuin_agent.settings.rights import Right
from jitsuin_agent.settings.sections.keys import KeySettings


class Possession(Handlers):
    SERVICE = pb.DESCRIPTOR.services_by_name["PossessionService"]

    @rpc(Right.ENROL, "pop", audited=True)
    async def SignCertRequest(
        self, request: pb.SignCertRequestRequest, call: Call
    ) -> pb.SignCertRequestResponse:
        key = await _open_key(call, request)
        algorithm = translate.read_algorithm(key.public_key, request.hash, request.scheme)
        with blame("cert_request"):
            await call.in_thread(check_cert_request, request.cert_request, key.public_key)
        return pb.SignCertRequestResponse(
            signature=await key.sign(request.cert_request, algorithm),
            algorithm_identifier=identifiers.write_signature(algorithm),
        )

    @rpc(Right.ENROL, "csr", audited=True)
    async def CreateCsr(self, request: pb.CreateCsrRequest, call: Call) -> pb.CreateCsrResponse:
        with blame("subject"):
            subject = Name.parse(request.subject)
        extensions = requested_extensions(
            request.subject_alt_names, request.key_usage, request.extended_key_usage
        )
        key = await _open_key(call, request)
        algorithm = translate.read_algorithm(key.public_key, request.hash, request.scheme)
        return pb.CreateCsrResponse(
            csr=await call.in_thread(
                requests.certification_request, key.blocking(), subject, algorithm, extensions
            )
        )

    @rpc(Right.ENROL, "certificate.self_sign", audited=True)
    async def SelfSign(self, request: pb.SelfSignRequest, call: Call) -> pb.SelfSignResponse:
        with blame("subject"):
            subject = Name.parse(request.subject)
        key = await keyring.open_key_to_change(call, request.key, translate.read_pin(request.pin))
        key.protect_certificate(replace=request.replace)
        days, now = request.days or 365, datetime.now(UTC)
        certificate = await call.in_thread(requests.self_signed, key.blocking(), subject, days, now)
        stored = await key.store_chain((certificate,), replace=request.replace)
        return pb.SelfSignResponse(key=translate.key_message(call, stored), certificate=certificate.raw)

    @rpc(Right.SIGN, "challenge", audited=True)
    async def SignChallenge(self, request: pb.SignChallengeRequest, call: Call) -> pb.SignChallengeResponse:
        audience = request.audience if request.HasField("audience") else None
        message = challenges.message(request.nonce, audience)
        key = await _open_key(call, request)
        algorithm = translate.read_algorithm(key.public_key, request.hash, request.scheme)
        return pb.SignChallengeResponse(
            signature=await key.sign(message, algorithm),
            algorithm_identifier=identifiers.write_signature(algorithm),
            chain=[member.raw for member in key.chain],
            public_key=key.public_key.spki,
            warnings=key.warnings(datetime.now(UTC)),
            audience=audience,
        )

    @rpc(Right.INSPECT, "challenge.verify")
    async def VerifyChallenge(
        self, request: pb.VerifyChallengeRequest, call: Call
    ) -> pb.VerifyChallengeResponse:
        grants = jobs.Grants(revocation=RevocationGrant(call, request.trust))
        result = await jobs.run(call, Job(verify_challenge=request), Upload(call), grants)
        return pb.VerifyChallengeResponse(report=result.verified.report)

    @rpc(Right.SIGN_DIGEST, "sign_digest", audited=True)
    async def SignDigest(self, request: pb.SignDigestRequest, call: Call) -> pb.SignDigestResponse:
        digest = read_digest(request.digest)
        call.digest = str(digest)
        key = await _open_key(call, request)
        if key.name not in call.settings.get(KeySettings).digest_signers:
            raise Refused(
                "DIGEST_SIGNING_OFF",
                tr(
                    '{key} does not sign bare digests. Allow it with sign_digest = true under [keys."{key}"].',
                    key=key.name,
                ),
                field="key",
            )
        algorithm = translate.read_algorithm(key.public_key, request.digest.algorithm, request.scheme)
        return pb.SignDigestResponse(
            signature=(await key.sign_digests([digest], algorithm, [None]))[0],
            warnings=key.warnings(datetime.now(UTC)),
            algorithm_identifier=identifiers.write_signature(algorithm),
        )


async def _open_key(
    call: Call,
    request: pb.SignCertRequestRequest | pb.CreateCsrRequest | pb.SignChallengeRequest | pb.SignDigestRequest,
) -> Key:
    pin, scheme = translate.read_pin(request.pin), read_scheme(request.scheme)
    return await keyring.open_key_to_sign(call, request.key, pin, scheme)
