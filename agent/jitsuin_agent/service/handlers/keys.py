"""KeyService."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime

from jitsuin._language import tr
from jitsuin.v1 import common_pb2
from jitsuin.v1 import keys_pb2 as pb
from jitsuin_agent.audit.records import Outcome
from jitsuin_agent.documents.messages.common import findings
from jitsuin_agent.documents.messages.worker_pb2 import (
    Chain,
)
from jitsuin_agent.errors import AgentError, BadInput, Finding, NotFound, Unsuitable
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.chains import fitness_warnings, left_out
from jitsuin_agent.pki.pkcs12.bundle import Bundle
from jitsuin_agent.pki.pkcs12.writing import require_portable, write_pkcs12
from jitsuin_agent.service.keys import copies, importing, keyring
from jitsuin_agent.service.keys.key import Key, KeyFacts
from jitsuin_agent.service.messages import translate
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.service.serving.rpc import Handlers, rpc
from jitsuin_agent.settings.rights import Right
from jitsuin_agent.settings.sections.aliases import AliasSettings

_COPY = "copy"
"""The audit log's `target` for work on a key's .p12 copy."""


class Keys(Handlers):
    SERVICE = pb.DESCRIPTOR.services_by_name["KeyService"]

    @rpc(Right.MANAGE, "key.create", audited=True)
    async def CreateKey(self, request: pb.CreateKeyRequest, call: Call) -> pb.CreateKeyResponse:
        token, label = keyring.place_for_new_key(call, request.name)
        key_type = translate.read_key_type(request.type)
        session = await keyring.open_session(call, token, translate.read_pin(request.pin))
        async with call.changing(algorithm=key_type.value):
            stored = await session.create(label, key_type)
        return pb.CreateKeyResponse(key=translate.key_message(call, KeyFacts(token, stored)))

    @rpc(Right.MANAGE, "key.create", audited=True)
    async def CreateKeyWithCopy(
        self, request: pb.CreateKeyWithCopyRequest, call: Call
    ) -> pb.CreateKeyWithCopyResponse:
        call.target = _COPY
        token, label = keyring.place_for_new_key(call, request.name)
        key_type = translate.read_key_type(request.type)
        require_portable(request.password)
        session = await keyring.open_session(call, token, translate.read_pin(request.pin))
        bundle = await call.in_thread(Bundle.generate, key_type)
        copy = await call.in_thread(write_pkcs12, bundle, label, request.password)
        async with call.changing(algorithm=key_type.value, public_key=bundle.public_key.fingerprint):
            stored = await copies.store_key(session, label, bundle)
        return pb.CreateKeyWithCopyResponse(
            key=translate.key_message(call, KeyFacts(token, stored)), pkcs12=copy
        )

    @rpc(Right.MANAGE, "key.import", audited=True)
    async def ImportKey(self, request: pb.ImportKeyRequest, call: Call) -> pb.ImportKeyResponse:
        token, label = keyring.place_for_new_key(call, request.name)
        bundle, built = await importing.open_pkcs12(call, request.pkcs12, request.password)
        encoded = tuple(member.raw for member in bundle.certificates)
        session = await keyring.open_session(call, token, translate.read_pin(request.pin))
        async with call.changing(public_key=bundle.public_key.fingerprint):
            stored = await session.import_key(label, bundle.pkcs8, bundle.public_key.spki, encoded)
        key = KeyFacts(token, stored)
        return pb.ImportKeyResponse(
            key=translate.key_message(call, key), warnings=_warnings(call, key, built)
        )

    @rpc(Right.INSPECT, "key.list")
    async def ListKeys(self, request: pb.ListKeysRequest, call: Call) -> pb.ListKeysResponse:
        tokens = keyring.visible_tokens(call)
        listing = await keyring.list_keys(call, tokens)
        if tokens and len(listing.failures) == len(tokens):
            raise listing.failures[tokens[0].name]
        return pb.ListKeysResponse(
            keys=[translate.key_message(call, key) for key in listing.keys],
            warnings=_unlisted(listing.failures) + translate.certificate_warnings(call, listing.keys),
        )

    @rpc(Right.INSPECT, "key.get")
    async def GetKey(self, request: pb.GetKeyRequest, call: Call) -> pb.GetKeyResponse:
        key = await keyring.open_key(call, request.key, translate.read_pin(request.pin))
        return pb.GetKeyResponse(key=translate.key_message(call, key))

    @rpc(Right.MANAGE, "key.delete", audited=True)
    async def DeleteKey(self, request: pb.DeleteKeyRequest, call: Call) -> pb.DeleteKeyResponse:
        key = await keyring.open_key_to_change(call, request.key, translate.read_pin(request.pin))
        _require_meant(call, key, request)
        async with call.changing(public_key=key.public_key.fingerprint):
            await key.session.delete(key.stored)
        return pb.DeleteKeyResponse(key=translate.key_message(call, key))

    @rpc(Right.ENROL, "certificate.import", audited=True)
    async def ImportCertificate(
        self, request: pb.ImportCertificateRequest, call: Call
    ) -> pb.ImportCertificateResponse:
        key = await keyring.open_key_to_change(call, request.key, translate.read_pin(request.pin))
        chain, built = await importing.read_chain_for(call, key, request.files)
        stored = await key.store_chain(chain, replace=request.replace)
        return pb.ImportCertificateResponse(
            key=translate.key_message(call, stored), warnings=_warnings(call, stored, built)
        )

    @rpc(Right.INSPECT, "certificate.export")
    async def ExportCertificate(
        self, request: pb.ExportCertificateRequest, call: Call
    ) -> pb.ExportCertificateResponse:
        key = await keyring.open_key(call, request.key, translate.read_pin(request.pin))
        return pb.ExportCertificateResponse(chain=[member.raw for member in _chain_of(key)])

    @rpc(Right.MANAGE, "certificate.export", audited=True)
    async def ExportCertificateInto(
        self, request: pb.ExportCertificateIntoRequest, call: Call
    ) -> pb.ExportCertificateIntoResponse:
        call.target = _COPY
        on_card = Unsuitable("TOKEN_CANNOT", tr("A card's key has no .p12 copy."), field="key")
        key = await keyring.open_key(call, request.key, translate.read_pin(request.pin), if_on_card=on_card)
        chain = _chain_of(key)
        bundle, built = await importing.open_pkcs12(call, request.pkcs12, request.password)
        copies.require_own_copy(key, bundle)
        completed = replace(bundle, certificates=chain)
        copy = await call.in_thread(write_pkcs12, completed, key.stored.label, request.password)
        await call.record(
            Outcome.DONE, public_key=key.public_key.fingerprint, digest=f"sha256:{chain[0].fingerprint}"
        )
        dropped = findings(map(left_out, (old for old in bundle.certificates if old not in chain)))
        return pb.ExportCertificateIntoResponse(
            key=translate.key_message(call, key), pkcs12=copy, warnings=[*built.warnings, *dropped]
        )


def _require_meant(call: Call, key: Key, request: pb.DeleteKeyRequest) -> None:
    if request.key in call.settings.get(AliasSettings).keys:
        message = tr(
            "{key!r} is an alias, and may have moved. To delete {key_name}, give that name.",
            key=request.key,
            key_name=key.name,
        )
        raise BadInput("FIELD_INVALID", message, field="key")
    if request.fingerprint not in ("", key.public_key.fingerprint):
        raise Unsuitable(
            "KEY_CHANGED",
            tr("{key} has another fingerprint, and was not deleted.", key=key.name),
            field="fingerprint",
        )


def _unlisted(failures: Mapping[str, AgentError]) -> list[common_pb2.Finding]:
    return findings(
        Finding(error.reason, tr("The keys of {name} are not listed. {error}", name=name, error=error), name)
        for name, error in failures.items()
    )


def _chain_of(key: Key) -> tuple[Certificate, ...]:
    if not key.chain:
        raise NotFound("CERTIFICATE_MISSING", tr("{key} has no certificate.", key=key.name), field="key")
    return key.chain


def _warnings(call: Call, key: KeyFacts, built: Chain) -> list[common_pb2.Finding]:
    unfit = fitness_warnings(key.name, key.chain[0], datetime.now(UTC)) if key.chain else []
    return [*built.warnings, *findings(unfit), *translate.certificate_warnings(call, [key])]
