from jitsuin.calls.base import Calls


class ShinseiCalls(Calls):
    pass
