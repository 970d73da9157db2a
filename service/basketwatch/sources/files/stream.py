"""A file as a stream of messages, for `replay` and `publish`."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby, pairwise, repeat
from operator import attrgetter
from typing import Any

from basketwatch.market.errors import InputError
from basketwatch.market.message import Message
from basketwatch.market.quote import Quote
from basketwatch.market.times import parse_time
from basketwatch.sources.decoding.coin import CoinChains
from basketwatch.sources.decoding.malformed import quotes_among
from basketwatch.sources.decoding.mapping import FeedSettings
from basketwatch.sources.files.entries import Entry
from basketwatch.sources.files.formats import read_entries
from basketwatch.sources.files.options import FileOptions, Unsettled, with_remedy
from basketwatch.sources.files.scale import scale_fault
from basketwatch.sources.files.text import Source, located, name_of

_MOST_NOTES = 100
_CONTRACT = attrgetter("expiry", "underlying", "type", "strike")
_OnInvalid = Callable[[InputError], None]


def read_messages(
    path: Source,
    options: FileOptions,
    feed: FeedSettings,
    on_invalid: _OnInvalid,
    passed_over: Counter[str] | None = None,
    on_note: Callable[[str], None] = lambda _: None,
) -> Iterator[Message]:
    """A line with a fault goes to `on_invalid`, and its malformed quotes withdraw their contracts.

    But a malformed row makes a snapshot a bad file. `passed_over` counts, by reason, the rows and records
    that are no quotes. `on_note` is told how the file is read, and each warning about it, once.
    """
    passed_over = Counter() if passed_over is None else passed_over
    entries = _noted(name_of(path), read_entries(path, options, feed, as_live=True), on_note)
    coins = CoinChains()
    for are_rows, run in groupby(entries, attrgetter("is_row")):
        for entry in _batched(path, run, options, on_invalid, passed_over) if are_rows else run:
            quotes: Any = entry.readings
            if entry.feed_lost:
                coins.clear()
            if not (len(quotes) == 1 and type(quotes[0]) is Quote) and {*map(type, quotes)} - {Quote}:
                quotes, faults = _quotes_and_faults(entry, passed_over)
                try:
                    quotes = coins.convert(quotes, entry.received, faults.append)
                except InputError as error:
                    quotes, faults = [], [error]
                if faults:
                    on_invalid(_as_one(path, entry, faults))
                    if not quotes:
                        continue
            if quotes or entry.feed_lost or entry.received is not None:
                yield Message(quotes, entry.line, entry.received, entry.retained, entry.feed_lost)


def _noted(name: str, entries: Iterable[Entry], on_note: Callable[[str], None]) -> Iterator[Entry]:
    said = {f"{name}: "}
    for entry in entries:
        if entry.doubts or entry.decision:
            for note in f"{name}: {entry.decision}", *(f"warning: {name}: {doubt}" for doubt in entry.doubts):
                if note not in said and len(said) < _MOST_NOTES:
                    said.add(note)
                    on_note(note)
        yield entry


def _quotes_and_faults(entry: Entry, passed_over: Counter[str]) -> tuple[Sequence[Any], list[InputError]]:
    passed_over.update(reading for reading in entry.readings if isinstance(reading, str))
    faults: list[InputError] = []
    return quotes_among(entry.readings, faults.append), faults


def _as_one(path: Source, entry: Entry, faults: Sequence[InputError]) -> InputError:
    """Raises a fault that would come again on every line."""
    for fault in faults:
        if isinstance(fault, Unsettled):
            raise located(path, entry.place, fault)
    more = f" (and {len(faults) - 1:,} more on this line)" * (len(faults) > 1)
    return located(path, entry.place, f"{faults[0]}{more}")


def _batched(
    path: Source, rows: Iterable[Entry], options: FileOptions, on_invalid: _OnInvalid, unused: Counter[str]
) -> Iterator[Entry]:
    """Rows make one message, unless a contract comes again: a snapshot is applied whole.

    Otherwise the table is a stream, and only rows of the same time go together.
    """
    lines: list[int] = []
    readings: list[Any] = []
    faulty: list[tuple[Entry, list[InputError], range]] = []
    for row in rows:
        if len(own := row.readings) == 1 and type(own[0]) is Quote:  # as nearly every row is
            lines.append(row.line)
        else:
            own, faults = _quotes_and_faults(row, unused)
            lines += [row.line] * len(own)
            if faults:
                faulty.append((row, faults, range(len(readings), len(lines))))
        readings += own
    quotes = [reading if type(reading) is Quote else reading.quote for reading in readings]
    is_snapshot = next(_message_ends(quotes, repeat(None)), 0) == len(quotes)
    stamps = [None if is_snapshot else quote.ts for quote in quotes]
    for row, faults, positions in faulty:
        if is_snapshot and not options.skip_bad_rows:
            fault = next(reading for reading in row.readings if isinstance(reading, InputError))
            raise located(path, row.place, with_remedy(fault))
        on_invalid(_as_one(path, row, faults))
        for at in positions:
            if at and stamps[at] is None:  # a row whose time is lost goes with the row before
                stamps[at] = stamps[at - 1]
    times = {ts: None if ts is None else parse_time(ts) for ts in set(stamps)}
    for start, end in pairwise([0, *_message_ends(quotes, map(times.get, stamps))]):
        opening = () if start or options.states_units else readings[:end]
        if opening and (cause := scale_fault(q for q in opening if isinstance(q, Quote))):
            raise InputError(f"{name_of(path)}: {cause}")
        yield Entry(lines[end - 1], readings[start:end])


def _message_ends(quotes: Sequence[Quote], times: Iterable[int | None]) -> Iterator[int]:
    """A message ends where the time changes, or before a contract that it holds already."""
    held: set[object] = set()
    now = None
    for position, (contract, time) in enumerate(zip(map(_CONTRACT, quotes), times, strict=False)):
        if held and (time != now or contract in held):
            held.clear()
            yield position
        held.add(contract)
        now = time
    if held:
        yield len(quotes)
