"""AgentService."""

from jitsuin._calls.base import Calls
from jitsuin._options.pin import Pin, pin_message
from jitsuin.v1 import agent_pb2 as pb


class StatusCalls(Calls):
    def status(self) -> pb.GetStatusResponse:
        """The agent's version, its tokens, and when each certificate expires."""
        return self._connection.call(pb.GetStatusRequest(), pb.GetStatusResponse)

    def unlock(self, token: str, pin: str | Pin, *, seconds: int = 0, key_label: str = "") -> pb.Token:
        """Have the agent try `pin` once and keep it in memory, for `seconds` if given.

        `key_label` says whose PIN it is, on a token whose keys have their own.
        """
        request = pb.UnlockTokenRequest(
            token=token, pin=pin_message(pin), seconds=seconds, key_label=key_label
        )
        return self._connection.call(request, pb.UnlockTokenResponse).token

    def lock(self, token: str) -> pb.Token:
        """Have the agent log out of `token` and forget its PIN."""
        return self._connection.call(pb.LockTokenRequest(token=token), pb.LockTokenResponse).token
