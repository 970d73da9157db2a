"""A stream's own clock, which one wrong timestamp must not carry away."""

from collections import deque
from collections.abc import Iterable, Iterator

from basketwatch.market.message import Message
from basketwatch.market.times import DAY, parse_time
from basketwatch.monitor.quotes.latest import CLOCK_NOISE

WITNESSES = 3
MAX_LOOKAHEAD = 1_000

_Timed = tuple[Message, list[int]]


def clocked(messages: Iterable[Message]) -> Iterator[tuple[Message, int]]:
    """Each message with the time at which it counts as arriving; 0 in a stream without times.

    The clock never goes back, and leaps forward only if the lines that follow bear the leap out.
    """
    source = ((message, _times(message)) for message in messages)
    ahead: deque[_Timed] = deque()
    clock, timeless = 0, False

    def later_times() -> Iterator[int]:
        for place in range(MAX_LOOKAHEAD):
            if place == len(ahead):
                if (following := next(source, None)) is None:
                    return
                ahead.append(following)
            if times := ahead[place][1]:
                yield max(times)

    while timed := (ahead.popleft() if ahead else next(source, None)):
        message, times = timed
        for time in sorted(times, reverse=True) if len(times) > 1 else times:
            if time <= clock + CLOCK_NOISE or message.received or _borne_out(time, times, later_times()):
                clock = max(clock, time)
                break
        if not clock and not timeless:  # lines before the first credible time take that time
            clock = next(later_times(), 0)
            timeless = not clock
        yield message, clock


def _times(message: Message) -> list[int]:
    if message.received is not None:
        return [message.received]
    if len(message.quotes) == 1:
        return [] if (ts := message.quotes[0].ts) is None else [parse_time(ts)]
    return [parse_time(quote.ts) for quote in message.quotes if quote.ts is not None]


def _borne_out(time: int, beside: list[int], later: Iterator[int]) -> bool:
    """One later line that keeps up is proof. Against it, one that lags may just be late, unless by days."""
    lagging = []
    for witness in later:
        if time <= witness + CLOCK_NOISE:
            return True
        lagging.append(witness)
        if len(lagging) == WITNESSES:
            break
    if len(lagging) > 1:
        return False
    return time <= (lagging[0] if lagging else sorted(beside)[(len(beside) - 1) // 2]) + DAY
