"""Heuristic pricing: recombining points, and line searches from them. It proves nothing."""

import numpy as np

from basketwatch.bounds.payoff import Payoff
from basketwatch.bounds.space import Floats


def recombine(points: Floats, probabilities: Floats, count: int, random: np.random.Generator) -> Floats:
    """New points, each with a run of prices from one point of a distribution and the rest from another.

    Trading runs between points leaves every marginal as it is, so these columns change the dependence
    between assets and little else. The lowest points of a payoff lie in far corners, and help much less.
    """
    chances = np.sqrt(probabilities)
    first, second = points[random.choice(len(points), (2, count), p=chances / chances.sum())]
    start, end = np.sort(random.integers(points.shape[1] + 1, size=(2, count, 1)), axis=0)
    axes = np.arange(points.shape[1])
    return np.asarray(np.where((start <= axes) & (axes < end), first, second))


def mutate(payoff: Payoff, points: Floats, random: np.random.Generator) -> Floats:
    """With a price or two of each point drawn afresh."""
    fresh = random.uniform(payoff.low, payoff.high, points.shape)
    return np.where(random.random(points.shape) < 1.5 / points.shape[1], fresh, points)


def descend(payoff: Payoff, starts: Floats, sweeps: int, random: np.random.Generator) -> Floats:
    """Move each start downhill, along the axes and along the ridges that basket options make."""
    points = starts.copy()
    lines = [_Line(payoff, direction) for direction in _directions(payoff, random)]
    moving = np.arange(len(points))
    least_gain = 1e-13 * payoff.size
    for _ in range(sweeps):
        block = points[moving]
        gains = sum(line.slide(block, least_gain) for line in lines)
        points[moving] = block
        moving = moving[np.asarray(gains) > 0]
        if not len(moving):
            break
        lines.reverse()
    return points


def _directions(payoff: Payoff, random: np.random.Generator) -> Floats:
    """Each axis, and for each convex kink on several assets, moves of two of them that stay on it."""
    directions = list(np.eye(len(payoff.low)))
    ridges = {normal.tobytes(): normal for normal in payoff.normals[payoff.linking & (payoff.bends > 0)]}
    for normal in ridges.values():
        axes = random.permutation(normal.nonzero()[0])
        for first, second in zip(axes[::2], axes[1::2], strict=False):
            direction = np.zeros(len(normal))
            direction[[first, second]] = normal[second], -normal[first]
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
