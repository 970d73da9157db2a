"""The box that prices end in, and each underlying as a direction in it."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from basketwatch.market.book import Book
from basketwatch.market.contract import Contract

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Points = tuple[Floats, Floats]
"""A distribution: prices, with a row for each point, and the points' probabilities."""
FEW_ASSETS = 4
"""On no more than these, all the vertices of a book's kinks can be listed."""
_BLOCK = 256


class Space:
    """Points are arrays with one price for each of `axes`.

    An axis is normally an asset. A watched basket is the one axis of the space in which its own
    quotes are checked against each other.
    """

    def __init__(self, book: Book, axes: Iterable[str]) -> None:
        self._book = book
        self.axes = {name: axis for axis, name in enumerate(axes)}
        self.low, self.high = np.array([book.price_range(name) for name in self.axes], float).reshape(-1, 2).T
        self._weights: dict[str, Floats] = {}

    def weights(self, underlying: str) -> Floats:
        if underlying not in self._weights:
            weights = np.zeros(len(self.axes))
            parts = {underlying: 1.0} if underlying in self.axes else self._book.weights(underlying)
            weights[[self.axes[name] for name in parts]] = list(parts.values())
            self._weights[underlying] = weights
        return self._weights[underlying]

    def span(self, underlying: str) -> float:
        """The width of an underlying's range. Tolerances are fractions of it, so that scale never matters."""
        return float(np.abs(self.weights(underlying)) @ (self.high - self.low))


def reach(normals: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The least and greatest value of each `normal · x` in a box."""
    up, down = np.maximum(normals, 0), np.minimum(normals, 0)
    return up @ low + down @ high, up @ high + down @ low


class Claims(NamedTuple):
    """Payoffs `max(normal · x - strike, floor)`, one a row.

    A put is a call with its normal and strike negated, and a forward has no floor.
    """

    normals: Floats
    strikes: Floats
    floors: Floats

    @classmethod
    def of(cls, space: Space, contracts: Sequence[Contract]) -> "Claims":
        signs = np.array([-1.0 if contract.type == "put" else 1.0 for contract in contracts])
        weights = np.array([space.weights(contract.underlying) for contract in contracts])
        return cls(
            weights.reshape(len(contracts), len(space.axes)) * signs[:, None],
            np.array([contract.strike or 0.0 for contract in contracts]) * signs,
            np.array([-np.inf if contract.strike is None else 0.0 for contract in contracts]),
        )

    def joined(self, other: "Claims") -> "Claims":
        return Claims(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))

    def take(self, rows: Ints | slice) -> "Claims":
        return Claims(self.normals[rows], self.strikes[rows], self.floors[rows])

    def at(self, points: Floats) -> Floats:
        """What each claim (a column) pays at each point (a row)."""
        # On one axis, a product of matrices takes several times as long.
        payoffs = points * self.normals.T if points.shape[1:] == (1,) else points @ self.normals.T
        payoffs -= self.strikes
        return np.maximum(payoffs, self.floors, out=payoffs)

    def expected(self, points: Floats, probabilities: Floats) -> Floats:
        """A block of points at a time, as `at` on them all may not fit in memory."""
        blocks = (slice(start, start + _BLOCK) for start in range(0, len(points), _BLOCK))
        return sum((probabilities[b] @ self.at(points[b]) for b in blocks), np.zeros(len(self.strikes)))

    def extremes(self, space: Space) -> tuple[Floats, Floats]:
        least, most = reach(self.normals, space.low, space.high)
        return np.maximum(least - self.strikes, self.floors), np.maximum(most - self.strikes, self.floors)
