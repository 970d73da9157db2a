"""The options that one expiry watches, and the bound beyond which each one's quote is a breach."""

from collections.abc import Iterable

import numpy as np

from basketwatch.bounds.space import Ints
from basketwatch.market.book import Book
from basketwatch.market.contract import Contract, OptionType
from basketwatch.monitor.proofs import tolerance
from basketwatch.monitor.screen import Screen


class Targets:
    """Targets keep their number for good. One that was found by its quote is listed only while it has one."""

    def __init__(self, book: Book, screen: Screen) -> None:
        self._screen = screen
        self._tolerances = {target.underlying: tolerance(book, target.underlying) for target in book.targets}
        self._open_ended: dict[str, dict[OptionType, None]] = {}
        for target in book.targets:
            if target.strikes is None:
                self._open_ended.setdefault(target.underlying, {}).update(dict.fromkeys(target.types))
        self._named = dict.fromkeys(
            Contract(target.underlying, kind, strike + 0.0)
            for target in book.targets
            for strike in target.strikes or ()
            for kind in target.types
        )
        self.contracts: list[Contract] = []
        self.numbers: dict[Contract, int] = {}
        self.thresholds = np.empty(0)
        """By goal, as paid at expiry. A proven floor above it is a breach."""
        self._unannounced = list(self._named)
        self._quoted: set[tuple[str, float]] = set()
        self._listed: Ints | None = None

    def follow(self, contracts: Iterable[Contract], min_edge: float) -> tuple[list[Contract], bool]:
        """Take in these contracts' quotes. Returns the new targets, and whether any target was touched."""
        ours = [c for c in contracts if c.underlying in self._tolerances]
        if not ours and not self._unannounced:
            return [], False
        found, self._unannounced = self._unannounced, []
        for underlying, _, strike in ours:
            if strike is not None and underlying in self._open_ended:
                found += self._discover(underlying, strike)
        new = [contract for contract in dict.fromkeys(found) if contract not in self.numbers]
        if new:
            self.numbers.update(
                (contract, number) for number, contract in enumerate(new, len(self.contracts))
            )
            self.contracts += new
            self.thresholds = np.append(self.thresholds, np.full(2 * len(new), np.inf))
            self._listed = None
        for contract in ours:
            if (number := self.numbers.get(contract)) is not None:
                bid, ask = self._screen.prices(contract)
                margin, factor = (
                    least_edge(min_edge, self._tolerances[contract.underlying]),
                    self._screen.discount.factor,
                )
                self.thresholds[2 * number] = np.inf if ask is None else (ask + margin) / factor
                self.thresholds[2 * number + 1] = np.inf if bid is None else (margin - bid) / factor
        return new, True

    def _discover(self, underlying: str, strike: float) -> list[Contract]:
        quotes = self._screen.quotes
        quoted = (underlying, "call", strike) in quotes or (underlying, "put", strike) in quotes
        if quoted == ((underlying, strike) in self._quoted):
            return []
        self._quoted ^= {(underlying, strike)}
        self._listed = None
        return [Contract(underlying, kind, strike) for kind in self._open_ended[underlying]]

    @property
    def listed(self) -> Ints:
        """The numbers of the targets to report, by underlying and strike. A change makes a new array."""
        if self._listed is None:
            places = {underlying: place for place, underlying in enumerate(self._tolerances)}
            shown = [
                (places[contract.underlying], contract.strike, contract.type, number)
                for number, contract in enumerate(self.contracts)
                if contract in self._named
                or (contract[::2] in self._quoted and contract.type in self._open_ended[contract.underlying])
            ]
            self._listed = np.array([number for *_, number in sorted(shown)], np.intp)
        return self._listed

    def option(self, number: int) -> tuple[str, OptionType, float]:
        underlying, kind, strike = self.contracts[number]
        return underlying, "put" if kind == "put" else "call", strike or 0.0


def least_edge(min_edge: float, tolerance: float) -> float:
    """What an edge must exceed. One that equals `min_edge` but for rounding does not."""
    return max(min_edge + tolerance / 1000, tolerance)
