from jitsuin.calls.base import Calls


class VerificationCalls(Calls):
    pass
