"""Joining marginal distributions so that their sum varies as little as possible."""

from collections.abc import Iterator

import numpy as np

from basketwatch.bounds.space import Floats, Ints

Distribution = tuple[Floats, Floats]
"""Values, or rows of values, and their probabilities."""

GROUP = 40
"""More parts than this are coupled in groups first, which keeps the work linear in their number."""


def flatten(parts: list[Distribution], sweeps: int) -> Iterator[Distribution]:
    """Ever flatter couplings: each row has a value for each part, or for each group of parts.

    A step reorders one part to fall as the sum of the others rises. That leaves every marginal as it is
    and never makes the sum riskier.
    """
    if len(parts) > GROUP:
        groups = -(-len(parts) // GROUP)
        couplings = [next(flatten(parts[first::groups], 1)) for first in range(groups)]
        yield from flatten([(rows.sum(axis=1), probabilities) for rows, probabilities in couplings], sweeps)
        return
    widest_first = np.argsort([-np.cov(values, aweights=chances, ddof=0) for values, chances in parts])
    rows, probabilities = np.zeros((1, len(parts))), np.ones(1)
    for _ in range(sweeps):
        for part in widest_first.tolist():
            values, chances = parts[part]
            rising, falling = np.argsort(rows.sum(axis=1) - rows[:, part]), np.argsort(-values)
            left, right, probabilities = _overlay(probabilities[rising], chances[falling])
            rows = rows[rising[left]]
            rows[:, part] = values[falling[right]]
        yield rows, probabilities


def _overlay(first: Floats, second: Floats) -> tuple[Ints, Ints, Floats]:
    """Lay two lists of probabilities along the unit interval: each piece's place in both, and its length."""
    first_ends, second_ends = first.cumsum(), second.cumsum()
    first_ends[-1] = second_ends[-1] = np.inf
    cuts = np.sort(np.concatenate(([0.0], first_ends[:-1], second_ends[:-1], [1.0])))
    lengths = np.diff(cuts)
    starts = cuts[:-1][lengths > 0]
    return (
        first_ends.searchsorted(starts, "right"),
        second_ends.searchsorted(starts, "right"),
        lengths[lengths > 0],
    )


def call_prices(values: Floats, probabilities: Floats, strikes: Floats) -> Floats:
    order = np.argsort(values)
    values, probabilities = values[order], probabilities[order]
    mass_above = np.append(probabilities[::-1].cumsum()[::-1], 0.0)
    sum_above = np.append((values * probabilities)[::-1].cumsum()[::-1], 0.0)
    first = values.searchsorted(strikes, "right")
    return np.asarray(sum_above[first] - strikes * mass_above[first])
