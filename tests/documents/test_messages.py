"""Values on their way into the API's messages."""

from datetime import UTC, timedelta, timezone

from google.protobuf.timestamp_pb2 import Timestamp
from hypothesis import given, strategies

from jitsuin_agent.documents.messages.common import timestamp


@given(strategies.datetimes(timezones=strategies.just(UTC)))
def test_a_time_is_written_as_protobuf_writes_it(moment):
    expected = Timestamp()
    expected.FromDatetime(moment)
    assert timestamp(moment) == expected
    if moment.year < 9999:
        assert timestamp(moment.astimezone(timezone(timedelta(hours=9)))) == expected
