"""KeyService."""

from datetime import UTC, datetime

from jitsuin.v1 import common_pb2
from jitsuin.v1 import keys_pb2 as pb
from jitsuin_agent.documents.messages.common import findings
from jitsuin_agent.errors import BadInput, Finding, NotFound, Unsuitable, blame
from jitsuin_agent.pki import identifiers
from jitsuin_agent.pki.certificate import Certificate, read_certificates
from jitsuin_agent.pki.chains import chain_for, fitness_warnings
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.service.keys import keyring
from jitsuin_agent.service.keys.key import KeyFacts
from jitsuin_agent.service.messages import translate
from jitsuin_agent.service.pkcs12_process import open_pkcs12
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.service.serving.rpc import Handlers, rpc
from jitsuin_agent.settings.rights import Right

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
            bundle = await call.in_thread(open_pkcs12, request.pkcs12, request.password)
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
            warnings=findings(unlisted) + translate.expiry_warnings(listing.keys),
        )

    @rpc(Right.INSPECT, "key.get")
    async def GetKey(self, request: pb.GetKeyRequest, call: Call) -> pb.GetKeyResponse:
        key = await keyring.open_key(call, request.key, translate.read_pin(request.pin))
        return pb.GetKeyResponse(key=translate.key_message(key))

    @rpc(Right.MANAGE, "key.delete", audited=True)
    async def DeleteKey(self, request: pb.DeleteKeyRequest, call: Call) -> pb.DeleteKeyResponse:
        key = await keyring.open_key_to_change(call, request.key, translate.read_pin(request.pin))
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
        key = await keyring.open_key_to_change(call, request.key, translate.read_pin(request.pin))
        if not key.stored.spki:
            raise Unsuitable(
                "PUBLIC_KEY_UNREADABLE",
                f"The token does not give the public half of {key.name}, so no certificate can be matched to it. "
                "Write the public key to the token, under the key's CKA_ID.",
                field="key",
            )
        with blame("files"):
            offered = await call.in_thread(_read_files, list(request.files))
            # A renewed certificate keeps those of the stored issuers that are still its own.
            chain = await call.in_thread(_chain, key.public_key, offered + key.chain[1:])
            if not chain and key.chain:
                # Issuers may follow the certificate that they belong to.
                completed = await call.in_thread(_chain, key.public_key, offered + key.chain)
                chain = completed if set(offered) <= set(completed) else ()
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
    if not files:
        raise BadInput("FIELD_INVALID", "Give at least one certificate file.")
    for number, file in enumerate(files, 1):
        try:
            found |= dict.fromkeys(read_certificates(file))
        except BadInput as error:
            which = f"File {number} of {len(files)}: " if len(files) > 1 else ""
            raise BadInput(error.reason, which + error.message) from None
        if len(found) > MAX_CERTIFICATES:
            break
    return tuple(found)


def _chain(key: PublicKey, offered: tuple[Certificate, ...]) -> tuple[Certificate, ...]:
    if len(offered) > MAX_CERTIFICATES:
        raise BadInput("TOO_LARGE", f"At most {MAX_CERTIFICATES} certificates are read. Give only the chain.")
    for certificate in offered:
        certificate.require_readable()
    chain = chain_for(key, offered, datetime.now(UTC))
    # RFC 4055, 1.2. Verifiers would reject the PKCS#1 v1.5 signatures that an RSA key makes by default.
    if chain and chain[0].public_key.algorithm_oid == identifiers.RSA_PSS:
        raise Unsuitable(
            "KEY_TYPE_UNSUPPORTED",
            "The certificate restricts its key to RSA-PSS. Have it issued for a plain RSA key (rsaEncryption).",
        )
    return chain


def _warnings(key: KeyFacts, offered: tuple[Certificate, ...]) -> list[common_pb2.Finding]:
    left_out = (
        Finding(
            "CERTIFICATE_UNRELATED", f"{certificate.subject} is not in the key's chain, and was left out."
        )
        for certificate in offered
        if certificate not in key.chain
    )
    unfit = fitness_warnings(key.name, key.chain[0], datetime.now(UTC)) if key.chain else []
    return findings([*left_out, *unfit]) + translate.expiry_warnings([key])
