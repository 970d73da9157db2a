"""Column generation: solve the master, price its duals, add the columns."""

from typing import NamedTuple

import numpy as np

from basketwatch.bounds.budget import Budget
from basketwatch.bounds.conflicts import Strain, Task
from basketwatch.bounds.master import Master
from basketwatch.bounds.pricing.pricer import Pricer
from basketwatch.bounds.references import References, Weights, weights_of
from basketwatch.bounds.space import Floats
from basketwatch.bounds.work import Work


class Round(NamedTuple):
    weights: Weights | None
    """A proven hedge, unless pricing was heuristic."""
    converged: bool


def extend(master: Master, pricer: Pricer, budget: Budget) -> Round:
    """Price a solved master and add what is found."""
    cash, columns, final = pricer.price(master, budget)
    weights = weights_of(master.quantities, cash) if cash > -np.inf else None
    converged = final and (master.stalled or not len(columns))
    if len(columns) and not converged:
        master.add(columns)
    return Round(weights, converged)


class Fit:
    """Phase I by column generation: a distribution that fits the quotes, or the proof that none does."""

    def __init__(self, references: References, pricer: Pricer, work: Work) -> None:
        self.pricer = pricer
        self.budget = Budget()
        """Charged for the work. A caller that pauses may swap it."""
        self.master = Master(references, work, None)
        self.master.add((references.space.low + references.space.high)[None] / 2)

    def strain(self, limits: Floats, penalties: Floats) -> Task[Strain]:
        master = self.master
        master.penalise(penalties)
        while True:
            status = master.solve(limits, feasible=True)  # every row has a slack
            self.budget.steps -= master.effort
            if status == "optimal":
                misses = master.misses()
                if not misses.any():
                    return Strain(misses, {})
                # A master that misses a quote may only lack columns: no conflict until pricing agrees.
                weights, converged = extend(master, self.pricer, self.budget)
                if converged and weights:
                    return Strain(misses, weights)
            yield

    def distribution(self) -> tuple[Floats, Floats]:
        return self.master.support()
