"""Files as one snapshot of the market, for `bounds` and `init`, with an account of every row."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from functools import lru_cache
from unicodedata import normalize

from msgspec import Struct, field

from basketwatch.market.errors import InputError
from basketwatch.market.quote import Quote
from basketwatch.market.times import day_of, parse_time
from basketwatch.sources.collector import collector_paused
from basketwatch.sources.decoding.coin import ChainKey, CoinQuote, newest_prices
from basketwatch.sources.decoding.malformed import MalformedQuote
from basketwatch.sources.decoding.mapping import FeedSettings, Preset
from basketwatch.sources.decoding.translator import NOT_AN_OPTION
from basketwatch.sources.files.dead_rows import EXPIRED, OLDEST_QUOTE, STALE, UNTRADED, time_of_the_rest
from basketwatch.sources.files.entries import Entry
from basketwatch.sources.files.formats import read_entries
from basketwatch.sources.files.options import FileOptions, Unsettled, with_remedy
from basketwatch.sources.files.scale import scale_fault
from basketwatch.sources.files.specs import PRESET_SPECS, Spec
from basketwatch.sources.files.text import Source, located, name_of

_EMPTY = "with neither a bid nor an ask"
_AS_PRESET = {"deribit": "read as Deribit's JSON", "polygon": "read as Polygon's JSON"}
_MIXED = "of futures that share a name"
_PART_THEM = (
    "give each an underlying of its own, such as CLM7; or the type forward, if it ends with its options. "
    "Until then, any trade across its expiries may be false"
)
_REPLACED = "replaced by a later quote on the same contract"
_MAY_BE_QUOTES = {NOT_AN_OPTION: "without an option's symbol, such as futures"}
_MAY_BE_QUOTES |= {why: why for why in ("malformed", _MIXED, STALE, UNTRADED, EXPIRED)}


class Tally(Struct):
    """What became of one file's quotes."""

    name: str
    rows: int = 0
    used: int = 0
    crossed: int = 0
    unused: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = {}
    doubts: dict[str, None] = {}
    decisions: dict[str, None] = {}
    has_effect: bool = False

    def skip(self, reason: str, entry: Entry, detail: str = "") -> None:
        self.unused[reason] += 1
        if reason not in self.examples:
            self.examples[reason] = entry.place + detail

    def reasons(self) -> list[str]:
        return [f"{n:,} {why} (first at {self.examples[why]})" for why, n in self.unused.most_common()]

    def report(self) -> list[str]:
        total = self.used + self.unused.total()
        unit = "rows" if total == self.rows else f"quotes in {self.rows:,} rows" if self.rows else "quotes"
        crossed = [f"{self.crossed:,} of those used are crossed, and will be excluded"] * bool(self.crossed)
        details = (f"  {line}" for line in self.reasons() + crossed)
        return [f"{self.name}: used {self.used:,} of {total:,} {unit}", *details]


class QuoteFiles(Struct):
    quotes: list[Quote] = []
    """The last quote on each contract, unless that withdrew it. Crossed ones are among them."""
    tallies: list[Tally] = []
    presets: set[Preset] = set()
    """The vendors' formats that were recognised without being configured."""
    coin_prices: dict[ChainKey, float] = {}
    """The price at which each underlying's premiums were converted, by expiry."""
    quote_date: date | None = None
    """The day of the quotes, if a column gives it."""
    specs: dict[str, Counter[Spec]] = {}
    """By underlying, how many options say what. Those replaced or empty count too: they are still listed."""

    def passed_over(self) -> list[str]:
        """The rows that may have been quotes, and were not used."""
        unused = sum((tally.unused for tally in self.tallies), Counter[str]())
        counted = ((unused[why], words) for why, words in _MAY_BE_QUOTES.items() if unused[why])
        return [f"{count:,} {'row' if count == 1 else 'rows'} {words}" for count, words in counted]

    def decisions(self) -> list[str]:
        """Lines that say how each file was read: its format, its columns and its units."""
        return [f"{tally.name}: {said}" for tally in self.tallies for said in tally.decisions if said]

    def report(self) -> list[str]:
        """Lines that say how many rows were used, and why the others were not."""
        prices = sorted({(coin, price) for (coin, _), price in self.coin_prices.items()})
        converted = [f"premiums in {coin} were converted at {price:,.10g}" for coin, price in prices]
        warnings = [f"warning: {doubt}" for doubt in self._doubts()]
        return [line for tally in self.tallies for line in tally.report()] + converted + warnings

    def _doubts(self) -> Iterator[str]:
        yield from (f"{tally.name}: {doubt}" for tally in self.tallies for doubt in tally.doubts)
        spellings: dict[str, list[str]] = {}
        for name in sorted({quote.underlying for quote in self.quotes}):
            spellings.setdefault(normalize("NFKC", name).casefold().strip(" ."), []).append(name)
        for names in spellings.values():
            if len(names) > 1:
                yield f"{' and '.join(map(ascii, names))} are taken as different underlyings"
        times = [parse_time(ts) for ts in {quote.ts for quote in self.quotes} if ts is not None]
        if times and max(times) - min(times) >= OLDEST_QUOTE:
            first, last = day_of(min(times)), day_of(max(times))
            yield f"the quotes were made from {first} to {last}, so they may never have stood together"


