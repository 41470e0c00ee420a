"""CardService."""

from contextlib import suppress
from typing import cast

from jitsuin._language import join, tr
from jitsuin.v1 import card_pb2 as pb
from jitsuin_agent.documents.messages.certificate_details import certificate_details
from jitsuin_agent.documents.messages.common import timestamp
from jitsuin_agent.errors import BadInput, NotFound, Unsuitable
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.profiles.jpki import issued_by_genuine_root
from jitsuin_agent.service.keys import keyring
from jitsuin_agent.service.messages import translate
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.service.serving.rpc import Handlers, rpc
from jitsuin_agent.settings.rights import Right
from jitsuin_agent.tokens.card.facts import KeyReport, Role
from jitsuin_agent.tokens.card.token import CardToken


class Card(Handlers):
    SERVICE = pb.DESCRIPTOR.services_by_name["CardService"]

    @rpc(Right.INSPECT, "card.status")
    async def GetCardStatus(self, request: pb.GetCardStatusRequest, call: Call) -> pb.GetCardStatusResponse:
        token = _card_token(call, request.token)
        names = {role: f"{token.name}/{role.value}" for role in Role}
        allowed = [role for role in Role if call.caller.may(Right.INSPECT, names[role])]
        if not allowed:
            call.require(f"{token.name}/*")
        report = await token.report()
        return pb.GetCardStatusResponse(
            token=token.name,
            reader=report.card.reader,
            kind=pb.CardKind.Value(
                f"CARD_KIND_{report.card.kind.name if report.card.kind else 'UNSPECIFIED'}"
            ),
            recognisable=report.card.recognisable,
            keys=[_key_message(names[key.role], key) for key in report.keys if key.role in allowed],
        )

    @rpc(Right.MANAGE, "card.change_pin", audited=True)
    async def ChangeCardPin(self, request: pb.ChangeCardPinRequest, call: Call) -> pb.ChangeCardPinResponse:
        token, role = _card_token(call, request.token), Role.named(request.key_label)
        call.key_name = f"{token.name}/{role.value}"
        call.require(call.key_name)
        pin = translate.read_pin(request.pin)
        if not pin:
            raise BadInput(
                "PIN_MALFORMED",
                tr("Give the card's current {pin_name}.", pin_name=role.pin_name),
                field="pin",
            )
        async with call.changing():
            await token.change_pin(role, pin, request.new_pin)
        return pb.ChangeCardPinResponse(key=call.key_name)


def _card_token(call: Call, name: str) -> CardToken:
    tokens = [keyring.find_token(call, name)] if name else keyring.visible_tokens(call)
    cards = [cast(CardToken, token) for token in tokens if token.is_card]
    if name and not cards:
        raise Unsuitable(
            "TOKEN_CANNOT", tr("Token {name} is not a My Number card.", name=name), field="token"
        )
    if not cards:
        raise NotFound(
            "TOKEN_NOT_FOUND",
            tr(
                'No token is a card. Add [tokens.card] with kind = "mynumber" to config.toml, and restart the agent.'
            ),
            field="token",
        )
    if len(cards) > 1:
        names = join(tr(" or "), (token.name for token in cards))
        raise BadInput(
            "FIELD_INVALID", tr("Several tokens are cards. Name one: {names}.", names=names), field="token"
        )
    call.target = cards[0].name
    return cards[0]


def _key_message(name: str, key: KeyReport) -> pb.CardKey:
    own, issuer = _parsed(key.certificates.own), _parsed(key.certificates.issuer)
    return pb.CardKey(
        name=name,
        label=key.role.value,
        pin_tries_left=key.tries_left,
        pin_max_tries=key.role.max_tries,
        unlocked_until=timestamp(key.unlocked_until),
        certificate_state=pb.CardCertificateState.Value(
            f"CARD_CERTIFICATE_STATE_{key.certificates.access.name}"
        ),
        certificate=certificate_details(own) if own else None,
        ca_certificate=certificate_details(issuer) if issuer else None,
        issued_by_genuine_root=bool(own and issuer and issued_by_genuine_root(own, [issuer])),
    )


def _parsed(raw: bytes) -> Certificate | None:
    """The counters matter most, so a damaged certificate does not fail the report."""
    with suppress(BadInput):
        return Certificate(raw)
    return None
