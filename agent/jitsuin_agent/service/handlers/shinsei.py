"""ShinseiService."""

from collections.abc import Collection

from jitsuin._language import tr
from jitsuin.v1 import common_pb2
from jitsuin.v1 import shinsei_pb2 as pb
from jitsuin_agent.documents.messages.common import findings
from jitsuin_agent.documents.messages.values import read_any_digest
from jitsuin_agent.documents.messages.worker_pb2 import Job
from jitsuin_agent.documents.pool import distrusting
from jitsuin_agent.errors import BadInput, Finding, NotFound, Unsuitable, blame
from jitsuin_agent.registry import shinsei
from jitsuin_agent.service.broker import jobs
from jitsuin_agent.service.keys import keyring
from jitsuin_agent.service.keys.applicant import applicant_faults
from jitsuin_agent.service.keys.key import Key
from jitsuin_agent.service.messages import translate
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.service.serving.rpc import Handlers, rpc
from jitsuin_agent.settings.rights import Right


class Shinsei(Handlers):
    SERVICE = pb.DESCRIPTOR.services_by_name["ShinseiService"]

    @rpc(Right.ENROL, "shinsei.check")
    async def CheckApplication(
        self, request: pb.CheckApplicationRequest, call: Call
    ) -> pb.CheckApplicationResponse:
        checked = await call.in_thread(shinsei.check, _draft(request.application), _fields(request.fields))
        key, key_faults = await _subscriber_key(call, request.key, request.pin) if request.key else (None, [])
        faults = [*checked.faults, *key_faults]
        if request.HasField("secret_code"):
            faults += shinsei.secret_code_faults(request.secret_code)
        return pb.CheckApplicationResponse(
            application=pb.Application(**vars(checked.application)),
            conversions=findings(checked.conversions),
            warnings=findings(checked.warnings),
            faults=findings(faults),
            key_has_copy=key is not None and key.stored.has_copy,
        )

    @rpc(Right.ENROL, "shinsei.create", audited=True)
    async def CreateShinsei(self, request: pb.CreateShinseiRequest, call: Call) -> pb.CreateShinseiResponse:
        checked = await call.in_thread(shinsei.check, _draft(request.application))
        key, key_faults = await _subscriber_key(call, request.key, request.pin)
        faults = [*checked.faults, *key_faults, *shinsei.secret_code_faults(request.secret_code)]
        if faults == key_faults != []:
            kind = NotFound if faults[0].reason == "KEY_NOT_FOUND" else Unsuitable
            raise kind(faults[0].reason, faults[0].message, field="key", faults=faults)
        if faults or not key:
            raise shinsei.refusal(faults)
        code = shinsei.SecretCode.parse(request.secret_code)
        return pb.CreateShinseiResponse(
            shinsei=await call.in_thread(
                shinsei.write_application, checked.application, code, key.blocking()
            ),
            application=pb.Application(**vars(checked.application)),
            conversions=findings(checked.conversions),
            warnings=findings(checked.warnings),
            key=key.name,
            key_fingerprint=key.public_key.fingerprint,
            key_has_copy=key.stored.has_copy,
        )

    @rpc(Right.ENROL, "shinsei.change_code")
    async def CreateCodeChange(
        self, request: pb.CreateCodeChangeRequest, call: Call
    ) -> pb.CreateCodeChangeResponse:
        code = shinsei.SecretCode.parse(request.secret_code)
        return pb.CreateCodeChangeResponse(shinsei=shinsei.write_code_change(code))

    @rpc(Right.INSPECT, "shinsei.inspect")
    async def InspectShinsei(
        self, request: pb.InspectShinseiRequest, call: Call
    ) -> pb.InspectShinseiResponse:
        with blame("shinsei"):
            file = (await jobs.read(call, Job(inspect_shinsei=True), request.shinsei)).shinsei
        if request.HasField("secret_code"):
            code = shinsei.SecretCode.parse(request.secret_code)
            with distrusting(tr("a malformed digest")):
                digest = read_any_digest(file.secret_code) if file.HasField("secret_code") else None
            file.response.secret_code_matches = digest is not None and code.matches(digest)
        return file.response


def _draft(message: pb.Application) -> shinsei.Draft:
    values = {name: getattr(message, name) for name in shinsei.FIELD_NAMES}
    if not message.HasField("months"):
        values["months"] = message.months_text
    return shinsei.Draft(**values)


def _fields(names: Collection[str]) -> Collection[str]:
    if unknown := sorted(set(names).difference(shinsei.FIELD_NAMES)):
        message = tr(
            "An application has no field {unknown!r}. It has {field_names}.",
            unknown=unknown[0][:64],
            field_names=", ".join(shinsei.FIELD_NAMES),
        )
        raise BadInput("FIELD_UNKNOWN", message, field="fields")
    return set(names) or shinsei.FIELD_NAMES


async def _subscriber_key(call: Call, name: str, pin: common_pb2.Pin) -> tuple[Key | None, list[Finding]]:
    """The key, and what is wrong with it as faults that can be listed with the application's."""
    on_card = Unsuitable(shinsei.CARD_KEY_FAULT.reason, shinsei.CARD_KEY_FAULT.message)
    try:
        key = await keyring.open_key(call, name, translate.read_pin(pin), if_on_card=on_card)
    except (NotFound, Unsuitable) as error:
        return None, [Finding(error.reason, error.message, "key")]
    return key, await applicant_faults(key)
