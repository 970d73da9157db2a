"""The quotes of other dates that bear on each of a book's expiries.

Crude's options end on the 17th, a crack's on the 19th and gasoline's on the 23rd. The 17th takes the cheapest
asks of the other two, as **covers**. The 19th takes gasoline's, and crude's whole chain, since an American
crack option is worth at least what it would be on the 17th.
"""

from bisect import bisect_left, bisect_right, insort
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date

from basketwatch.market.book import Book, families_of
from basketwatch.market.contract import Contract, QuoteSide, first_expiry
from basketwatch.market.quote import Quote
from basketwatch.monitor.dates.at_once import delivered_by, exercised_at_once
from basketwatch.monitor.dates.cheapest_asks import cheapest_asks
from basketwatch.monitor.dates.strip import CheapestAsks, Rung, Strip
from basketwatch.monitor.finding import Finding
from basketwatch.monitor.quotes.table import Chain, QuoteRow, QuoteTable
from basketwatch.trades.moments import Moment, moment_of

News = dict[date | None, set[str]]
"""By expiry, the underlyings on which what it takes has changed."""


@dataclass(eq=False)
class _Family:
    """Underlyings that baskets tie together, and the dates on which any has a chain or a target."""

    names: set[str]
    days: list[date] = field(default_factory=list)
    has_american_target: bool = False
    times: set[Moment] = field(default_factory=set)
    """Of day, at which they settle."""


