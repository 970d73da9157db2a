"""Choosing the few sides to set aside, so that some distribution fits the rest."""

import math
from collections import Counter
from collections.abc import Callable, Collection
from typing import NamedTuple, Protocol

import numpy as np

from basketwatch.bounds.budget import Task
from basketwatch.bounds.hedge import ConflictingSide
from basketwatch.bounds.references import Holdings, References, RowSide, sides_sold, sides_where
from basketwatch.bounds.space import Floats, Points
from basketwatch.bounds.tolerances import FIT

MAX_SWAPS = 12
LEAST_PENALTY = 1e-3
"""Of a miss, beside the dearest. It keeps a cheap underlying's misses visible beside a dear one's."""

Arbitrages = dict[RowSide, Holdings]
"""The sides to set aside, each with an arbitrage between it and sides that are kept."""


class Misses(NamedTuple):
    """The outcome of Phase I."""

    by_side: Floats
    """By how much the best distribution misses each side, as a fraction of its span."""
    arbitrage: Holdings
    """If it misses any: the dual solution, which shows that no distribution does better."""
    distribution: Callable[[], Points]
    """That distribution, which is seldom needed."""


def misses_by_side(slacks: Floats) -> Floats:
    """From an LP's slacks, two for each contract and as fractions of its span. Rounding is no miss."""
    return np.append(np.zeros(2), np.where(slacks > FIT, slacks, 0.0)).reshape(-1, 2)


class PhaseOneSolver(Protocol):
    def minimise_misses(self, limits: Floats, penalties: Floats) -> Task[Misses]:
        """Minimise the penalties times the misses, over all distributions."""


class Fit(NamedTuple):
    """A distribution, and the sides that it had to leave out."""

    arbitrages: Arbitrages
    distribution: Points

    def impose(self, references: References) -> list[RowSide]:
        """Returns the sides whose limits changed."""
        return references.exclude(self.arbitrages) + references.ease(*self.distribution)

    def conflicts(self, references: References) -> list[ConflictingSide]:
        return [references.conflict(side, arbitrage) for side, arbitrage in self.arbitrages.items()]


def find_fit(references: References, solver: PhaseOneSolver, most_suspects: float = math.inf) -> Task[Fit]:
    """Set aside few sides, of which none could be put back.

    The choice depends on the quotes at the start alone, not on the order in which they came. With more
    than `most_suspects`, all are set aside untried, the worst first, and their arbitrages are left empty.
    """
    quoted = references.quoted.copy()
    negligible = references.negligible
    tried: dict[frozenset[RowSide], tuple[list[RowSide], Misses]] = {}
    """By the sides that were left out: those that were missed even so, and how."""

    def arbitrage_without(sides: Collection[RowSide]) -> Task[Holdings | None]:
        if (left_out := frozenset(sides)) not in tried:
            limits = quoted.copy()
            for side in sides:
                limits[side] = references.implied[side]
            outcome = yield from solver.minimise_misses(limits, np.ones(limits.shape))
            tried[left_out] = sides_where(outcome.by_side > negligible), outcome
        missed, outcome = tried[left_out]
        return outcome.arbitrage if missed else None

    def put_back(sides: list[RowSide], arbitrages: Arbitrages) -> Task[None]:
        for done, side in enumerate(sides, 1):
            if arbitrage := (yield from arbitrage_without([*arbitrages, *sides[done:]])):
                arbitrages[side] = arbitrage

    def rank(side: RowSide) -> tuple[float, str, int]:
        row, column = side
        return round(misses.item(side), 10), str(references.contracts[row]), column

    misses, _, distribution = yield from solver.minimise_misses(quoted, references.tie_breaks)
    suspects = sorted(sides_where(misses > negligible), key=rank)
    if not 0 < len(suspects) <= most_suspects:
        return Fit({side: {} for side in reversed(suspects)}, distribution())
    arbitrages: Arbitrages = {}
    yield from put_back(suspects, arbitrages)

    # The least total miss can blame two sides where one, which is in both their arbitrages, would do.
    uses = Counter(s for held in arbitrages.values() for s in sides_sold(held) if s in references.present)
    for culprit in sorted(uses, key=lambda side: (-uses[side], rank(side)))[:MAX_SWAPS]:
        others = {side: held for side, held in arbitrages.items() if culprit not in sides_sold(held)}
        if len(arbitrages) - len(others) > 1 and not (yield from arbitrage_without([*others, culprit])):
            arbitrages = others
            yield from put_back([culprit], arbitrages)
    if arbitrages.keys() != set(suspects):  # the sides that came back may make better arbitrages
        for side, held in arbitrages.items():
            arbitrages[side] = (yield from arbitrage_without(arbitrages.keys() - {side})) or held
    for left_out, (missed, outcome) in reversed(tried.items()):
        if left_out.union(missed) <= arbitrages.keys():
            return Fit(arbitrages, outcome.distribution())
    yield from arbitrage_without(arbitrages)
    return Fit(arbitrages, tried[frozenset(arbitrages)][1].distribution())
