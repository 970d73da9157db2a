"""A malformed quote withdraws its contract if that can be told, and the rest of its message applies."""

import json
from datetime import date

import pytest

from basketwatch.market.errors import InputError
from basketwatch.market.quote import Quote
from basketwatch.sources.decoding.decoder import Decoder
from basketwatch.sources.decoding.mapping import FeedSettings
from basketwatch.sources.files import FileOptions, read_messages, read_quotes
from basketwatch.sources.files.recording import HEADER, message_line
from tests.support.desk import command
from tests.support.moves import BOOK, STATES, spoiled_move
from tests.support.vendors import T0, polygon_quote, summary, ticker

JUNE = date(2027, 6, 18)
CALL = {"underlying": "A", "expiry": "2027-06-18", "type": "call", "strike": 10, "bid": 1, "ask": 2, "ts": T0}
OTHER = Quote("A", "call", 11, 1, 2, expiry=JUNE, ts=T0)
LOW, HIGH = "BTC-25JUN27-70000-C", "BTC-25JUN27-80000-C"


class Feed:
    def __init__(self, **settings):
        self.decoder = Decoder(FeedSettings(**settings), clock=lambda: (T0 + 10_000) * 10**6)
        self.faults = []

    def send(self, message):
        return self.decoder.decode(json.dumps(message).encode(), "q", lambda f, _: self.faults.append(str(f)))


@pytest.fixture(params=["own", "mapped", "marked as mapped"])
def send_beside_another(request):
    feed = Feed() if request.param == "own" else Feed(rename={"X": "Y"})
    mark = {"mapped": True} if request.param == "marked as mapped" else {}
    return lambda change: (feed.send([CALL | change | mark, CALL | {"strike": 11} | mark]), feed.faults)


@pytest.mark.parametrize(
    ("change", "cause", "ts"),
    [
        ({"bid": "soon"}, "bid", T0),
        ({"ask": [2]}, "ask", T0),
        ({"ask": 1e13}, "ask must be a number from", T0),
        ({"ask": float("inf")}, "not inf", T0),
        ({"bid_size": -5}, "bid_size", T0),
        ({"strike": "10", "bid": True}, "", T0),
        ({"ts": "noon"}, "ts must be", None),
        ({"ts": "2027-01-15\ud83d08:00:00Z"}, "", None),
    ],
)
def test_a_quote_whose_contract_is_plain_withdraws_it(send_beside_another, change, cause, ts):
    quotes, [fault] = send_beside_another(change)
    assert quotes == [Quote("A", "call", 10, expiry=JUNE, ts=ts), OTHER]
    assert cause in fault and fault.endswith("; A 10 call is withdrawn")


@pytest.mark.parametrize(
    "change", [{"strike": "ten"}, {"strike": None}, {"type": "swap"}, {"expiry": "June"}, {"underlying": ""}]
)
def test_one_whose_contract_is_in_doubt_withdraws_nothing(send_beside_another, change):
    quotes, [fault] = send_beside_another(change)
    assert quotes == [OTHER]
    assert "withdrawn" not in fault


def test_a_withdrawal_is_in_the_books_names_and_units():
    feed = Feed(preset="polygon", rename={"XYZ": "X"}, strike_scale=2.0)
    assert feed.send([7, polygon_quote(bp="soon")]) == [Quote("X", "put", 145, expiry=JUNE, ts=T0)]
    assert len(feed.faults) == 2


def test_a_nan_in_a_field_that_is_not_read_is_no_fault():
    feed = Feed()
    assert (feed.send(CALL | {"strike": 11, "iv": float("nan")}), feed.faults) == ([OTHER], [])


@pytest.mark.parametrize("change", [{"bid": "soon"}, {"bid": 1e5}, {"ts": None}, {"ts": T0 + 3_600_000}])
def test_a_move_of_the_coin_does_not_bring_back_what_was_withdrawn(change):
    feed = Feed(preset="deribit")
    feed.send(ticker(LOW))
    [withdrawal] = feed.send(ticker(LOW, **change))
    assert (withdrawal.strike, withdrawal.withdrawn, len(feed.faults)) == (70_000, True, 1)
    assert [quote.strike for quote in feed.send(ticker(HIGH, index=80_000.0))] == [80_000]


def test_a_chain_without_a_price_of_its_coin_does_not_hold_up_another():
    feed = Feed(preset="deribit")
    quotes = feed.send(summary(("ETH-25JUN27-3000-C", 0.1, 0.2, None, T0), (LOW, 0.25, 0.5, 64_000.0, T0)))
    assert [(quote.underlying, quote.bid) for quote in quotes] == [("ETH", None), ("BTC", 16_000)]
    assert "no price of the coin" in feed.faults[0]


