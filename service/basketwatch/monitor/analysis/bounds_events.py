"""One expiry's bounds as an event, whenever they differ from the last that were sent."""

from collections.abc import Iterator

import numpy as np

from basketwatch.market.events import BoundsData, BoundsEvent, TargetBounds, subject
from basketwatch.market.times import format_time
from basketwatch.monitor.analysis.analysis import Analysis
from basketwatch.monitor.analysis.targets import Option
from basketwatch.trades.checks import tolerance


class BoundsEvents:
    def __init__(self, analysis: Analysis, ids: Iterator[str]) -> None:
        self._analysis = analysis
        self._ids = ids
        book = analysis.book
        self._subject = subject(book.name, analysis.expiry)
        self._noise = min((tolerance(book, target.underlying) for target in book.targets), default=0.0) / 1e4
        self._options: list[Option] = []
        self._columns: tuple[tuple[object, ...], ...] = ((), (), ())
        self._sent = np.empty((0, 2))

    def next(self, now: int, seq: int) -> BoundsEvent | None:
        analysis = self._analysis
        options, bounds = analysis.bounds()
        if options != self._options:
            self._options, self._columns = options, tuple(zip(*options, strict=True)) or ((), (), ())
        elif not options or (moves := np.abs(bounds - self._sent)).item(moves.argmax()) <= self._noise:
            return None
        self._sent = bounds
        data = BoundsData(
            book=analysis.book.name,
            expiry=analysis.expiry,
            discount=analysis.prices.discount.factor,
            seq=seq,
            targets=tuple(map(TargetBounds, *self._columns, *bounds.T.tolist())),
        )
        return BoundsEvent(id=next(self._ids), subject=self._subject, time=format_time(now), data=data)
