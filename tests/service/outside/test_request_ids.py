"""A request that is repeated is done once."""

import asyncio
import os
import time

import pytest

import jitsuin
from jitsuin_agent.documents.spool import DiskSpace
from jitsuin_agent.service.signing import results
from jitsuin_agent.service.signing.results import Place, Results
from jitsuin_agent.service.signing.signed import Signed
from support.dropping_proxy import dropping_proxy
from support.stamping import recorded


@pytest.fixture
def proxy(home, tmp_path_factory):
    path = tmp_path_factory.mktemp("p") / "s"
    with dropping_proxy(path, home.socket) as running, jitsuin.connect(path) as running.client:
        yield running


def holds_signature(data):
    return b"Sample Signer" in data


@pytest.mark.parametrize("level", ["bes", "t"])
def test_a_lost_reply_costs_no_second_signature_or_stamp(home, proxy, tsa, level):
    before, proxy.drop_when = len(recorded(home, "sign")), holds_signature
    signature = proxy.client.sign("company", b"document", level=level)
    assert (proxy.cuts, len(recorded(home, "sign")) - before, len(tsa.tokens)) == (1, 1, level == "t")
    home.client.verify_or_raise(signature, b"document")


def test_a_call_that_is_cut_while_the_tsa_works_is_finished_for_its_repeat(home, proxy, tsa):
    def cut_and_dawdle(reply):
        proxy.cut()
        time.sleep(0.5)
        return reply

    plain, tsa.fault = home.client.sign("company", b"document"), cut_and_dawdle
    signature = proxy.client.sign("company", b"document", level="t")
    extended = proxy.client.extend(plain, "t", b"document")
    first, second = tsa.tokens
    assert (first.raw in signature, second.raw in extended) == (True, True)


@pytest.mark.parametrize(("level", "count"), [("bes", 300), ("t", 20)])
def test_a_batch_that_is_cut_signs_each_document_once(home, proxy, tsa, level, count):
    before, documents = len(recorded(home, "sign")), [b"%d" % (number // 2) for number in range(count)]
    proxy.drop_when = lambda data: holds_signature(data) and len(recorded(home, "sign")) > before + count // 3
    signed = list(proxy.client.sign_many("company", documents, level=level))
    assert (proxy.cuts, [one.error for one in signed]) == (1, [None] * count)
    assert (len(recorded(home, "sign")) - before, len(tsa.tokens)) == (count, count * (level == "t"))
    for one in signed[:: count // 4]:
        home.client.verify_or_raise(one.signature, documents[one.index])


def test_a_lost_time_stamp_is_not_bought_again(proxy, tsa):
    proxy.drop_when = lambda data: b"Sample TSA" in data
    response = proxy.client.timestamp(b"document")
    assert (proxy.cuts, [token.raw in response for token in tsa.tokens]) == (1, [True])


def test_a_large_result_is_repeated_from_the_disk(home, tsa):
    document = os.urandom(3 << 20)
    plain, before = home.client.sign("company", document, attached=True), len(recorded(home, "extend"))
    first, *repeats = (home.client.extend(plain, "t", request_id="large") for _ in range(3))
    assert (repeats == [first] * 2, len(tsa.tokens), len(recorded(home, "extend")) - before) == (True, 1, 1)


def test_a_chosen_id_serves_past_the_limit_and_for_one_request_only(stamping, tsa, files):
    # An archive stamp in another hash than the signature's makes the agent ask for more of the document.
    home = stamping.use(tsa, 'hash = "sha384"')
    sign = ("sign", "--key", "company", "--request-id", "invoice-7", "--force", "--level")
    home.cli(*sign, "lta", *files[:2])
    outputs = [path.with_name(f"{path.name}.p7s") for path in files[:2]]
    first, records = [path.read_bytes() for path in outputs], len(home.audit())
    stamping.use(tsa, 'hash = "sha384"\ndaily_limit = 0')
    home.cli(*sign, "lta", *files[:2])
    assert ([path.read_bytes() for path in outputs], len(home.audit())) == (first, records + 1)
    for documents, level in [(files[:2], "t"), (files[2:], "lta")]:
        signed = home.client.sign_many("company", documents, level=level, request_id="invoice-7")
        assert {one.error.reason for one in signed} == {"REQUEST_ID_REUSED"}
    with pytest.raises(jitsuin.BadInput, match="request ID was used"):
        home.client.extend(outputs[0], "lta", request_id="invoice-7")
    assert len(tsa.tokens) == 4


def test_a_stamp_that_may_have_been_issued_is_not_asked_for_again(home, tsa):
    def attempt():
        with pytest.raises(jitsuin.Unavailable, match="broke off"):
            home.client.sign("company", b"document", level="t", request_id="lost")
        return len(tsa.tokens), len(home.audit())

    tsa.fault = lambda reply: reply[:-1]
    assert attempt() == attempt()
    assert recorded(home, "timestamp.buy", "failed")[-1]["reason"] == "NETWORK_ANSWER_BROKEN"


def test_what_is_remembered_is_bounded_in_size_and_time(tmp_path):
    async def check():
        kept, megabyte = Results(DiskSpace(tmp_path)), Signed(bytes(1 << 20))
        kept.keep(Place("a", "paid", 0), None, megabyte, 600, paid=True)
        kept.keep(Place("b", "other", 0), None, megabyte, 600, paid=False)
        kept.keep(Place("b", "brief", 0), None, megabyte, 0, paid=False)
        for number in range(40):
            kept.keep(Place("a", "flood", number), None, megabyte, 600, paid=False)
        flood = [number for number in range(40) if kept.get(Place("a", "flood", number))]
        assert flood == list(range(40 - (results.LIMITS["plain"] >> 20) + 1, 40))
        places = [
            Place("a", "paid", 0),
            Place("b", "other", 0),
            Place("b", "paid", 0),
            Place("b", "brief", 0),
        ]
        assert [bool(kept.get(place)) for place in places] == [True, True, False, False]

    asyncio.run(check())
