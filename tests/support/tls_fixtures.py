"""The fixture for an agent that serves named clients over TLS."""

import pytest

from support.tls import EVERY_RIGHT, Served, make_key


@pytest.fixture(scope="session")
def served(_new_session_home):
    """A running agent with the keys `company` and `secret`. Leave its settings and state as they are."""
    served = Served(_new_session_home()).issue("stranger").add("nobody")
    served.add("billing", '"soft/company" = ["inspect", "sign"]')
    served.add("owner", f'"soft/company" = {EVERY_RIGHT}')
    served.add("team", f'"soft/team-*" = {EVERY_RIGHT}')
    served.add("elsewhere", f'"hsm/*" = {EVERY_RIGHT}')
    served.add("slow", '"soft/company" = ["inspect", "sign"]', "rate_limit = 1")
    served.add("paced", '"soft/company" = ["sign"]', "rate_limit = 10")
    served.add("slowest", '"soft/company" = ["inspect", "sign"]', "rate_limit = 0.001")
    for right in ("inspect", "sign", "sign_digest", "enrol", "manage", "timestamp"):
        others = EVERY_RIGHT.replace(f'"{right}", ', "").replace(f', "{right}"', "")
        served.add(f"without-{right}", f'"*" = {others}')
        served.add(f"misplaced-{right}", f'"soft/company" = {others}, "soft/other" = ["{right}"]')
    # A test freezes the workers, and they must not be replaced meanwhile.
    served.home.edit_settings("[tokens.soft]", "[tokens.soft]\ntimeout_seconds = 120")
    served.home.configure('[keys."soft/company"]\nsign_digest = true').start()
    make_key(served.home, "company")
    make_key(served.home, "secret")
    served.home.wait_for_workers()
    return served
