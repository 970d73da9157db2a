"""One underlying's chains by date, each with the asks that are worth buying for it."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from datetime import date

import numpy as np

from basketwatch.bounds.space import Floats
from basketwatch.market.contract import Contract
from basketwatch.monitor.dates.cheapest_asks import IS_LATER, IS_PUT, NO_ASKS, SLOT, STRIKE
from basketwatch.monitor.quotes.table import Chain, QuoteRow

SPARE_CHAINS, SPARE_STRIKES = 4, 3

CheapestAsks = Callable[[Floats, Floats, Floats, Floats, Floats], tuple[int, bool, bool]]


class Rung:
    def __init__(self, chain: Chain, day: date) -> None:
        self.chain, self.day = chain, day
        self.place = self.laid_out = 0
        self.options, self.hull = NO_ASKS[:, :3].copy(), NO_ASKS


class Strip:
    """A European underlying's hulls stay empty, as none of its options can be exercised early.

    If it `settles_early` in the day, its own asks cannot stand in for later ones in every trade of that day.
    """

    def __init__(self, is_american: bool, settles_early: bool, cheapest_asks: CheapestAsks) -> None:
        self._is_american, self.settles_early, self._cheapest_asks = is_american, settles_early, cheapest_asks
        self.last_day = date.max
        """When its future ends. A chain that expires later is on another, and is kept apart."""
        self.rungs: list[Rung] = []
        self._rows: dict[float, QuoteRow] = {}

    def add(self, chain: Chain) -> Rung:
        rung = Rung(chain, chain.expiry or date.min)
        self.rungs.insert(self.place_of(rung.day), rung)
        for place, each in enumerate(self.rungs):
            each.place = place
        return rung

    def place_of(self, day: date) -> int:
        """Of the first chain that expires then or later."""
        return bisect_left(self.rungs, day, key=lambda rung: rung.day)

    def has(self, day: date) -> bool:
        return (place := self.place_of(day)) < len(self.rungs) and self.rungs[place].day == day

    def follow(self, quoted: Iterable[Rung], shown: Floats) -> Iterator[tuple[Rung, bool]]:
        """Each rung whose hull has changed, and whether its later asks have.

        It goes back from the last that was quoted, and stops where a change does.
        """
        rungs, places = self.rungs, sorted([rung.place for rung in quoted]) if self._is_american else []
        while places:
            rung = rungs[place := places.pop()]
            if rung.laid_out < len(rung.chain.rows):
                self._lay_out(rung)
            later = self._hull_at(place + 1)
            hull = np.empty((len(rung.options) + len(later), 5))
            size, differs, later_differ = self._cheapest_asks(rung.options, later, shown, rung.hull, hull)
            rung.hull = hull[:size]
            if differs or later_differ:
                yield rung, later_differ
                if place and not (places and places[-1] == place - 1):
                    places.append(place - 1)

    def covers(self, day: date) -> list[QuoteRow]:
        """The later asks that are worth buying for a date, on which it need have no chain."""
        place, is_listed = self.place_of(day), self.has(day)
        if is_listed and not self.settles_early:
            slots = (hull := self.rungs[place].hull)[:, SLOT][hull[:, IS_LATER] > 0]
        else:
            slots = self._hull_at(place + is_listed)[:, SLOT]
        return [self._rows[slot] for slot in slots.tolist()]

    def later_near(self, day: date, are_puts: bool, strikes: list[float]) -> Iterator[Contract]:
        """In the next few chains, from a little below these strikes to a little above."""
        low, high = (-max(strikes), -min(strikes)) if are_puts else (min(strikes), max(strikes))
        later = [rung for rung in self.rungs[self.place_of(day) :] if day < rung.day <= self.last_day]
        for rung in later[:SPARE_CHAINS]:
            options = rung.options[rung.options[:, IS_PUT] == are_puts]
            first, last = options[:, STRIKE].searchsorted(low), options[:, STRIKE].searchsorted(high, "right")
            for slot in options[max(first - SPARE_STRIKES, 0) : last + SPARE_STRIKES, SLOT].tolist():
                yield self._rows[slot].contract

    def best_to_exercise(self) -> list[QuoteRow]:
        """Of all its dates: the call that buys it cheapest, and the put that sells it dearest."""
        hull = self.rungs[0].hull
        corners = {0, int(hull[:, IS_PUT].searchsorted(1.0))} - {len(hull)}
        return [self._rows[hull.item(corner, SLOT)] for corner in corners]

    def _hull_at(self, place: int) -> Floats:
        """For an earlier date."""
        is_ours = place < len(self.rungs) and self.rungs[place].day <= self.last_day
        return self.rungs[place].hull if is_ours else NO_ASKS

    def _lay_out(self, rung: Rung) -> None:
        added: list[float] = []
        for row in rung.chain.rows[rung.laid_out :]:
            if (strike := row.contract.strike) is not None:
                added += (1, -strike, row.slot) if row.contract.type == "put" else (0, strike, row.slot)
                self._rows[row.slot] = row
        options = np.concatenate([rung.options, np.array(added, float).reshape(-1, 3)])
        rung.options = options[np.lexsort((options[:, STRIKE], options[:, IS_PUT]))]
        rung.laid_out = len(rung.chain.rows)
