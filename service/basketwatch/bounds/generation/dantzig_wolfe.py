"""The algorithm of Peña, Saynac, Vera and Zuluaga (2010), section 3: solve, price, add.

Numbers in brackets are the paper's steps and equations. Both loops can be paused after every round.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from basketwatch.bounds.budget import Task
from basketwatch.bounds.conflicts import Misses
from basketwatch.bounds.generation.master import Master
from basketwatch.bounds.generation.phases import PhaseOneMaster, PhaseTwoMaster
from basketwatch.bounds.generation.pricers import Pricer
from basketwatch.bounds.references import Holdings, holdings_of
from basketwatch.bounds.space import Floats


class Round(NamedTuple):
    hedge: Holdings | None = None
    """A solution of the dual (8). None if pricing was heuristic, which proves nothing."""
    converged: bool = False
    """No point improves the master, so the hedge is optimal (12)."""


@dataclass
class PhaseOne:
    """Finds the points X_0 on which a distribution fits the quotes, or the arbitrage if none does."""

    master: PhaseOneMaster
    pricer: Pricer

    def minimise_misses(self, limits: Floats, penalties: Floats) -> Task[Misses]:
        master = self.master
        while master.midway:  # for a caller that has since given up
            master.solve(limits)
            yield
        master.penalise(penalties)
        while True:
            status = master.solve(limits, feasible=True)  # (2.1)
            if status == "optimal":
                misses, arbitrage = master.misses(), None
                if not misses.any():
                    break
                # A master that misses a quote may only lack columns: no conflict until pricing agrees.
                arbitrage, converged = _price_and_add(master, self.pricer)
                if converged and arbitrage:
                    break
            yield
        support = master.support()  # now, as later solves prune the master
        return Misses(misses, arbitrage or {}, lambda: support)


def phase_two(
    master: PhaseTwoMaster,
    pricer: Pricer,
    *,
    feasible: bool,
    needs_pricing: Callable[[], bool] = lambda: True,
) -> Iterator[Round]:
    """Tighten one bound, (1) or (2), for as long as the caller takes rounds.

    It ends if the master's points cannot fit the quotes; `feasible` says that they are known to.
    `needs_pricing` is asked after each solve, as a hedge from elsewhere may have closed the gap already.
    """
    while True:
        status = master.solve(master.references.limits, feasible=feasible)  # (2.1)
        if status == "infeasible":
            return
        yield _price_and_add(master, pricer) if status == "optimal" and needs_pricing() else Round()


def _price_and_add(master: Master, pricer: Pricer) -> Round:
    priced = pricer.price(master)  # (2.2): where is the objective, less the duals ρ, lowest?
    converged = priced.final and (master.stalled or not len(priced.columns))
    if len(priced.columns) and not converged:
        master.add(priced.columns)  # (2.3)
    # As in (10): with that lowest value for its cash τ, ρ never pays more than the objective.
    return Round(None if priced.cash is None else holdings_of(master.quantities, priced.cash), converged)