class _Held(Struct, gc=False):
    quote: Quote
    reading: Quote | CoinQuote
    tally: Tally
    entry: Entry
    time: int | None
    is_malformed: bool
    """It stands in for a malformed quote, which has been counted."""

    def skip(self, reason: str) -> None:
        if not self.is_malformed:
            self.tally.skip(reason, self.entry)


def read_quotes(paths: Iterable[Source], options: FileOptions, feed: FeedSettings) -> QuoteFiles:
    """Later quotes replace earlier ones, within a file and from one file to the next."""
    snapshot = _Snapshot(options)
    with collector_paused():
        for path in paths:
            snapshot.add(path, read_entries(path, options, feed))
        return snapshot.finish()


class _Snapshot:
    def __init__(self, options: FileOptions) -> None:
        self._options, self._files = options, QuoteFiles()
        self._held: dict[tuple[date | None, str, str, float | None], _Held] = {}
        self._specs: defaultdict[str, Counter[Spec]] = defaultdict(Counter)
        self._repeats: list[tuple[_Held, _Held]] = []
        self._is_stream = False

    def add(self, path: Source, entries: Iterable[Entry]) -> None:
        files = self._files
        files.tallies.append(tally := Tally(name_of(path)))
        self._repeats, self._is_stream = [], False
        after_gap, time_of = False, lru_cache(64)(parse_time)
        for entry in entries:
            tally.rows += entry.is_row
            if entry.doubts or entry.decision:
                tally.doubts |= dict.fromkeys(entry.doubts)
                tally.decisions[entry.decision] = None
            if entry.preset:
                files.presets.add(entry.preset)
                tally.decisions[_AS_PRESET[entry.preset]] = None
            if entry.quote_date:
                files.quote_date = max(entry.quote_date, files.quote_date or date.min)
            after_gap = after_gap or entry.feed_lost
            for position, reading in enumerate(entry.readings, 1):
                if isinstance(reading, str):
                    tally.skip(reading, entry)
                    continue
                if is_malformed := isinstance(reading, InputError):
                    self._skip_malformed(tally, entry, position, reading)
                    if not isinstance(reading, MalformedQuote):
                        continue
                    reading = reading.withdrawal
                elif after_gap:  # a gap that nothing follows leaves the last market that was seen
                    self._void(tally)
                    after_gap = False
                quote = reading if isinstance(reading, Quote) else reading.quote
                time = None if quote.ts is None else time_of(quote.ts)
                self._hold(_Held(quote, reading, tally, entry, time, is_malformed))
                if quote.strike is not None and not is_malformed:
                    spec = entry.specs[position - 1] if entry.specs else PRESET_SPECS[entry.preset]
                    self._specs[quote.underlying][spec] += 1
        if not (self._is_stream or self._options.keep_last):
            self._check_one_chain(tally)
        if not self._options.keep_stale:
            self._drop_stale(tally)

    def _skip_malformed(self, tally: Tally, entry: Entry, position: int, fault: InputError) -> None:
        which = f", quote {position}" * (len(entry.readings) > 1 and not entry.is_row)
        # A recording keeps what the feed sent, and `run` would have gone on too.
        may_skip = self._options.skip_bad_rows or entry.received is not None
        if isinstance(fault, Unsettled) or not may_skip:
            raise located(tally.name, entry.place + which, with_remedy(fault))
        tally.skip("malformed", entry, f"{which}: {fault}")

    def _hold(self, new: _Held) -> None:
        quote = new.quote
        key = (None if quote.type == "spot" else quote.expiry, quote.underlying, quote.type, quote.strike)
        old = self._held.get(key)
        if not new.tally.has_effect:
            new.tally.has_effect = not quote.withdrawn or (old is not None and not old.quote.withdrawn)
        if old is not None:
            if old.time is None or new.time is None or old.time == new.time:
                is_one_table = old.entry is new.entry or (old.tally is new.tally and new.entry.is_row)
                if is_one_table and (old.quote.bid, old.quote.ask) != (quote.bid, quote.ask):
                    self._repeats.append((old, new))
            else:
                self._is_stream |= old.tally is new.tally
                if new.time < old.time:
                    old, new = new, old
            old.skip(_EMPTY if old.quote.withdrawn else _REPLACED)
        self._held[key] = new

    def _void(self, tally: Tally) -> None:
        for key in [key for key, held in self._held.items() if held.tally is tally]:
            self._held.pop(key).skip("from before a gap in the feed")

    def _drop_stale(self, tally: Tally) -> None:
        live = ((key, held) for key, held in self._held.items() if not held.quote.withdrawn)
        times = {key: held.time for key, held in live if held.tally is tally and held.time}
        oldest = time_of_the_rest(times.values()) - OLDEST_QUOTE
        for key in (key for key, time in times.items() if time < oldest):
            self._held.pop(key).skip(STALE)

    def _check_one_chain(self, tally: Tally) -> None:
        """A few repeats are corrections. Many are several expiries, days or underlyings run together."""
        repeated = len({(old.quote.expiry, old.quote.contract) for old, _ in self._repeats})
        contracts = sum(held.tally is tally for held in self._held.values())
        if repeated >= max(3, contracts / 4):
            old, new = self._repeats[0]
            raise located(
                tally.name,
                new.entry.place,
                f"{new.quote.contract} was quoted at {old.entry.place} already, and {repeated - 1:,} more "
                "contracts repeat, as if the file mixed expiries, days or underlyings: name the column that "
                "tells them apart, as in --column expiry=HEADING, or give --keep-last",
            )

    def _check_one_venue(self) -> None:
        """A table keeps its own venues apart, but cannot know of another's."""
        for name, specs in self._specs.items():
            venues = {s.exchange for s in specs if s.exchange and not (s.venue and s.venue.market == "us")}
            if len(venues) > 1:
                cure = "read them apart; or, if they are one market, give --column exchange=none"
                raise InputError(f"the files quote {name} on {' and '.join(sorted(venues))}: {cure}")

    def _drop_mixed_futures(self) -> None:
        """A future serves every expiry, so of several months under one name, any would be the wrong one."""
        futures = {key: held for key, held in self._held.items() if held.quote.type == "future"}
        months = Counter(held.quote.underlying for held in futures.values())
        for key, held in futures.items():
            if months[name := held.quote.underlying] > 1:
                self._held.pop(key).skip(_MIXED)
                held.tally.doubts[f"{name} has futures of several months: {_PART_THEM}"] = None

    def finish(self) -> QuoteFiles:
        self._check_one_venue()
        self._drop_mixed_futures()
        prices = newest_prices(h.reading for h in self._held.values() if isinstance(h.reading, CoinQuote))
        files = self._files
        for held in self._held.values():
            quote, reading, tally = held.quote, held.reading, held.tally
            if quote.withdrawn:
                held.skip(_EMPTY)
                continue
            if isinstance(reading, CoinQuote):
                try:
                    quote = reading.at(prices.get(reading.chain))
                except InputError as error:
                    raise located(tally.name, held.entry.place, error) from None
                files.coin_prices[reading.chain] = prices[reading.chain]
            files.quotes.append(quote)
            tally.used += 1
            tally.crossed += quote.crossed
        for tally in files.tallies:
            if not (tally.has_effect and files.quotes):
                raise InputError(f"{tally.name}: no usable quote: {_why_none(tally)}")
        if not self._options.states_units and (fault := scale_fault(files.quotes, files.coin_prices)):
            raise InputError(f"{', '.join(tally.name for tally in files.tallies)}: {fault}")
        files.specs = dict(self._specs)
        return files


def _why_none(tally: Tally) -> str:
    if tally.unused.keys() != {_EMPTY}:
        return "; ".join(tally.reasons()) or "the file holds none"
    closed = " above 0. Was it saved while the market was closed? Save it again while it is open."
    why = "".join(f"; {doubt}" for doubt in tally.doubts) or closed
    return f"none of its {tally.unused[_EMPTY]:,} has a bid or an ask{why}"
