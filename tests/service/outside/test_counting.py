"""Each time-stamp is recorded, and the daily limits hold."""

import asyncio
import json
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, time, timedelta

import pytest

import jitsuin
from jitsuin_agent.errors import Refused, Unavailable
from jitsuin_agent.service.outside.stamp_count import StampCount
from jitsuin_agent.settings.rights import LOCAL, Caller
from support.canned import http
from support.pki import Clock
from support.stamping import StampingAgent, authority, recorded


@pytest.mark.usefixtures("within_one_day")
def test_the_limit_holds_under_concurrent_calls_and_across_a_crash(pki, new_home, tmp_path):
    def sign(number, level="t"):
        try:
            return home.client.sign("company", b"%d" % number, level=level)
        except jitsuin.Refused as error:
            return error

    with authority(pki) as tsa:
        home = StampingAgent(new_home(), pki, tmp_path).use(tsa, "daily_limit = 5")
        tsa.fault = http(status=503)
        with pytest.raises(jitsuin.Unavailable):
            sign(0)
        tsa.fault = None
        with ThreadPoolExecutor(6) as threads:
            outcomes = list(threads.map(sign, range(6), ["lta", "a", "x1"] * 2))
        # The fifth stamp would be of no use to a level that needs two, and no key is used in vain.
        assert [isinstance(outcome, bytes) for outcome in outcomes].count(True) == 2
        assert (len(tsa.tokens), len(recorded(home, "sign"))) == (4, 1 + 2)
        plain = home.client.sign("company", b"document", attached=True)
        assert isinstance(sign(0, "xl"), bytes)
        home.kill().start()
        midnight = datetime.combine(datetime.now(UTC).date() + timedelta(days=1), time(), UTC)
        with pytest.raises(jitsuin.Refused) as caught:
            home.client.extend(plain, "t")
        assert (caught.value.reason, caught.value.retry_at) == ("STAMP_LIMIT_REACHED", midnight)
        (tmp_path / "a").write_text("a")
        output = home.cli("sign", "--key", "company", "--level", "t", tmp_path / "a", status=5)
        assert f"starts again at {midnight:%Y-%m-%d} 00:00 UTC" in output.stderr
    assert sorted(
        (found["caller"], found["authority"], found["serial_number"])
        for found in recorded(home, "timestamp.buy")
    ) == sorted(("local", tsa.url, str(token.serial)) for token in tsa.tokens)
    assert len(tsa.tokens) == 5


def test_a_clients_limit_is_its_own_and_starts_again_each_day(tmp_path):
    clock, billing = Clock(datetime(2030, 1, 1, 23, tzinfo=UTC)), Caller("billing", (), daily_stamps=2)
    count = StampCount(tmp_path / "stamps.json", clock)
    count.add("billing", 2)
    asyncio.run(count.save(required=True))
    count = StampCount(tmp_path / "stamps.json", clock)
    count.require(LOCAL, 1, daily_limit=3)
    for days in (0, -3):
        clock.advance(days=days)
        with pytest.raises(Refused, match="daily_stamps"):
            count.require(billing, 1, daily_limit=None)
    clock.advance(days=4)
    count.require(billing, 2, daily_limit=2)


@pytest.mark.parametrize(
    "stored", ["", "[]", json.dumps({"format": 1, "day": "2030-01-01", "stamps": {"local": -1}})]
)
def test_a_damaged_count_stops_only_what_is_limited_until_it_is_removed(tmp_path, stored):
    (path := tmp_path / "stamps.json").write_text(stored)
    count = StampCount(path)
    count.require(LOCAL, 1, daily_limit=None)
    with pytest.raises(Unavailable, match="Remove the file"):
        count.require(LOCAL, 1, daily_limit=9)
    path.unlink()
    count.require(LOCAL, 1, daily_limit=9)