def as_lines(messages):
    return "".join(json.dumps(message) + "\n" for message in messages).encode()


def as_recording(messages):
    lines = (message_line(json.dumps(m).encode(), "q", m[0]["ts"] * 10**6, False) for m in messages)
    return HEADER + b"".join(lines)


def as_table(messages):
    rows = [messages[0][0], *(quote.values() for message in messages for quote in message)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows).encode()


def as_foreign_lines(messages):
    return as_lines(messages).replace(b'"underlying"', b'"ticker"')


FORMS = [
    (as_lines, "n/a"),
    (as_lines, float("nan")),
    (as_recording, "n/a"),
    (as_recording, float("nan")),
    (as_table, "#VALUE!"),  # to these two, n/a is a side that is not quoted
    (as_foreign_lines, "soon"),
]


@pytest.mark.parametrize(("form", "bid"), FORMS)
def test_one_bad_bid_in_an_array_during_a_move_opens_nothing(capsys, tmp_path, form, bid):
    (book := tmp_path / "book.toml").write_text(BOOK + 'alerts.confirm = "0s"')  # so that it hides nothing
    (ticks := tmp_path / "ticks").write_bytes(form(messages := spoiled_move(bid, T0)))
    status, out, err = command(capsys, "replay", book, ticks)
    assert (status, out) == (2, "")
    assert "A 100 call is withdrawn" in err and "1 line could not be read" in err
    assert command(capsys, "replay", book, ticks, "--skip-bad-rows")[:2] == (0, "")

    # The stream does tell: had the array been refused, its old quotes would have raised alerts.
    ticks.write_bytes(form([messages[0], messages[2]]))
    assert '"opened"' in command(capsys, "replay", book, ticks).out


@pytest.mark.parametrize(("form", "bid"), FORMS)
def test_a_snapshot_of_that_stream_lacks_only_that_contract(tmp_path, form, bid):
    (ticks := tmp_path / "ticks").write_bytes(form(spoiled_move(bid, T0)).replace(b"n/a", b"soon"))
    files = read_quotes([ticks], FileOptions(skip_bad_rows=True), FeedSettings())
    bids = {(quote.underlying, quote.strike): quote.bid for quote in files.quotes}
    moved = {(quote["underlying"], quote["strike"]): quote["bid"] for quote in STATES[1]}
    if bid != bid and form is as_lines:  # in a snapshot's JSON, NaN is how pandas writes a missing side
        assert bids == moved | {("A", 100): None}
    else:
        assert bids == {contract: bid for contract, bid in moved.items() if contract != ("A", 100)}
        [tally] = files.tallies
        assert (tally.unused["malformed"], tally.used + tally.unused.total()) == (1, 2 * len(moved))


def test_a_malformed_quote_that_comes_late_leaves_the_newer_one(tmp_path):
    (ticks := tmp_path / "ticks").write_bytes(as_recording([[CALL], [CALL | {"bid": "x", "ts": T0 - 1}]]))
    assert [quote.bid for quote in read_quotes([ticks], FileOptions(), FeedSettings()).quotes] == [1]


def table_messages(tmp_path, text, **options):
    (path := tmp_path / "table").write_text(text)
    errors = []
    messages = read_messages(path, FileOptions(**options), FeedSettings(), errors.append)
    return [[(q.type, q.strike, q.bid) for q in message.quotes] for message in messages], errors


def test_a_row_whose_time_is_lost_does_not_split_its_message(tmp_path):
    rows = "A,C,1,5,100\nA,C,2,4,100\nA,C,1,6,101\nA,C,2,5,noon\nA,C,3,4,101"
    messages, [error] = table_messages(tmp_path, f"underlying,type,strike,bid,ts\n{rows}")
    assert messages[1:] == [[("call", 1, 6), ("call", 2, None), ("call", 3, 4)]]
    assert "line 5: ts must be" in str(error)


def test_a_bad_call_spares_the_put_beside_it(tmp_path):
    table = "call_bid,strike,put_bid\nsoon,10,2"
    messages, [_] = table_messages(tmp_path, table, underlying="A", skip_bad_rows=True)
    assert messages == [[("call", 10, None), ("put", 10, 2)]]


def test_what_an_option_must_settle_still_stops_a_stream(tmp_path):
    with pytest.raises(InputError, match="--date-order"):
        table_messages(tmp_path, "underlying,type,strike,bid,expiry\nA,C,1,5,\nA,C,1,6,\nA,C,1,6,03/04/2027")
