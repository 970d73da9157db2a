import math

from basketwatch.app.playback import LONGEST_PAUSE, Playback
from basketwatch.market.message import Message
from basketwatch.market.quote import Quote
from basketwatch.market.times import SECOND, format_time

T = 1_800_000_000


def message(ts, strike=1, **fields):
    return Message([Quote("A", "call", strike, 1, ts=ts)], 1, **fields)


def pauses(speed, *messages):
    return list(map(Playback(speed).pause_before, messages))


def test_pauses_follow_the_files_clock_over_the_speed():
    messages = [message(ts) for ts in (T, T + 4, None, T + 3, T + 6)]
    assert pauses(2, *messages) == [0, 2, 0, 0, 1]
    assert pauses(math.inf, *messages) == [0] * 5


def test_arrivals_outrank_the_quotes_own_times():
    assert pauses(1, message(T, received=SECOND), message(T + 50, received=3 * SECOND)) == [0, 2]


def test_one_wild_time_neither_stalls_nor_hurries_the_rest():
    assert pauses(1, *map(message, (T, 2 * T, T + 1, T + 2))) == [0, LONGEST_PAUSE, 0, 1]


def test_a_quote_that_is_out_of_order_is_not_made_the_newest_by_its_stamp():
    playback = Playback(1)
    assert [quote.ts for quote in playback.stamped(message(T), 5 * SECOND)] == [format_time(5 * SECOND)]
    assert playback.stamped(message(T - 1), 6 * SECOND) == []
    assert playback.out_of_order == 1


def test_a_recorded_gap_withdraws_what_came_before():
    playback = Playback(1)
    playback.stamped(message(T), 0)
    assert [quote.withdrawn for quote in playback.stamped(Message([], 2, feed_lost=True), 0)] == [True]
    assert playback.standing() == []
