"""CardService."""

from typing import Literal

from jitsuin._calls.base import Calls
from jitsuin._options.pin import Pin, pin_message
from jitsuin.v1 import card_pb2 as pb


class CardCalls(Calls):
    def card_status(self, token: str = "") -> pb.GetCardStatusResponse:
        """The reader, the kind of card, its certificates and the tries left. It spends no try.

        `token` may be left out when the agent has only one card token.
        """
        return self._connection.call(pb.GetCardStatusRequest(token=token), pb.GetCardStatusResponse)

    def change_card_pin(
        self, pin: str | Pin, new_pin: str, *, token: str = "", key_label: Literal["sign", "auth"] = "sign"
    ) -> pb.ChangeCardPinResponse:
        """Change the signing password, or with `key_label="auth"` the authentication PIN."""
        request = pb.ChangeCardPinRequest(
            token=token, key_label=key_label, pin=pin_message(pin), new_pin=new_pin
        )
        return self._connection.call(request, pb.ChangeCardPinResponse)
