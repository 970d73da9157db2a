"""From a flow, which knows only pairs of prices, to points that have them all."""

from typing import NamedTuple

import numpy as np

from basketwatch.bounds.budget import Task
from basketwatch.bounds.curves.coupling import overlay
from basketwatch.bounds.flows.flow_master import FlowMaster
from basketwatch.bounds.flows.forest import Node
from basketwatch.bounds.space import Floats, Ints, Points

STEADY = np.array([-1.0])
_SLIVER = 1e-13


class _Fork(NamedTuple):
    """The choice of a side, of a group's regime or of an asset's price: the arcs of it that carry flow."""

    parent: int
    sources: Ints
    """The states of its parent that they leave."""
    ends: Ints
    flows: Floats
    states: int
    asset: int | None = None
    prices: Floats = np.zeros(1)
    """Its states run through these for each regime."""


def unfold(master: FlowMaster, baskets: Floats, leanings: Floats = STEADY) -> Task[Points]:
    """Points and their probabilities, with the present flow's distribution of each asset and each spread.

    It starts with one point for each of the `leanings`, and splits them fork by fork. With a leaning of -1,
    the points at which the `baskets` (a row each) are forecast highest take the arcs that lead lowest. That
    keeps each near its regime's mean. With 1 all of a point's assets are high or low together. With 0 they
    are independent.
    """
    return _unfold(_forks(master), baskets / np.linalg.norm(baskets, axis=1, keepdims=True), leanings)


def _unfold(forks: list[_Fork], baskets: Floats, leanings: Floats) -> Task[Points]:
    surprises, random = _surprises(forks, baskets), np.random.default_rng(0)
    widths = [fork.flows @ (surprise**2).sum(axis=1) for fork, surprise in zip(forks, surprises, strict=True)]
    states: Ints = np.zeros((len(leanings), len(forks)), np.intp)
    probabilities = np.full(len(leanings), forks[0].flows.sum() / len(leanings))
    forecasts: Floats = np.zeros((len(leanings), len(baskets)))
    ready = [0]
    moods = random.normal(size=len(leanings))
    while ready:
        ready.remove(place := max(ready, key=widths.__getitem__))  # the narrower can then make up for it
        ready += [child for child, fork in enumerate(forks) if fork.parent == place]
        fork, way = forks[place], _main_axis(surprises[place], forks[place].flows)
        keys = forecasts @ way
        keys = np.where(leanings > 0, moods, -keys / np.sqrt(probabilities @ keys**2 or 1.0))
        keys = np.sqrt(abs(leanings)) * keys + np.sqrt(1 - abs(leanings)) * random.normal(size=len(keys))
        points, arcs, probabilities = _pair(
            states[:, fork.parent], keys, probabilities, fork, surprises[place] @ way
        )
        states, forecasts = states[points], forecasts[points]
        leanings, moods = leanings[points], moods[points]
        states[:, place] = fork.ends[arcs]
        forecasts += surprises[place][arcs]
        yield
    prices = np.empty((len(states), baskets.shape[1]))
    for place, fork in enumerate(forks):
        if fork.asset is not None:
            prices[:, fork.asset] = fork.prices[states[:, place] % len(fork.prices)]
    return prices, probabilities


def _forks(master: FlowMaster) -> list[_Fork]:
    """Each after its parent."""
    first, flows = master.groups[0], master.flows.clip(0)
    sides = np.bincount(first.sides, flows[first.masses]).astype(float)
    forks = [_Fork(-1, np.zeros(len(sides), np.intp), np.arange(len(sides)), sides, len(sides))]
    for group in master.groups:
        count = len(group.sides)
        places: dict[Node | None, int] = {None: len(forks)}
        forks.append(_Fork(0, group.sides, np.arange(count), flows[group.masses], count))
        for node, (regimes, sources, ends, columns) in group.arcs.items():
            parent, width = places[node.parent], len(node.prices)
            sources, ends = regimes * len(node.choices) + sources, regimes * width + ends
            places[node] = len(forks)
            forks.append(_Fork(parent, sources, ends, flows[columns], count * width, node.asset, node.prices))
    return [
        fork._replace(sources=fork.sources[used], ends=fork.ends[used], flows=fork.flows[used])
        for fork in forks
        for used in [fork.flows > 0]
    ]


def _surprises(forks: list[_Fork], baskets: Floats) -> list[Floats]:
    """For each fork, how taking each arc (a row) changes the forecast of each basket."""
    ahead = [np.zeros((fork.states, len(baskets))) for fork in forks]
    surprises = [ahead[0]] * len(forks)
    for place in range(len(forks) - 1, 0, -1):
        fork = forks[place]
        values = ahead[place][fork.ends]
        if fork.asset is not None:
            values += fork.prices[fork.ends % len(fork.prices), None] * baskets[:, fork.asset]
        means = np.zeros(ahead[fork.parent].shape)
        shares = fork.flows / np.bincount(fork.sources, fork.flows)[fork.sources]
        np.add.at(means, fork.sources, shares[:, None] * values)
        ahead[fork.parent] += means
        surprises[place] = values - means[fork.sources]
    surprises[0] = np.zeros((len(forks[0].flows), len(baskets)))
    return surprises


def _main_axis(surprise: Floats, flows: Floats) -> Floats:
    """The mix of the baskets that a fork moves most."""
    axis = np.linalg.eigh((surprise.T * flows) @ surprise)[1][:, -1:].sum(axis=1)
    return np.asarray(axis if axis.sum() > 0 else -axis)


def _pair(
    states: Ints, keys: Floats, masses: Floats, fork: _Fork, arc_keys: Floats
) -> tuple[Ints, Ints, Floats]:
    """Within each state, match points with arcs in the order of their keys, splitting them as needed."""
    size = 1 + max(states.max(initial=0), fork.sources.max(initial=0))
    held, onward = np.bincount(states, masses, size), np.bincount(fork.sources, fork.flows, size)
    is_open = (held > 0) & (onward > 0)  # HiGHS's tolerance can leave a trickle with no way on
    if not (count := is_open.sum()):
        return np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0)
    points, arcs = np.lexsort((keys, states)), np.lexsort((arc_keys, fork.sources))
    points, arcs = points[is_open[states[points]]], arcs[is_open[fork.sources[arcs]]]
    left, right, lengths = overlay(
        masses[points] / held[states[points]] / count, fork.flows[arcs] / onward[fork.sources[arcs]] / count
    )
    points, arcs, shares = points[left], arcs[right], lengths * count
    kept = (states[points] == fork.sources[arcs]) & (shares > _SLIVER)
    return points[kept], arcs[kept], (shares * held[states[points]])[kept]
