"""Flows that unfold well: from the middle of the optimal ones, with cells drawn in and tails cut short."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from basketwatch.bounds.budget import Task
from basketwatch.bounds.flows.distributions import HedgedGoal, points_of
from basketwatch.bounds.flows.flow_master import FlowMaster, Objective
from basketwatch.bounds.flows.forest import MAX_ARCS, Forest, Node
from basketwatch.bounds.flows.lines import PriceLine, lines_of, merged
from basketwatch.bounds.flows.unfolding import STEADY
from basketwatch.bounds.space import Claims, Floats, Points

TRIES = (((3.0,), 0.08), ((2.0, 6.0), 0.02), ((), 0.004))
"""Where tails end, in multiples of the least that they need; and margins, in standard deviations."""
POINTS_PER_REFERENCE = (1, 3)
HUB_SHARE = 0.25
MOST_POSITION = 100.0


def centred(master: FlowMaster, hedged: HedgedGoal | None) -> Iterator[Task[Points | None]]:
    """Ways to find points whose wide baskets stay in their cells, given a solved master.

    At a vertex a basket's mean is often at the very end of its cell, and a few far prices carry the tails,
    which nothing can offset. So each of these solves a new master by interior point, with the cells drawn in.
    """
    references, nodes, goal = master.references, master.forest.nodes, hedged and hedged.goal
    masses = {node: master.knot_masses(node.own).clip(1e-12) for node in nodes}
    deviations = np.sqrt([np.cov(node.own.knots, aweights=masses[node], ddof=0) for node in nodes])
    lines, used = _lines(master, hedged), master.prices_used()

    def attempt(tails: tuple[float, ...], margin: float, leanings: Floats = STEADY) -> Task[Points | None]:
        tails = () if goal and goal.side == "upper" else tails  # that needs them as long as they can be
        prices = [_prices(node.own.knots, masses[node], used[node], tails) for node in nodes]
        forest = Forest(lines, prices)
        margins = {line: margin * float(np.abs(line.weights) @ deviations) for line in forest.wide}
        sides = Objective.of(references, forest, goal).sides
        centre = FlowMaster(references, forest, sides, master.work, margins, _hub(forest, deviations))
        is_solved = yield from centre.centre(
            goal, references.limits, np.full((len(references), 2), MOST_POSITION)
        )
        return (yield from points_of(centre, goal, leanings)) if is_solved else None

    for count in () if goal else POINTS_PER_REFERENCE:  # any point may be used, so a wide choice serves best
        yield attempt((), 0.0, np.linspace(-0.25, 1, count * len(references)))
    if not master.forest.left_out:
        yield from (attempt(*each) for each in TRIES)
    elif goal:  # other tails and margins would not mend what is left out
        yield attempt(*TRIES[0])


def _lines(master: FlowMaster, hedged: HedgedGoal | None) -> list[PriceLine]:
    """A wide target gets cells for its lower bound: only one, if the hedge is worth no more than Jensen's."""
    references = master.references
    target = Claims.of(references.space, [hedged.goal.target] if hedged else [])
    lines = lines_of(references, target)
    *others, line = lines
    if not hedged or len(line.rows) or len(line.assets) == 1 or master.is_on_knots(hedged.goal):
        return lines
    if hedged.goal.side == "upper":
        return others
    if references.value(hedged.holdings) > max(master.value, 0.0) + hedged.tolerance:
        return lines
    is_above = (master.value > 0) == (target.normals.item(line.assets[0]) > 0)
    return [*others, replace(line, knots=line.knots[-2:] if is_above else line.knots[:2])]


def _prices(knots: Floats, masses: Floats, used: Floats, tails: tuple[float, ...]) -> Floats:
    """An asset's knots and the prices that a flow has used, with its range cut down to its tails."""
    if not tails or len(knots) < 4:
        return merged(knots, used)
    ends = []
    for end, last in ((0, 1), (-1, -2)):
        share = max(masses[end] / (masses[end] + masses[last]), 0.01)
        ends += [knots[last] + (knots[end] - knots[last]) * min(share * tail, 1.0) for tail in tails]
    return merged(np.array([min(ends), max(ends)]), np.concatenate([knots, ends, used]))


def _hub(forest: Forest, deviations: Floats) -> Node | None:
    """A root that moves much of a wide basket, by itself or through its children. Nothing can offset it."""
    for group in forest.groups:
        for line in group.wide[-1:]:
            parts = np.abs(line.weights) * deviations
            reach = {root: sum(parts[n.asset] for n in (root, *root.children)) for root in group.roots}
            hub = max(reach, key=reach.__getitem__)
            if len(line.assets) > 2 and reach[hub] > HUB_SHARE * parts.sum() and group.arcs(hub) <= MAX_ARCS:
                return hub
    return None
