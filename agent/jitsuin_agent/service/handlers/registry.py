"""RegistryService."""

import asyncio
from contextlib import suppress
from datetime import UTC, datetime

from jitsuin._language import localise, tr
from jitsuin.v1 import registry_pb2 as pb
from jitsuin_agent import panics
from jitsuin_agent.audit.records import Outcome
from jitsuin_agent.documents.messages.certificate_details import registry_identity
from jitsuin_agent.documents.messages.common import read_time, timestamp, unknown_value
from jitsuin_agent.documents.messages.worker_pb2 import Job
from jitsuin_agent.documents.pool import distrusting
from jitsuin_agent.errors import BadInput, NotFound, OutcomeUnknown, Unavailable, blame
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.profiles import describe
from jitsuin_agent.registry.known_statuses import KnownStatus
from jitsuin_agent.registry.registrar import status
from jitsuin_agent.registry.registrar.channel import Registrar
from jitsuin_agent.registry.registrar.conditions import Condition, State
from jitsuin_agent.registry.registrar.fetch import fetch, unsuitable_key
from jitsuin_agent.registry.registrar.report import Report, Source
from jitsuin_agent.registry.registrar.serial import parse_serial
from jitsuin_agent.registry.registrar.suspend import Suspension
from jitsuin_agent.registry.registrar.transaction import offered_certificate
from jitsuin_agent.registry.registrar.trust import Trust, sha1_fingerprint
from jitsuin_agent.registry.shinsei import CARD_KEY_FAULT, SecretCode
from jitsuin_agent.service.broker import jobs
from jitsuin_agent.service.keys import keyring
from jitsuin_agent.service.keys.applicant import applicant_faults
from jitsuin_agent.service.keys.key import Key
from jitsuin_agent.service.messages import translate
from jitsuin_agent.service.outside.services import OutsideServices
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.service.serving.rpc import Handlers, rpc
from jitsuin_agent.settings.rights import Right
from jitsuin_agent.settings.sections.network import NetworkSettings
from jitsuin_agent.settings.sections.registry import RegistrySettings

MAX_EVIDENCE = 2 << 20

_SOURCES = {
    pb.CERTIFICATE_STATUS_SOURCE_UNSPECIFIED: None,
    pb.CERTIFICATE_STATUS_SOURCE_OCSP: Source.OCSP,
    pb.CERTIFICATE_STATUS_SOURCE_CRL: Source.LIST,
    pb.CERTIFICATE_STATUS_SOURCE_LDAP: Source.LDAP,
}


class Registry(Handlers):
    SERVICE = pb.DESCRIPTOR.services_by_name["RegistryService"]

    @rpc(Right.ENROL, "registry.fetch", audited=True)
    async def FetchCertificate(
        self, request: pb.FetchCertificateRequest, call: Call
    ) -> pb.FetchCertificateResponse:
        serial = parse_serial(request.serial_number)
        call.target = str(serial)
        key = await _applicant_key(request, call)
        chain = await fetch(_registrar(call), key, serial, datetime.now(UTC))
        stored = await key.store_chain(chain, replace=request.replace)
        return pb.FetchCertificateResponse(
            key=translate.key_message(call, stored),
            chain=[member.raw for member in chain],
            identity=registry_identity(describe(chain[0]).registry),
            already_stored=key.chain[:1] == chain[:1],
            warnings=translate.certificate_warnings(call, [stored]),
        )

    @rpc(Right.MANAGE, "registry.suspend", audited=True)
    async def SuspendCertificate(
        self, request: pb.SuspendCertificateRequest, call: Call
    ) -> pb.SuspendCertificateResponse:
        serial = parse_serial(request.serial_number)
        call.target = str(serial)
        code = SecretCode.parse(request.secret_code).encoded
        suspension = await Suspension.prepare(_registrar(call), serial, code, datetime.now(UTC))
        async with call.changing():
            await _send(suspension, serial, call)
        issuer = suspension.transaction.signer.subject
        return pb.SuspendCertificateResponse(serial_number=str(serial), issuer=str(issuer))

    @rpc(Right.INSPECT, "registry.status")
    async def GetCertificateStatus(
        self, request: pb.GetCertificateStatusRequest, call: Call
    ) -> pb.GetCertificateStatusResponse:
        if request.source not in _SOURCES:
            raise unknown_value("source", request.source)
        registrar, source, now = _registrar(call), _SOURCES[request.source], datetime.now(UTC)
        at = read_time(request.at, "at").replace(microsecond=0) if request.HasField("at") else None
        if request.HasField("serial_number"):
            serial, subject = parse_serial(request.serial_number), None
            report = await status.of_serial(registrar, serial, now, at=at, source=source)
        else:
            subject = await _subject(request, call)
            report = await status.of_certificate(registrar, subject, now, at=at, source=source)
        if report.meaning.state is not State.GOOD:
            _invalidate_cached(call, report.serial)
        if report.signer and at is None:
            issuer = str(subject.issuer if subject else report.signer.subject)
            # Callers may ask about any number of other people's certificates, and those are not kept.
            if request.HasField("key") or await _is_ours(call, issuer, report.serial):
                # An OCSP answer is as of now, whatever the registrar's clock says. A list is as old as it is.
                as_of = now if report.source is Source.OCSP else min(now, report.checked_at or now)
                known = KnownStatus(report.meaning.state, report.meaning.reason, as_of)
                call.agent.statuses.learn(issuer, report.serial, known)
        return _status_message(report, at)

    @rpc(Right.INSPECT, "registry.registrar")
    async def GetRegistrar(self, request: pb.GetRegistrarRequest, call: Call) -> pb.GetRegistrarResponse:
        registrar = _registrar(call)
        offered = await offered_certificate(registrar)
        return pb.GetRegistrarResponse(
            certificate=offered.raw,
            summary=translate.certificate_summary(offered),
            sha1_fingerprint=sha1_fingerprint(offered),
            trusted=offered in registrar.trust.anchors,
        )


