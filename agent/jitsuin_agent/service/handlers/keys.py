"""KeyService."""

from datetime import UTC, datetime

from jitsuin.v1 import common_pb2
from jitsuin.v1 import keys_pb2 as pb
from jitsuin_agent.errors import BadInput, Finding, NotFound, Unsuitable, blame
from jitsuin_agent.pki.certificate import Certificate, read_certificates
from jitsuin_agent.pki.chains import chain_for
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.pki.pkcs12 import read_pkcs12
from jitsuin_agent.service import keyring, translate
from jitsuin_agent.service.call import Call
from jitsuin_agent.service.key import KeyFacts
from jitsuin_agent.service.rights import Right
from jitsuin_agent.service.rpc import Handlers, rpc

MAX_CERTIFICATES = 200


class Keys(Handlers):
    SERVICE = pb.DESCRIPTOR.services_by_name["KeyService"]

    @rpc(Right.MANAGE, "key.create", audited=True)
    async def CreateKey(self, request: pb.CreateKeyRequest, call: Call) -> pb.CreateKeyResponse:
        token, label = keyring.place_for_new_key(call, request.name)
        key_type = translate.read_key_type(request.type)
        session = await keyring.open_session(call, token, translate.read_pin(request.pin))
        async with call.changing(algorithm=key_type.value):
            stored = await session.create(label, key_type)
        return pb.CreateKeyResponse(key=translate.key_message(KeyFacts(token, stored)))

    @rpc(Right.MANAGE, "key.import", audited=True)
    async def ImportKey(self, request: pb.ImportKeyRequest, call: Call) -> pb.ImportKeyResponse:
        token, label = keyring.place_for_new_key(call, request.name)
        with blame("pkcs12"):
            bundle = await call.in_thread(read_pkcs12, request.pkcs12, request.password)
            bundle.public_key.signing_algorithm()
            chain = await call.in_thread(_chain, bundle.public_key, bundle.certificates)
        session = await keyring.open_session(call, token, translate.read_pin(request.pin))
        async with call.changing(public_key=bundle.public_key.fingerprint):
            encoded = tuple(member.raw for member in chain)
            key = KeyFacts(
                token, await session.import_key(label, bundle.pkcs8, bundle.public_key.spki, encoded)
            )
        return pb.ImportKeyResponse(
            key=translate.key_message(key), warnings=_warnings(key, bundle.certificates)
        )

    @rpc(Right.INSPECT, "key.list")
    async def ListKeys(self, request: pb.ListKeysRequest, call: Call) -> pb.ListKeysResponse:
        tokens = keyring.visible_tokens(call)
        listing = await keyring.list_keys(call, tokens)
        if tokens and len(listing.failures) == len(tokens):
            raise listing.failures[tokens[0].name]
        unlisted = (
            Finding(error.reason, f"The keys of {name} are not listed. {error}", name)
            for name, error in listing.failures.items()
        )
        return pb.ListKeysResponse(
            keys=map(translate.key_message, listing.keys),
            warnings=translate.findings(unlisted) + translate.expiry_warnings(listing.keys),
        )

    @rpc(Right.INSPECT, "key.get")
    async def GetKey(self, request: pb.GetKeyRequest, call: Call) -> pb.GetKeyResponse:
        key = await keyring.open_key(call, request.key, translate.read_pin(request.pin))
        return pb.GetKeyResponse(key=translate.key_message(key))

    @rpc(Right.MANAGE, "key.delete", audited=True)
    async def DeleteKey(self, request: pb.DeleteKeyRequest, call: Call) -> pb.DeleteKeyResponse:
        key = await keyring.open_key(call, request.key, translate.read_pin(request.pin))
        if request.fingerprint not in ("", key.public_key.fingerprint):
            raise Unsuitable(
                "KEY_CHANGED",
                f"{key.name} has another fingerprint, and was not deleted.",
                field="fingerprint",
            )
        async with call.changing(public_key=key.public_key.fingerprint):
            await key.session.delete(key.stored)
        return pb.DeleteKeyResponse(key=translate.key_message(key))

    @rpc(Right.ENROL, "certificate.import", audited=True)
    async def ImportCertificate(
        self, request: pb.ImportCertificateRequest, call: Call
    ) -> pb.ImportCertificateResponse:
        key = await keyring.open_key(call, request.key, translate.read_pin(request.pin))
        with blame("files"):
            offered = await call.in_thread(_read_files, list(request.files))
            # A renewed certificate keeps those of the stored issuers that are still its own.
            chain = await call.in_thread(_chain, key.public_key, offered + key.chain[1:])
        if not chain:
            raise BadInput(
                "CERTIFICATE_MISMATCH",
                f"No certificate given is for {key.name}: the public keys differ. Check the file and the key.",
                field="files",
            )
        stored = await key.store_chain(chain, replace=request.replace)
        return pb.ImportCertificateResponse(
            key=translate.key_message(stored), warnings=_warnings(stored, offered)
        )

    @rpc(Right.INSPECT, "certificate.export")
    async def ExportCertificate(
        self, request: pb.ExportCertificateRequest, call: Call
    ) -> pb.ExportCertificateResponse:
        key = await keyring.open_key(call, request.key, translate.read_pin(request.pin))
        if not key.chain:
            raise NotFound("CERTIFICATE_MISSING", f"{key.name} has no certificate.", field="key")
        return pb.ExportCertificateResponse(chain=[member.raw for member in key.chain])


def _read_files(files: list[bytes]) -> tuple[Certificate, ...]:
    found: dict[Certificate, None] = {}
    for file in files:
        found |= dict.fromkeys(read_certificates(file))
        if len(found) > MAX_CERTIFICATES:
            break
    return tuple(found)


def _chain(key: PublicKey, offered: tuple[Certificate, ...]) -> tuple[Certificate, ...]:
    if len(offered) > MAX_CERTIFICATES:
        raise BadInput("TOO_LARGE", f"At most {MAX_CERTIFICATES} certificates are read. Give only the chain.")
    for certificate in offered:
        certificate.require_readable()
    return chain_for(key, offered, datetime.now(UTC))


def _warnings(key: KeyFacts, offered: tuple[Certificate, ...]) -> list[common_pb2.Finding]:
    left_out = (
        Finding(
            "CERTIFICATE_UNRELATED", f"{certificate.subject} is not in the key's chain, and was left out."
        )
        for certificate in offered
        if certificate not in key.chain
    )
    return translate.findings(left_out) + translate.expiry_warnings([key])
