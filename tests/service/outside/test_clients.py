"""Limits, metrics and request IDs are each client's own."""

import pytest

from support.stamping import StampingAgent, recorded
from support.tls import Served, reason_of


@pytest.mark.usefixtures("within_one_day")
def test_one_client_neither_spends_nor_sees_what_is_anothers(new_home, pki, tsa, tmp_path):
    rights = '"soft/*" = ["sign", "inspect"]'
    served = Served(new_home()).add("billing", rights, "daily_stamps = 2").add("sales", rights)
    home = StampingAgent(served.home, pki, tmp_path).use(tsa)
    with served.connect("billing") as billing, served.connect("sales") as sales:
        ours, theirs = (one.sign("company", b"a", level="t", request_id="1") for one in (billing, sales))
        assert ours != theirs
        signed = billing.sign_many("company", [b"b", b"c", b"d"], level="t")
        assert [one.error and one.error.reason for one in signed] == [None, *["STAMP_LIMIT_REACHED"] * 2]
        assert billing.sign("company", b"a", level="t", request_id="1") == ours
        assert reason_of(sales.sign, "company", b"b", level="t") == "OK"
    callers = [record["caller"] for record in recorded(home, "timestamp.buy")]
    assert callers == ["billing", "sales", "billing", "sales"]
    assert served.metric("jitsuin_timestamps_total", client="billing", authority="timestamp") == 2
    assert served.metric("jitsuin_timestamps_today", client="sales") == 2


def test_a_repeat_gets_its_signature_although_the_approval_is_spent(new_home, pki, tsa, tmp_path):
    served = Served(new_home()).add("manager")
    home = StampingAgent(served.home, pki, tmp_path).use(
        tsa, '[keys."soft/company"]\napprovers = ["manager"]'
    )
    approval = home.client.request_approval("company", [b"a"]).id
    with served.connect("manager") as manager:
        manager.grant_approval(approval, [b"a"])
    first, second = (home.client.sign("company", b"a", approval=approval, request_id="1") for _ in range(2))
    assert first == second
    assert reason_of(home.client.sign, "company", b"a", approval=approval).startswith("APPROVAL_")
