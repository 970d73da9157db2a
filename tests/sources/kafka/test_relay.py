from types import SimpleNamespace

import pytest

from basketwatch.brokers.kafka_topics import partition_of
from basketwatch.market.errors import InputError
from basketwatch.market.quote import Quote
from basketwatch.sources.decoding.decoder import decode_quotes
from basketwatch.sources.kafka.relay import Receiver, heartbeat_record, quote_records

UPDATES = [(Quote("A", "call", strike, 1.0, 2.0), 7) for strike in (1.0, 2.0, 3.0)]


def take(receiver, outgoing, at=0):
    group = receiver.take(SimpleNamespace(**outgoing._asdict(), timestamp=at))
    return group and [(*decode_quotes(payload), mark.since) for mark, payload in group]


def test_quotes_that_left_together_arrive_together():
    receiver = Receiver()
    assert [take(receiver, record) for record in quote_records(1, 0, "b", UPDATES)] == [[], [], UPDATES]


def test_a_group_that_its_bridge_never_finished_is_dropped():
    receiver = Receiver()
    take(receiver, heartbeat_record(1, 0, ["b"]))
    take(receiver, next(quote_records(1, 0, "b", UPDATES)))
    assert receiver.books == {"b"}
    assert take(receiver, *quote_records(2, 0, "b", UPDATES[2:])) == UPDATES[2:]
    assert (receiver.session, receiver.books) == (2, set())


def test_an_older_session_counts_only_once_the_newer_is_silent():
    receiver = Receiver()
    take(receiver, heartbeat_record(9, 0, ["b"]), at=1000)
    assert take(receiver, heartbeat_record(8, 0, []), at=2000) is None
    assert (receiver.session, receiver.books) == (9, {"b"})
    take(receiver, heartbeat_record(8, 0, []), at=7000)
    assert receiver.session == 8


@pytest.mark.parametrize("mark", [None, b"", b"\xff", b'{"version":2,"session":1}'])
def test_a_foreign_record_is_refused(mark):
    record = heartbeat_record(1, 0, [])._replace(
        headers=[] if mark is None else [("basketwatch-relay", mark)]
    )
    with pytest.raises(InputError, match="not a record of this version"):
        take(Receiver(), record)


def test_books_keep_their_partitions_from_release_to_release():
    assert [partition_of(f"book{number}", 12) for number in (2, 3, 6, 7, 8)] == [10, 10, 4, 8, 8]