class OtherDates:
    """`book` has the terms, which a snapshot's table lacks."""

    def __init__(self, book: Book, table: QuoteTable, hull: CheapestAsks = cheapest_asks) -> None:
        self._book, self._table, self._hull = book, table, hull
        self._delivered: dict[str, dict[Contract, float]] = {}
        """By American underlying, the spots or futures that an exercise trades."""
        self._deliverers = defaultdict[str, list[str]](list)
        for name in filter(book.can_exercise_early, book.underlyings):
            self._delivered[name] = {book.outright(a): w for a, w in delivered_by(book, name).items()}
            for contract in self._delivered[name]:
                self._deliverers[contract.underlying].append(name)
        self._at_once: dict[str, Finding] = {}
        self._ends: dict[str, date] = {}
        """Of the futures whose quotes have given one. It outlasts those quotes."""
        self.voidings = 0
        """How often a future's end has shown that covers already given were on another future."""
        self._start()

    def _start(self) -> None:
        self._sweeps, self._families = self._table.sweeps, _families(self._book)
        self._strips: dict[str, Strip] = {}
        self._rungs: dict[Chain, Rung] = {}

    def take(self, chains: Collection[Chain]) -> News:
        """The table has new live quotes in these."""
        if not self._delivered:
            return {}
        news, quoted, exercisable = defaultdict[date | None, set[str]](set), defaultdict(list), set[str]()
        if self._note_ends(chains) or self._sweeps != self._table.sweeps:  # a sweep gives new slots
            for name in self._strips:
                for day in self._families[name].days:
                    news[day].add(name)
            exercisable.update(self._at_once)
            self._start()
            chains = self._table.every_chain()
        for chain in chains:
            if not chain.is_dated:
                exercisable.update(self._deliverers.get(chain.underlying, ()))
            elif chain.rows and (rung := self._rungs.get(chain) or self._add(chain, news)):
                quoted[chain.underlying].append(rung)
        for name, rungs in quoted.items():
            strip, family = self._strips[name], self._families[name]
            has_gaps = len(family.days) > len(strip.rungs)
            for rung, later_differ in strip.follow(rungs, self._table.shown):
                if later_differ:
                    news[rung.day].add(name)
                for day in _gap(family, strip, rung.place) if has_gaps else ():
                    news[day].add(name)
                if not rung.place:
                    exercisable.add(name)
                elif strip.settles_early:
                    news[strip.rungs[rung.place - 1].day].add(name)
            for rung in rungs if has_gaps and family.has_american_target else ():
                for day in _gap(family, strip, rung.place + 1):
                    news[day].add(name)
        for name in exercisable:
            self._try_today(name, news)
        return news

    @property
    def underlyings(self) -> Iterable[str]:
        """Those that may have anything for an expiry."""
        return self._strips

    def rows(self, underlying: str, day: date | None) -> list[QuoteRow]:
        """Those that an expiry takes from the underlying's other dates."""
        strip, family = self._strips.get(underlying), self._families[underlying]
        if strip is None or day is None or not _has(family.days, day):
            return []
        place, rows = strip.place_of(day), strip.covers(day)
        if place and family.has_american_target and day <= strip.last_day and not strip.has(day):
            rows += strip.rungs[place - 1].chain.rows
        return rows

    def quotes(self, day: date | None, underlyings: Iterable[str] | None = None) -> dict[Contract, Quote]:
        names = self.underlyings if underlyings is None else underlyings
        return {row.contract: row.live for name in names for row in self.rows(name, day) if row.live}

    def outlives_its_future(self, contract: Contract) -> bool:
        strip = self._strips.get(contract.underlying)
        return bool(strip and contract.expiry and contract.expiry > strip.last_day)

    def spare_covers(self, day: date | None, sides: Iterable[QuoteSide]) -> Iterator[Contract]:
        """Later options near these. They cost more than the covers, but help an order once those run out."""
        strikes = defaultdict[tuple[str, str], list[float]](list)
        for (name, kind, strike), _ in sides:
            if strike is not None and name in self._delivered:
                strikes[name, kind].append(strike)
        for (name, kind), near in strikes.items():
            if day and (strip := self._strips.get(name)):
                yield from strip.later_near(day, kind == "put", near)

    def at_once(self, day: date | None) -> list[Finding]:
        """The trades in options that are exercised today, which are filed under this expiry."""
        return [finding for finding in self._at_once.values() if first_expiry(finding.legs) == day]

    def _note_ends(self, chains: Iterable[Chain]) -> bool:
        """Whether a future has a new end, which parts its chains in another way than before."""
        rows = (row for chain in chains if not chain.is_dated for row in chain.rows)
        futures = (row.quote if row.ignored else row.live for row in rows)  # ignored, it still ends
        ends = {q.underlying: q.expiry for q in futures if q and q.type == "future" and q.expiry}
        if ends.items() <= self._ends.items():
            return False
        self._ends |= ends
        is_void = False
        for name, strip in self._strips.items():
            before, strip.last_day = strip.last_day, self._last_day(name)
            last = max(self._families[name].days, default=date.min)
            is_void |= before != strip.last_day and min(before, strip.last_day) < last
        self.voidings += is_void
        return is_void

    def _last_day(self, underlying: str) -> date:
        return min(self._ends.get(asset, date.max) for asset in self._book.weights(underlying))

    def _add(self, chain: Chain, news: News) -> Rung | None:
        name, day, family = chain.underlying, chain.expiry, self._families[chain.underlying]
        if (strip := self._strips.get(name)) is None:
            own = moment_of(self._book, name, None)
            is_early = any(moment != own and not moment.is_before(own) for moment in family.times)
            strip = self._strips[name] = Strip(name in self._delivered, is_early, self._hull)
            strip.last_day = self._last_day(name)
        elif (day is None) != (strip.rungs[0].chain.expiry is None):
            return None  # nothing says which of an undated chain and a dated one ends first
        rung = self._rungs[chain] = strip.add(chain)
        if day and not _has(family.days, day):
            insort(family.days, day)
            news[day].update(family.names & self._strips.keys())
        elif day:
            news[day].add(name)
        return rung

    def _try_today(self, name: str, news: News) -> None:
        before, strip = self._at_once.pop(name, None), self._strips.get(name)
        options = [row.contract for row in strip.best_to_exercise()] if strip else []
        if found := exercised_at_once(self._book, options, self._delivered[name], self._table.live):
            self._at_once[name] = found
        for finding in filter(None, (before, found)):
            news[first_expiry(finding.legs)].add(name)


def _has(days: list[date], day: date) -> bool:
    return bisect_left(days, day) < bisect_right(days, day)


def _gap(family: _Family, strip: Strip, place: int) -> list[date]:
    """The family's dates between the chain at this place and the one before it."""
    days, rungs = family.days, strip.rungs
    start = bisect_right(days, rungs[place - 1].day) if place else 0
    return days[start : bisect_left(days, rungs[place].day) if place < len(rungs) else None]


def _families(book: Book) -> dict[str, _Family]:
    families = {name: _Family({name}) for name in book.underlyings}
    for names in families_of(book, book.baskets):
        families |= dict.fromkeys(names, _Family(names))
    for name, family in families.items():
        family.times.add(moment_of(book, name, None))
    for target in book.targets:
        family = families[target.underlying]
        family.has_american_target |= book.can_exercise_early(target.underlying)
        if target.expiry and not _has(family.days, target.expiry):
            insort(family.days, target.expiry)
    return families
