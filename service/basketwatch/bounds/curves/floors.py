"""The least that one underlying's options can be worth, for all its strikes at once and without an LP.

At a given forward, parity turns every quote into one on a call. Calls are convex in the strike, so a bid and
an ask beyond it give a line that the call lies above. Each such line is a portfolio, whose value is linear in
the forward. So a lower bound is an LP in two variables, the forward and the price. It is solved by keeping
one line that rises with the forward and one that falls, and swapping in a line that their crossing breaks.
"""

from collections.abc import Sequence

import numpy as np

from basketwatch.bounds.curves.hull import AskHull, Parity
from basketwatch.bounds.references import ASK, BID, CASH, Holdings, References
from basketwatch.bounds.space import Floats, Ints
from basketwatch.bounds.tolerances import FIT
from basketwatch.market.contract import Contract

MAX_SWAPS = 100

_RISING, _FALLING = 0, 1
# Two rows after the references' own, both worth 0: a put at the low end, and a call at the high end.
_LOW, _HIGH = -2, -1
_NO_LINE = -1e200


class Floors:
    """A line is `bid + lever × (bid - ask) + shift`, in calls. Arrays have a row for each of the two lines.

    The lines stay valid through any quote. They are the best only after `solve`, while the hulls are sharp.
    """

    def __init__(self, references: References, hulls: dict[float, AskHull]) -> None:
        self._references = references
        self._hulls = hulls
        self._low, self._high = references.space.low.item(), references.space.high.item()
        self._strikes, self._puts, self._shifts, self._levers = *np.empty((2, 0)), *np.empty((2, 2, 0))
        self._bids, self._asks = np.empty((2, 2, 0), np.intp)
        self._priced: tuple[Floats, Floats, Floats] | None = None

    def __len__(self) -> int:
        return len(self._strikes)

    def add(self, options: Sequence[Contract]) -> None:
        """Each starts from Jensen's bound, or from 0."""
        strikes = np.array([option.strike for option in options], float)
        puts = np.array([option.type == "put" for option in options], bool)
        ends = np.array([np.where(puts, _LOW, _HIGH), np.full(len(puts), _HIGH)])
        shifts = np.array([puts * (self._low - strikes), np.where(puts, 0.0, _NO_LINE)])
        self._strikes, self._puts = np.append(self._strikes, strikes), np.append(self._puts, puts)
        self._bids, self._asks = np.hstack([self._bids, ends]), np.hstack([self._asks, ends])
        self._shifts, self._levers = np.hstack([self._shifts, shifts]), np.hstack([self._levers, 0 * ends])
        self.reprice()

    def reprice(self) -> None:
        """Call this when the limits have changed."""
        self._priced = None

    @property
    def values(self) -> Floats:
        return self._prices()[0]

    def solve(self, options: Ints) -> Ints:
        """Returns those that it could not finish."""
        (strikes, in_forward, _), calls = self._parity(), self._as_calls()
        standing = self._references.limits != self._references.implied
        inside = (strikes[:_LOW] > self._low) & (strikes[:_LOW] < self._high)
        bids = (standing[:, BID] & inside).nonzero()[0]
        asks = np.append((standing[:, ASK] & inside).nonzero()[0], (_LOW, _HIGH))
        tolerance = FIT * (self._high - self._low)
        self.reprice()
        for _ in range(MAX_SWAPS):
            if not len(options):
                break
            values, forwards, _, _ = self._crossings(options, calls, in_forward)
            at, puts = self._strikes[options], self._puts[options]
            call = values + puts * (forwards - at)
            # The candidates: the call is at least 0, and at least the forward less the strike.
            jensen = forwards > at
            floor, bid = np.maximum(forwards - at, 0.0), np.where(jensen, _LOW, _HIGH)
            ask, lever, shift = bid.copy(), np.zeros(len(at)), jensen * (self._low - at)
            broken = floor > call + tolerance
            if len(bids):
                caps = calls[asks, ASK] - forwards[:, None] * in_forward[asks] - call[:, None]
                bases = calls[bids, BID] - forwards[:, None] * in_forward[bids] - call[:, None]
                for way in (1.0, -1.0):
                    to_asks, to_bids = (
                        way * (strikes[asks] - at[:, None]),
                        way * (strikes[bids] - at[:, None]),
                    )
                    far, near, excess, levers = _worst_bids(caps, to_asks, bases, to_bids)
                    lifted = call + excess * (1 + levers)
                    better = (excess > tolerance) & (~broken | (lifted > floor))
                    floor[better], lever[better], shift[better] = lifted[better], levers[better], 0.0
                    bid[better], ask[better] = bids[near[better]], asks[far[better]]
                    broken |= better
            options, bid, ask, lever = options[broken], bid[broken], ask[broken], lever[broken]
            line = (_slopes(in_forward, bid, ask, lever, puts[broken]) < 0).astype(np.intp), options
            self._bids[line], self._asks[line], self._levers[line] = bid, ask, lever
            self._shifts[line] = shift[broken]
        return options

    def hedge(self, option: int) -> Holdings:
        _, weights, slopes = self._prices()
        constants, rows = self._hulls[1.0].parity.constants, len(self._references)
        holdings = {CASH: self._puts.item(option) * self._strikes.item(option)}
        for line in (_RISING, _FALLING):
            if weight := weights.item(line, option):
                lever = self._levers.item(line, option)
                holdings[CASH] += weight * self._shifts.item(line, option)
                for side, held in ((self._bids, weight * (1 + lever)), (self._asks, -weight * lever)):
                    row = side.item(line, option)
                    if 0 <= row < rows:
                        holdings[row] = holdings.get(row, 0.0) + held
                        holdings[CASH] -= held * constants.item(row)
                    elif row == _LOW:
                        holdings[CASH] -= held * self._low
        if slope := slopes.item(option):
            for row, held in self._hulls[-1.0 if slope > 0 else 1.0].forward_cap.items():
                holdings[row] = holdings.get(row, 0.0) + abs(slope) * held
        return {row: held for row, held in holdings.items() if row == CASH or abs(held) > 1e-13}

    def _prices(self) -> tuple[Floats, Floats, Floats]:
        if self._priced is None:
            values, _, weights, slopes = self._crossings(
                np.arange(len(self)), self._as_calls(), self._parity().in_forward
            )
            self._priced = values, weights, slopes
        return self._priced

    def _crossings(
        self, options: Ints, calls: Floats, in_forward: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Where the greater of each option's lines is least: its value, and the forward.

        Then the lines' weights in its hedge, and the forwards which that also needs.
        """
        bids, asks, levers = self._bids[:, options], self._asks[:, options], self._levers[:, options]
        puts = self._puts[options]
        levels = calls[bids, BID] + levers * (calls[bids, BID] - calls[asks, ASK])
        levels += self._shifts[:, options] + puts * self._strikes[options]
        rises, falls = _slopes(in_forward, bids, asks, levers, puts)
        least, most = -self._hulls[-1.0].forward, self._hulls[1.0].forward
        apart = np.maximum(rises - falls, 1e-100)
        crossing = (levels[_FALLING] - levels[_RISING]) / apart
        rising = np.where(crossing <= least, 1.0, np.where(crossing >= most, 0.0, -falls / apart))
        slopes = np.where(crossing <= least, rises, np.where(crossing >= most, falls, 0.0))
        weights, forwards = (
            np.array([rising, 1 - rising]),
            np.where(crossing <= least, least, np.minimum(crossing, most)),
        )
        return (weights * levels).sum(axis=0) + slopes * forwards, forwards, weights, slopes

    def _parity(self) -> Parity:
        ends = ((self._low, self._high), (-1.0, 0.0), (self._low, 0.0))
        return Parity(*map(np.append, self._hulls[1.0].parity, ends))

    def _as_calls(self) -> Floats:
        """Each row's limits as those of the call at its strike, if the forward were 0."""
        calls = self._references.limits - self._hulls[1.0].parity.constants[:, None]
        return np.concatenate([calls, [[-self._low, -self._low], [0.0, 0.0]]])


def _slopes(in_forward: Floats, bids: Ints, asks: Ints, levers: Floats, puts: Floats) -> Floats:
    """How lines rise with the forward."""
    return np.asarray(levers * (in_forward[asks] - in_forward[bids]) - in_forward[bids] - puts)


def _worst_bids(
    caps: Floats, to_asks: Floats, bases: Floats, to_bids: Floats
) -> tuple[Ints, Ints, Floats, Floats]:
    """Seen from each option's trial price, on one side: the lowest ask, and the bid most above the way to it.

    Arrays have a row for each option, with heights and distances from there. Returns the ask, the bid, its
    height above that line, and the lever of the two.
    """
    each = np.arange(len(caps))
    slopes = np.divide(caps, to_asks, out=np.full(caps.shape, 1e100), where=to_asks > 0)
    far = slopes.argmin(axis=1)
    slope, reach = slopes[each, far, None], to_asks[each, far, None]
    excess = np.where((to_bids >= 0) & (to_bids < reach), bases - slope * to_bids, 0.0)
    near = excess.argmax(axis=1)
    distance, height = to_bids[each, near], excess[each, near]
    return far, near, height, np.divide(distance, reach[:, 0] - distance, out=0 * height, where=height > 0)
