from jitsuin.calls.base import Calls


class RegistryCalls(Calls):
    pass
