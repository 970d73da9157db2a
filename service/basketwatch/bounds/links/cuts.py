"""The cuts of one relation, and the search for those that some curves break.

With Xⱼ = aⱼYⱼ, which sum to 0, and strikes xⱼ that do too, (xₘ − Xₘ)⁺ ≤ Σ over j ≠ m of (Xⱼ − xⱼ)⁺.
With m a basket that is its upper bound, and with m a dominant stock its lower bound. A curve is known only
at its knots, and lies under its chords. So xₘ is a knot, and the cheapest split of the other strikes comes
from merging their chords by slope.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from basketwatch.bounds.curves.curve_rows import CurveRows
from basketwatch.bounds.highs import Lp
from basketwatch.bounds.links.relations import Relation
from basketwatch.bounds.space import Floats, Ints
from basketwatch.bounds.tolerances import IMPROVEMENT, UNITS

ENTRIES_PER_ROUND = 4_000
"""A cut has one for each member, so a large relation gets few at a time."""
LEAST_PER_ROUND = 8


class Link(NamedTuple):
    """A payoff in the LP's columns: `values · columns + constant × mass`. A cut's is never negative."""

    columns: Ints
    values: Floats
    constant: float

    def add_to(self, lp: Lp, mass: int | None, *, equal: bool = False) -> int:
        """Returns the row that keeps it from being negative, or holds it at 0."""
        terms, least = dict(zip(self.columns.tolist(), self.values.tolist(), strict=True)), -self.constant
        if mass is not None:
            terms[mass], least = self.constant / UNITS, 0.0
        return lp.add_row(terms, least, least if equal else np.inf)


class Cuts:
    """Arrays have an entry for each knot of each member, in the order in which Xⱼ rises.

    It must be made anew when a member has gained a knot.
    """

    def __init__(self, members: Sequence[tuple[CurveRows, float]]) -> None:
        self.scale = min(curve.scale / abs(a) for curve, a in members)
        """Of its rows, to which X is scaled."""
        counts = np.array([len(curve.knots) for curve, _ in members])
        self._owners = owners = np.repeat(np.arange(len(members)), counts)
        self._starts = np.concatenate([[0], counts.cumsum()])
        self._columns = np.concatenate([curve.knot_columns[:: 1 if a > 0 else -1] for curve, a in members])
        knots = np.concatenate([curve.knots[:: 1 if a > 0 else -1] for curve, a in members])
        weights = np.array([a * self.scale for _, a in members])[owners]
        self._forwards = np.array([curve.forward for curve, _ in members])[owners]
        self._gains = np.abs(weights) / np.array([curve.scale for curve, _ in members])[owners]
        self._above_low = np.abs(weights) * (knots - np.array([curve.low for curve, _ in members])[owners])
        self._falling = weights < 0
        self._strikes = weights * knots
        self._chords = (owners[1:] == owners[:-1]).nonzero()[0]
        """By the knot at which each starts."""
        self._lengths = self._strikes[self._chords + 1] - self._strikes[self._chords]

    def forwards(self) -> Link:
        """The relation itself, whose payoff is always 0."""
        lows = np.where(self._falling[self._starts[:-1]], self._starts[1:] - 1, self._starts[:-1])
        values = np.where(self._falling[lows], -self._gains[lows], self._gains[lows])
        return Link(self._columns[lows], values, float(self._strikes[lows].sum()))

    def broken(self, solution: Floats, mass: float) -> list[Link]:
        """The most broken, for each member at strikes that lie apart."""
        on_y = solution[self._columns] * self._gains
        parity = self._above_low * mass - solution[self._forwards] * self._gains
        calls, puts = on_y + parity * self._falling, on_y + parity * ~self._falling
        chords, owners = self._chords, self._owners[self._chords]
        slopes = (calls[chords + 1] - calls[chords]) / np.maximum(self._lengths, 1e-300)
        # Offset by member, the slopes are sorted throughout, once rid of rounding.
        ranked = np.maximum.accumulate(slopes.clip(-mass, 0.0) + 2 * owners)
        by_slope = np.argsort(ranked - 2 * owners, kind="stable")
        most = max(ENTRIES_PER_ROUND // (len(self._starts) - 1), LEAST_PER_ROUND)
        found: list[tuple[float, int, Ints, float]] = []
        for member in self._suspects(calls, ranked, by_slope, mass)[:most].tolist():
            found += self._against_the_others(member, calls, puts, by_slope[owners[by_slope] != member], most)
        found.sort(key=lambda cut: -cut[0])
        cuts = (self._cut(*cut[1:]) for cut in found[:most])
        return [c for c in cuts if solution[c.columns] @ c.values + c.constant * mass < -IMPROVEMENT * UNITS]

    def _suspects(self, calls: Floats, ranked: Floats, by_slope: Ints, mass: float) -> Ints:
        """The members that may break a cut, the likeliest first, found for all at once by the conjugates.

        Let Tⱼ(p) be the least of call + p × strike. Member m keeps every cut if, at each slope −p of its
        own, Tₘ(p) − E[Xₘ] ≤ Σ over j ≠ m of Tⱼ(mass − p).
        """
        chords, firsts, strikes = self._chords, self._starts[:-1], self._strikes
        owners = self._owners[chords]
        chances = 2 * owners - ranked
        rest = mass - chances
        own = ranked.searchsorted(2 * owners - rest) + owners
        merged_strikes, merged_calls = self._merged(calls, firsts, by_slope)
        merged = (-chances[by_slope]).searchsorted(-rest)
        excess = calls[chords] + chances * strikes[chords] - (calls[firsts] + mass * strikes[firsts])[owners]
        excess += calls[own] - merged_calls[merged] + rest * (strikes[own] - merged_strikes[merged])
        worst = np.maximum.reduceat(excess, firsts - np.arange(len(firsts)))
        return np.argsort(-worst, kind="stable")[: np.count_nonzero(worst > IMPROVEMENT * UNITS)]

    def _merged(self, calls: Floats, firsts: Ints, by_slope: Ints) -> tuple[Floats, Floats]:
        """The cheapest calls on a sum of members, given by their first knots and their chords."""
        starts = self._chords[by_slope]
        return (
            np.concatenate([[self._strikes[firsts].sum()], self._lengths[by_slope]]).cumsum(),
            np.concatenate([[calls[firsts].sum()], calls[starts + 1] - calls[starts]]).cumsum(),
        )

    def _against_the_others(
        self, member: int, calls: Floats, puts: Floats, by_slope: Ints, most: int
    ) -> Iterator[tuple[float, int, Ints, float]]:
        """By how much a cut is broken, its own knot, the chords that it takes, and its share of the last."""
        strikes, prices = self._merged(calls, np.delete(self._starts[:-1], member), by_slope)
        knots = np.arange(self._starts[member], self._starts[member + 1])
        wanted = -self._strikes[knots]
        excess = puts[knots] - np.interp(wanted, strikes, prices)
        broken = (excess > IMPROVEMENT * UNITS).nonzero()[0]
        for run in np.array_split(broken, min(len(broken), most)) if len(broken) else ():
            worst = run[excess[run].argmax()]
            last = min(int(strikes[1:].searchsorted(wanted[worst])), len(by_slope) - 1)
            share = (wanted[worst] - strikes[last]) / max(self._lengths[by_slope[last]], 1e-300)
            yield excess[worst], knots[worst], by_slope[: last + 1], min(max(share, 0.0), 1.0)

    def _cut(self, own: int, taken: Ints, share: float) -> Link:
        owners = self._owners[self._chords[taken]]
        knots = self._starts[:-1] + np.bincount(owners[:-1], minlength=len(self._starts) - 1)
        knots[self._owners[own]] = own
        held = np.ones(len(knots) + 1)
        held[[self._owners[own], owners[-1], -1]] = -1.0, 1 - share, share
        knots = np.append(knots, knots[owners[-1]] + 1)
        # A put on Y is its call, less the forward, plus the strike.
        puts = self._falling[knots] ^ (knots == own)
        gains = held * self._gains[knots]
        columns, places = np.unique(
            np.concatenate([self._columns[knots], self._forwards[knots[puts]]]), return_inverse=True
        )
        values = np.bincount(places, np.concatenate([gains, -gains[puts]]))
        return Link(columns, values.astype(float), float(held[puts] @ self._above_low[knots[puts]]))


def share_knots(relations: Iterable[Relation], curves: Mapping[str, CurveRows]) -> None:
    """Among underlyings that are multiples of each other. Their cuts then make them one curve."""
    pairs = [list(relation.items()) for relation in relations if len(relation) == 2]
    for pair in pairs + pairs[::-1]:
        for (name, a), (other, b) in (pair, pair[::-1]):
            curves[name].extend([-b * knot / a for knot in curves[other].knots])