def _registrar(call: Call) -> Registrar:
    settings = call.settings.get(RegistrySettings)
    return Registrar(settings.url, Trust(settings.trust), call.settings.get(NetworkSettings).network)


async def _applicant_key(request: pb.FetchCertificateRequest, call: Call) -> Key:
    on_card = unsuitable_key(CARD_KEY_FAULT)
    key = await keyring.open_key(call, request.key, translate.read_pin(request.pin), if_on_card=on_card)
    if faults := await applicant_faults(key):
        raise unsuitable_key(faults[0])
    return key


async def _is_ours(call: Call, issuer: str, serial: int) -> bool:
    return call.agent.statuses.has(issuer, serial) or any(
        key.chain and (str(key.chain[0].issuer), key.chain[0].serial) == (issuer, serial)
        for key in await keyring.keys_at_hand(call)
    )


def _invalidate_cached(call: Call, serial: int) -> None:
    """Verifying must not go on calling a certificate good from an answer that the registrar has since overruled."""
    call.agent.derived(OutsideServices).revocation.cache.invalidate(serial, datetime.now(UTC))


async def _suspend(suspension: Suspension, serial: int, call: Call) -> None:
    def learn(state: State, reason: str) -> None:
        issuer = str(suspension.transaction.signer.subject)
        call.agent.statuses.learn(issuer, serial, KnownStatus(state, reason, datetime.now(UTC)))
        _invalidate_cached(call, serial)

    try:
        with panics.as_exceptions():
            await suspension.send()
    except OutcomeUnknown as error:
        learn(State.UNKNOWN, error.reason)
        raise
    learn(State.SUSPENDED, Condition.SUSPENDED_BY_HOLDER.name)


async def _send(suspension: Suspension, serial: int, call: Call) -> None:
    """A caller who leaves cannot take the request back, so the audit log still gets its outcome."""
    sending = asyncio.create_task(_suspend(suspension, serial, call))
    try:
        await asyncio.shield(sending)
    except asyncio.CancelledError:
        try:
            await sending
        except Exception as error:
            await call.report(error)
        else:
            with suppress(Unavailable):
                await call.record(Outcome.DONE)
        raise


async def _subject(request: pb.GetCertificateStatusRequest, call: Call) -> Certificate:
    if request.HasField("key"):
        key = await keyring.open_key(call, request.key, translate.read_pin(request.pin))
        if not key.chain:
            message = tr("{key} has no certificate. Collect it with `jitsuin registry fetch`.", key=key.name)
            raise NotFound("CERTIFICATE_MISSING", message, field="key")
        return key.chain[0]
    if not request.HasField("certificate"):
        raise BadInput(
            "FIELD_INVALID", tr("Give a certificate, a key or a serial number."), field="certificate"
        )
    with blame("certificate"):
        found = await jobs.read(call, Job(find_subject=True), request.certificate)
    with distrusting(tr("something that is no certificate")):
        return Certificate(found.subject)


def _status_message(report: Report, at: datetime | None) -> pb.GetCertificateStatusResponse:
    revocation = report.revocation
    return pb.GetCertificateStatusResponse(
        serial_number=str(report.serial),
        state=pb.CertificateState.Value(f"CERTIFICATE_STATE_{report.meaning.state.name}"),
        reason=report.meaning.reason,
        explanation=localise(report.meaning.explanation),
        since=timestamp(revocation.time if revocation else None),
        at=timestamp(at),
        source=next(number for number, source in _SOURCES.items() if source is report.source),
        checked_at=timestamp(report.checked_at),
        crl_reason=revocation.reason if revocation else None,
        status_code=report.status_code,
        registrar_fingerprint=report.signer.fingerprint if report.signer else "",
        evidence=report.evidence if len(report.evidence) <= MAX_EVIDENCE else b"",
    )
