from jitsuin.calls.base import Calls


class InspectionCalls(Calls):
    pass
