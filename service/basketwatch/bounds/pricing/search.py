"""Heuristic pricing: exact line searches from many points at once. It finds columns and proves nothing."""

import numpy as np

from basketwatch.bounds.payoff import Payoff
from basketwatch.bounds.space import Floats

MAX_SWEEPS = 3


def descend(payoff: Payoff, starts: Floats) -> Floats:
    """Move each start downhill, along the axes and along the ridges that spread options make."""
    points = starts.copy()
    lines = [_Line(payoff, direction) for direction in _directions(payoff)]
    moving = np.arange(len(points))
    least_gain = 1e-13 * payoff.size
    for _ in range(MAX_SWEEPS):
        block = points[moving]
        gains = sum(line.slide(block, least_gain) for line in lines)
        points[moving] = block
        moving = moving[np.asarray(gains) > 0]
        if not len(moving):
            break
        lines.reverse()
    return points


def _directions(payoff: Payoff) -> Floats:
    """Each axis, and for each convex kink on a few assets the moves of two of them that stay on it."""
    directions = list(np.eye(len(payoff.low)))
    ridges = payoff.normals[payoff.linking & (payoff.bends > 0)]
    for normal in np.unique(ridges[np.count_nonzero(ridges, axis=1) <= 3], axis=0):
        first, *others = normal.nonzero()[0]
        for other in others:
            direction = np.zeros(len(normal))
            direction[[first, other]] = normal[other], -normal[first]
            directions.append(direction)
    return np.array(directions)


class _Line:
    """The part of a payoff that changes along one direction."""

    def __init__(self, payoff: Payoff, direction: Floats) -> None:
        rates = payoff.normals @ direction
        kinks = np.abs(rates) > 1e-12
        self._axes = direction.nonzero()[0]
        self._direction = direction[self._axes]
        self._low, self._high = payoff.low[self._axes], payoff.high[self._axes]
        self._normals = (payoff.normals[kinks] / rates[kinks, None]).T
        self._strikes = payoff.strikes[kinks] / rates[kinks]
        self._bends = payoff.bends[kinks] * np.abs(rates[kinks])
        self._slope = payoff.slope @ direction + payoff.bends[kinks] @ np.minimum(rates[kinks], 0)
        self._convex = (self._bends > 0).nonzero()[0]

    def slide(self, points: Floats, least_gain: float) -> Floats:
        """Move each point, in place, to the lowest place on its line. Returns what each gained."""
        here = points[:, self._axes]
        to_low, to_high = (self._low - here) / self._direction, (self._high - here) / self._direction
        back = np.minimum(to_low, to_high).max(axis=1, keepdims=True)
        forth = np.maximum(to_low, to_high).min(axis=1, keepdims=True)
        to_kinks = self._strikes - points @ self._normals
        steps = np.hstack([np.zeros_like(back), back, forth, to_kinks[:, self._convex].clip(back, forth)])
        values = steps * self._slope + np.maximum(steps[:, :, None] - to_kinks[:, None, :], 0) @ self._bends
        each, best = np.arange(len(points)), values.argmin(axis=1)
        gains = values[:, 0] - values[each, best]
        gains[gains < least_gain] = 0.0
        step = steps[each, best] * (gains > 0)
        points[:, self._axes] = (here + step[:, None] * self._direction).clip(self._low, self._high)
        return np.asarray(gains)
