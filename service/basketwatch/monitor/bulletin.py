"""One expiry's bounds as plain numbers: for bounds events, and for the live page."""

import math
from collections.abc import Iterator

import numpy as np

from basketwatch.bounds.space import Floats, Ints
from basketwatch.market.times import format_time
from basketwatch.monitor.analysis import Analysis
from basketwatch.monitor.events import BoundsData, BoundsEvent, TargetBounds, subject
from basketwatch.monitor.proofs import tolerance
from basketwatch.monitor.results import BookView, TargetView


class Bulletin:
    def __init__(self, analysis: Analysis, ids: Iterator[str]) -> None:
        self._analysis = analysis
        self._ids = ids
        book = analysis.book
        self._subject = subject(book.name, analysis.expiry)
        self._noise = min((tolerance(book, target.underlying) for target in book.targets), default=0.0) / 1e4
        self._outer: Floats | None = None
        self._factor = 0.0
        self._listed: Ints | None = None
        self._published = np.empty(0)

    def event(self, now: int, seq: int) -> BoundsEvent | None:
        """The bounds, if any has changed since the last event."""
        analysis = self._analysis
        route, listed, factor = (
            analysis.solver.route,
            analysis.targets.listed,
            analysis.screen.discount.factor,
        )
        if route is None or (
            route.outer is self._outer and listed is self._listed and factor == self._factor
        ):
            return None
        relisted = listed is not self._listed
        if relisted:
            self._listed = listed
            self._goals = np.concatenate([2 * listed, 2 * listed + 1])
            self._options = [analysis.targets.option(number) for number in listed.tolist()]
            self._columns = tuple(zip(*self._options, strict=True)) or ((), (), ())
        if relisted or factor != self._factor:
            self._factor, self._signs = factor, np.repeat([factor, -factor], len(listed))
        self._outer = route.outer
        values = self._outer[self._goals] * self._signs + 0.0
        if not len(values) and not len(self._published):
            return None
        if not relisted and np.abs(values - self._published).max() <= self._noise:
            return None
        self._published = values
        numbers, count = values.tolist(), len(listed)
        targets = tuple(map(TargetBounds, *self._columns, numbers[:count], numbers[count:]))
        data = BoundsData(
            book=analysis.book.name, expiry=analysis.expiry, discount=factor, seq=seq, targets=targets
        )
        return BoundsEvent(id=next(self._ids), subject=self._subject, time=format_time(now), data=data)

    def gap(self) -> float | None:
        route = self._analysis.solver.route
        if route is None or (gap := route.gap) == math.inf:
            return None
        return max(gap, 0.0) * self._analysis.screen.discount.factor

    def view(self) -> BookView:
        analysis = self._analysis
        route, screen, targets = analysis.solver.route, analysis.screen, analysis.targets
        rows = []
        if route is not None:
            values = (route.outer * screen.discount.factor).tolist()
            for number in targets.listed.tolist():
                bid, ask = screen.prices(targets.contracts[number])
                lower, upper = values[2 * number] + 0.0, 0.0 - values[2 * number + 1]
                rows.append(TargetView(*targets.option(number), bid, ask, lower, upper))
        return BookView(
            book=analysis.book.name,
            expiry=analysis.expiry,
            discount=screen.discount.factor,
            quotes=len(screen.quotes),
            gap=self.gap(),
            targets=tuple(rows),
            warnings=tuple(analysis.warnings()),
        )
