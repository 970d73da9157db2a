"""What is known of each goal between quotes: a hedge on the outside, a distribution on the inside."""

from collections.abc import Collection, Iterable

import numpy as np

from basketwatch.bounds.hedge import Goal, Hedge
from basketwatch.bounds.references import References, Weights
from basketwatch.bounds.space import Claims, Floats
from basketwatch.bounds.tolerances import sharpness


class Brackets:
    """A hedge survives any quote and is only repriced. A distribution lasts until a quote rules it out.

    `numbers` gives each goal's place in its route's arrays.
    """

    def __init__(self, references: References) -> None:
        self.references = references
        self.goals: list[Goal] = []
        self.numbers = np.empty(0, np.intp)
        self.outer = np.empty(0)
        self.inner = np.empty(0)
        self.gaps = np.empty(0)
        """As last measured. Unlike `inner`, a quote does not void them."""
        self.fitting: Floats | None = None
        """The expected payoffs, by row, of the latest distribution that still fits."""
        self._claims = Claims.of(references.space, [])
        self._signs = np.empty(0)
        self._tolerances = np.empty(0)
        self._exhausted = np.empty(0, bool)
        self._hedges: list[Weights] = []
        self._witnesses: list[Floats | None] = []

    def watch(self, goals: dict[int, Goal]) -> None:
        space, count = self.references.space, len(goals)
        self.goals += goals.values()
        self.numbers = np.append(self.numbers, np.array([*goals], np.intp))
        self.outer = np.append(self.outer, np.full(count, -np.inf))
        self.inner = np.append(self.inner, np.full(count, np.inf))
        self.gaps = np.append(self.gaps, np.full(count, np.inf))
        self._claims = self._claims.joined(Claims.of(space, [goal.contract for goal in goals.values()]))
        self._signs = np.append(self._signs, [goal.sign for goal in goals.values()])
        tolerances = [sharpness(space.span(goal.contract.underlying)) for goal in goals.values()]
        self._tolerances = np.append(self._tolerances, tolerances)
        self._exhausted = np.append(self._exhausted, np.zeros(count, bool))
        self._hedges += [{}] * count
        self._witnesses += [None] * count

    def follow(self, sides: Iterable[int]) -> None:
        """Take in a change to these sides' limits."""
        references, changed = self.references, set(sides)
        if not changed:
            return
        self._exhausted[:] = False
        verdicts: dict[int, bool] = {}

        def fits(expected: Floats) -> bool:
            if id(expected) not in verdicts:
                verdicts[id(expected)] = all(references.admits(expected, side) for side in changed)
            return verdicts[id(expected)]

        witnesses = list(self._witnesses)  # keeps the ids in `verdicts` alive
        for goal, (weights, witness) in enumerate(zip(self._hedges, witnesses, strict=True)):
            if not changed.isdisjoint(weights):
                self.outer[goal] = references.value(weights)
            if witness is not None and not fits(witness):
                self._witnesses[goal], self.inner[goal] = None, np.inf
        self.fitting = next((w for w in (self.fitting, *witnesses) if w is not None and fits(w)), None)

    def offer_hedge(self, goal: int, weights: Weights) -> None:
        value = self.references.value(weights)
        if value > self.outer[goal]:
            self.outer[goal], self._hedges[goal] = value, weights

    def offer_distribution(self, points: Floats, probabilities: Floats) -> None:
        """One that fits the present limits. It serves every goal, whichever it was found for."""
        self.fitting = probabilities @ self.references.claims.at(points)
        values = probabilities @ self._claims.at(points) * self._signs
        better = (values < self.inner).nonzero()[0]
        self.inner[better] = values[better]
        for goal in better.tolist():
            self._witnesses[goal] = self.fitting

    def give_up(self, goal: int) -> None:
        """Pricing has converged, so what gap is left is rounding. Leave it until the limits change."""
        self._exhausted[goal] = True

    def unsettled(self, proven: Floats, urgent: Collection[int] = ()) -> list[int]:
        """The goals with work left, given bounds `proven` by other means. Urgent ones hide the rest."""
        gaps = self.inner - np.maximum(self.outer, proven[self.numbers])
        self.gaps = np.where(gaps < np.inf, gaps, self.gaps)
        goals: list[int] = ((gaps > self._tolerances) & ~self._exhausted).nonzero()[0].tolist()
        return [goal for goal in goals if urgent and self.numbers.item(goal) in urgent] or goals

    def hedge(self, goal: int) -> Hedge:
        return self.references.hedge(self._hedges[goal])
