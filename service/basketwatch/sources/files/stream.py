"""A file as a stream of messages, for `replay` and `publish`."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from basketwatch.market.errors import InputError
from basketwatch.market.message import Message
from basketwatch.market.quote import Quote
from basketwatch.market.times import parse_time
from basketwatch.sources.decoding.coin import CoinChains, CoinQuote
from basketwatch.sources.decoding.mapping import FeedSettings
from basketwatch.sources.files.entries import Entry
from basketwatch.sources.files.formats import read_entries
from basketwatch.sources.files.options import FileOptions, Unsettled
from basketwatch.sources.files.text import Source, located


def read_messages(
    path: Source,
    options: FileOptions,
    feed: FeedSettings,
    on_invalid: Callable[[InputError], None],
    passed_over: Counter[str] | None = None,
) -> Iterator[Message]:
    """A malformed message goes to `on_invalid`, whole. A table's malformed row makes it a bad file.

    `passed_over` counts, by reason, the rows and records that are no quotes.
    """
    passed_over = Counter() if passed_over is None else passed_over
    entries = read_entries(path, options, feed, as_live=True)
    coins = CoinChains()
    for entry in _rows_together(path, entries, options, on_invalid, passed_over):
        quotes: Any = entry.readings
        if entry.feed_lost:
            coins.clear()
        if not (len(quotes) == 1 and type(quotes[0]) is Quote):  # as nearly every message is
            try:
                quotes = coins.convert(_quotes(entry, passed_over), entry.received)
            except Unsettled as error:
                raise located(path, entry.place, error) from None
            except InputError as error:
                on_invalid(located(path, entry.place, error))
                continue
        if quotes or entry.feed_lost or entry.received is not None:
            yield Message(quotes, entry.line, entry.received, entry.retained, entry.feed_lost)


def _quotes(entry: Entry, passed_over: Counter[str]) -> list[Quote | CoinQuote]:
    for reading in entry.readings:
        if isinstance(reading, InputError):
            raise reading
    passed_over.update(reading for reading in entry.readings if isinstance(reading, str))
    return [reading for reading in entry.readings if isinstance(reading, Quote | CoinQuote)]


def _rows_together(
    path: Source,
    entries: Iterable[Entry],
    options: FileOptions,
    on_invalid: Callable[[InputError], None],
    passed_over: Counter[str],
) -> Iterator[Entry]:
    """Rows make one message, until a contract comes again: a snapshot is applied whole.

    From then on the table is a stream, and only rows of the same time go together.
    """
    rows: list[tuple[int, Quote | CoinQuote]] = []
    for entry in entries:
        if not entry.is_row:
            if rows:
                yield from _grouped(rows)
                rows = []
            yield entry
            continue
        try:
            rows += ((entry.line, quote) for quote in _quotes(entry, passed_over))
        except InputError as error:
            if isinstance(error, Unsettled) or not options.skip_bad_rows:
                raise located(path, entry.place, error) from None
            on_invalid(located(path, entry.place, error))
    yield from _grouped(rows)


def _grouped(rows: list[tuple[int, Quote | CoinQuote]]) -> Iterator[Entry]:
    quotes = [reading if isinstance(reading, Quote) else reading.quote for _, reading in rows]
    is_snapshot = len({(quote.expiry, quote.contract) for quote in quotes}) == len(quotes)
    group: list[Quote | CoinQuote] = []
    contracts: set[object] = set()
    last_line, last_time = 0, None
    for (line, reading), quote in zip(rows, quotes, strict=True):
        time = None if is_snapshot or quote.ts is None else parse_time(quote.ts)
        if group and (time != last_time or (quote.expiry, quote.contract) in contracts):
            yield Entry(last_line, group)
            group, contracts = [], set()
        group.append(reading)
        contracts.add((quote.expiry, quote.contract))
        last_line, last_time = line, time
    if group:
        yield Entry(last_line, group)
