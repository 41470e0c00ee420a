from jitsuin.calls.base import Calls


class CardCalls(Calls):
    pass
