import json
from datetime import date
from itertools import islice

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from basketwatch.market.errors import InputError
from basketwatch.market.quote import Quote
from basketwatch.sources.decoding.decoder import Decoder, encode_quotes
from basketwatch.sources.decoding.mapping import FeedSettings
from basketwatch.sources.decoding.message_limits import MAX_MESSAGE_BYTES, MAX_NESTING, MAX_OBJECTS
from tests.fuzz.decoder import FEEDS, fuzz

CALL = {"underlying": "UG", "type": "call", "strike": 1.78, "bid": 0.5, "ask": 0.6}
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)

prices = st.none() | st.floats(-1e12, 1e12)
sizes = st.none() | st.floats(0, 1e12)
quotes = st.sampled_from(["call", "put", "forward", "spot"]).flatmap(
    lambda kind: st.builds(
        Quote,
        st.text(min_size=1, max_size=128).filter(str.isprintable),
        st.just(kind),
        st.floats(-1e12, 1e12) if kind in ("call", "put") else st.none(),
        prices,
        prices,
        sizes,
        sizes,
        st.none() | st.dates(),
        st.none() | st.integers(0, 4 * 10**18) | st.just("2026-01-05T14:30:00.120+01:00"),
    )
)
text_with_brackets = st.text('[]{}"\\a', max_size=40)


def decode(message, feed=None):
    payload = message if isinstance(message, bytes) else json.dumps(message).encode()
    return list(Decoder(feed or FeedSettings()).decode(payload))


def test_reads_every_field_and_ignores_others():
    extra = {"expiry": "2027-05-14", "bid_size": 10, "ask_size": 25, "ts": 1767623400, "venue": {"id": 1}}
    assert decode(CALL | extra) == [
        Quote("UG", "call", 1.78, 0.5, 0.6, 10, 25, date(2027, 5, 14), 1767623400)
    ]


def test_a_quote_with_neither_side_is_passed_on_as_a_withdrawal():
    [quote] = decode(CALL | {"bid": None, "ask_size": 0})
    assert quote.withdrawn


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (b"", "truncated"),
        (b"hello", "malformed"),
        (b"42", "an object or an array of objects, not 42"),
        (b'{"underlying": "\xff", "type": "spot"}', "UTF-8"),
        (json.dumps(CALL | {"bid": float("nan")}).encode(), "bid must be a number .* not nan"),
        (CALL | {"bid": "0.5"}, r"\$\.bid"),
        (CALL | {"bid": True}, r"\$\.bid"),
        (CALL | {"ask": 1e13}, "ask must be a number from"),
        (CALL | {"bid_size": -1}, "bid_size"),
        (CALL | {"strike": None}, "needs a strike"),
        (CALL | {"type": "spot"}, "has no strike"),
        (CALL | {"type": "x" * 10_000}, r"^.{1,200}$"),
        (CALL | {"expiry": "2027-02-30"}, "expiry"),
        (CALL | {"ts": "2026-01-05T14:30:00"}, "offset"),
        (CALL | {"underlying": "\x1b[2J"}, "printable"),
        ([CALL, CALL | {"strike": "x"}], r"\$\[1\]\.strike"),
    ],
)
def test_a_refusal_names_its_cause(message, cause):
    with pytest.raises(InputError, match=cause):
        decode(message)


@seeded
@given(st.lists(quotes, max_size=40))
@pytest.mark.slow
def test_decodes_what_was_encoded(batch):
    assert decode(encode_quotes(batch)) == batch


@seeded
@given(st.lists(quotes, max_size=3), st.sampled_from(list(FEEDS)))
@pytest.mark.slow
def test_no_mapping_touches_quotes_that_are_marked_as_mapped(batch, name):
    assert decode(encode_quotes(batch, mapped=True), FEEDS[name][0]) == batch


@seeded
@given(
    st.lists(quotes, max_size=5), st.integers(0, 5), st.sampled_from([None, 1, [], {}, CALL | {"bid": "x"}])
)
@pytest.mark.slow
def test_one_bad_element_leaves_the_others_as_they_are(batch, position, bad):
    elements = [json.loads(encode_quotes([quote])) for quote in batch]
    elements.insert(position, bad)
    faults = []
    decoded = Decoder(FeedSettings()).decode(json.dumps(elements).encode(), "q", lambda *f: faults.append(f))
    withdrawn = [Quote("UG", "call", 1.78)] if bad == CALL | {"bid": "x"} else []
    assert decoded == batch[:position] + withdrawn + batch[position:]
    [(fault, topic)] = faults
    assert f"`$[{min(position, len(batch))}]" in str(fault) and topic == "q"


@seeded
@given(
    st.lists(st.tuples(st.booleans(), text_with_brackets), min_size=MAX_NESTING - 4, max_size=MAX_NESTING + 2)
)
def test_the_nesting_limit_is_exact_whatever_the_strings_hold(levels):
    note = None
    for is_array, text in levels:
        note = [text, note] if is_array else {text: note}
    if len(levels) + 1 <= MAX_NESTING:
        assert len(decode(CALL | {"note": note})) == 1
    else:
        with pytest.raises(InputError, match="levels deep"):
            decode(CALL | {"note": note})


def test_a_snapshot_of_50_000_quotes_is_within_the_limits():
    full = {"expiry": "2027-05-14", "bid_size": 100, "ask_size": 250, "ts": "2026-01-05T14:30:00.123456789Z"}
    snapshot = [CALL | full | {"strike": n / 7, "bid": 1 / 3, "ask": 2 / 3} for n in range(50_000)]
    assert len(decode(json.dumps(snapshot, indent=4).encode())) == 50_000


@pytest.mark.parametrize("feed", [FeedSettings(), FeedSettings(preset="deribit")])
def test_messages_beyond_the_limits_are_refused(feed):
    with pytest.raises(InputError, match="bytes"):
        decode(json.dumps(CALL).encode().ljust(MAX_MESSAGE_BYTES + 1), feed)
    with pytest.raises(InputError, match="objects and arrays"):
        decode([{}] * MAX_OBJECTS, feed)
    with pytest.raises(InputError, match="closes more"):
        decode(b"[" * 40 + b'"]",' * (MAX_OBJECTS + 1), feed)
    with pytest.raises(InputError, match="levels deep"):
        decode(b"[" * 100_000, feed)
    with pytest.raises(InputError, match="an array of 500,000 values"):
        decode([0] * (MAX_OBJECTS + 1), feed)


def test_a_short_fuzz_reaches_every_feed_and_raises_nothing():
    outcomes = set(islice(fuzz(seed=1), 10_000))
    assert outcomes >= {(name, outcome) for name in FEEDS for outcome in ("accepted", "in part", "refused")}
