"""Choosing the few sides to set aside, so that some distribution fits the rest."""

from collections import Counter
from collections.abc import Collection, Generator
from typing import NamedTuple, Protocol, TypeVar
from zlib import crc32

import numpy as np

from basketwatch.bounds.references import References, Weights
from basketwatch.bounds.space import Floats

_Result = TypeVar("_Result")
Task = Generator[None, None, _Result]
"""Work that can be paused at each `yield`."""

MAX_SWAPS = 12


class Strain(NamedTuple):
    misses: Floats
    """By how much the best distribution misses each side."""
    weights: Weights
    """If it misses a side that has a penalty: the arbitrage that shows no distribution does better."""


class PhaseOne(Protocol):
    def strain(self, limits: Floats, penalties: Floats) -> Task[Strain]:
        """Minimise the penalties times the misses, over all distributions."""


def find_conflicts(references: References, phase_one: PhaseOne) -> Task[dict[int, Weights]]:
    """The sides to set aside, each with an arbitrage between it and sides that are kept.

    The result depends on the quotes at the start alone, not on the order in which they came. No side
    in it could be put back.
    """
    quoted = references.quoted.copy()

    def strain_without(sides: Collection[int]) -> Task[Weights | None]:
        limits = quoted.copy()
        limits[list(sides)] = references.implied[list(sides)]
        misses, weights = yield from phase_one.strain(limits, np.ones(len(limits)))
        return weights if misses.any() else None

    def readmit(sides: list[int], conflicts: dict[int, Weights]) -> Task[None]:
        for done, side in enumerate(sides, 1):
            if weights := (yield from strain_without([*conflicts, *sides[done:]])):
                conflicts[side] = weights

    misses, _ = yield from phase_one.strain(quoted, _tie_breaks(references))
    suspects = sorted(misses.nonzero()[0].tolist(), key=lambda side: _rank(references, side, misses))
    conflicts: dict[int, Weights] = {}
    yield from readmit(suspects, conflicts)

    # The least total miss can blame two sides where one, which is in both their arbitrages, would do.
    shared = Counter(side for weights in conflicts.values() for side in weights if references.present[side])
    for culprit in sorted(shared, key=lambda side: (-shared[side], _rank(references, side, misses)))[
        :MAX_SWAPS
    ]:
        others = {side: weights for side, weights in conflicts.items() if culprit not in weights}
        if len(conflicts) - len(others) > 1 and not (yield from strain_without([*others, culprit])):
            conflicts = others
            yield from readmit([culprit], conflicts)
    return conflicts


def finish(task: Task[_Result]) -> _Result:
    while True:
        try:
            next(task)
        except StopIteration as stop:
            result: _Result = stop.value
            return result


def _tie_breaks(references: References) -> Floats:
    """Penalties of about 1, a little different for each side, so that the least total miss is unique."""
    codes = [crc32(f"{side}{contract}".encode()) for contract in references.contracts for side in "ba"]
    return 1 + np.array(codes, np.float64) * (1e-3 / 2**32)


def _rank(references: References, side: int, misses: Floats) -> tuple[float, str, int]:
    return round(misses.item(side), 10), str(references.contracts[side >> 1]), side & 1
