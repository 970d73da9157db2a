"""Choosing the few sides to set aside, so that some distribution fits the rest."""

from collections import Counter
from collections.abc import Collection, Generator
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from basketwatch.bounds.hedge import Clash
from basketwatch.bounds.references import References, Weights
from basketwatch.bounds.space import Floats

_Result = TypeVar("_Result")
Task = Generator[None, None, _Result]
"""Work that can be paused at each `yield`."""

MAX_SWAPS = 12


class Strain(NamedTuple):
    misses: Floats
    """By how much the best distribution misses each side, as a fraction of its span."""
    weights: Weights
    """If it misses any: the arbitrage that shows that no distribution does better."""


class PhaseOne(Protocol):
    def strain(self, limits: Floats, penalties: Floats) -> Task[Strain]:
        """Minimise the penalties times the misses, over all distributions."""

    def distribution(self) -> tuple[Floats, Floats]:
        """The one that the last strain found: its points and their probabilities."""


class Settlement(NamedTuple):
    conflicts: dict[int, Weights]
    """The sides to set aside, each with an arbitrage between it and sides that are kept."""
    points: Floats
    probabilities: Floats
    """With `points`, a distribution that fits the sides that are kept."""

    def impose(self, references: References) -> list[int]:
        """Returns the sides whose limits changed."""
        return references.exclude(self.conflicts) + references.concede(self.points, self.probabilities)

    def clashes(self, references: References) -> list[Clash]:
        return [references.clash(side, weights) for side, weights in self.conflicts.items()]


def settle(references: References, phase_one: PhaseOne) -> Task[Settlement]:
    """Set aside few sides, of which none could be put back.

    The choice depends on the quotes at the start alone, not on the order in which they came.
    """
    quoted = references.quoted.copy()
    negligible = references.negligible

    unmet: set[int] = set()  # the sides that the latest distribution need not fit

    def strain_without(sides: Collection[int]) -> Task[Weights | None]:
        limits = quoted.copy()
        limits[list(sides)] = references.implied[list(sides)]
        misses, weights = yield from phase_one.strain(limits, np.ones(len(limits)))
        missed = (misses > negligible).nonzero()[0].tolist()
        unmet.clear()
        unmet.update(sides, missed)
        return weights if missed else None

    def readmit(sides: list[int], conflicts: dict[int, Weights]) -> Task[None]:
        for done, side in enumerate(sides, 1):
            if weights := (yield from strain_without([*conflicts, *sides[done:]])):
                conflicts[side] = weights

    misses, _ = yield from phase_one.strain(quoted, references.tie_breaks)
    suspects = sorted((misses > negligible).nonzero()[0].tolist(), key=lambda s: _rank(references, s, misses))
    conflicts: dict[int, Weights] = {}
    yield from readmit(suspects, conflicts)

    # The least total miss can blame two sides where one, which is in both their arbitrages, would do.
    shared = Counter(side for weights in conflicts.values() for side in weights if references.present[side])
    culprits = sorted(shared, key=lambda side: (-shared[side], _rank(references, side, misses)))
    for culprit in culprits[:MAX_SWAPS]:
        others = {side: weights for side, weights in conflicts.items() if culprit not in weights}
        if len(conflicts) - len(others) > 1 and not (yield from strain_without([*others, culprit])):
            conflicts = others
            yield from readmit([culprit], conflicts)
    if conflicts.keys() != set(suspects):  # the sides that came back may make better arbitrages
        for side, weights in conflicts.items():
            conflicts[side] = (yield from strain_without(conflicts.keys() - {side})) or weights
    if not unmet <= conflicts.keys():
        yield from strain_without(conflicts)
    return Settlement(conflicts, *phase_one.distribution())


def finish(task: Task[_Result]) -> _Result:
    while True:
        try:
            next(task)
        except StopIteration as stop:
            result: _Result = stop.value
            return result


def _rank(references: References, side: int, misses: Floats) -> tuple[float, str, int]:
    return round(misses.item(side), 10), str(references.contracts[side >> 1]), side & 1
