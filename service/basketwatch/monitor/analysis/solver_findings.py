"""What an analysis shows, as findings that stand without it."""

from collections.abc import Collection, Iterable, Iterator

from basketwatch.bounds.hedge import Hedge
from basketwatch.market.contract import Contract, QuoteSide
from basketwatch.monitor.analysis.analysis import Analysis
from basketwatch.monitor.finding import Finding, Kind


def findings_of(
    analysis: Analysis, before: Iterable[Finding] = (), requoted: Collection[Contract] = ()
) -> Iterator[Finding]:
    """Whatever `min_edge` is. One from `before` stays if its edge does, and none of its legs was requoted."""
    quotes = analysis.prices.quotes
    known = {(f.kind, f.blamed[0], f.edge): f for f in before if f.legs.keys().isdisjoint(requoted)}

    def selling(kind: Kind, blamed: list[QuoteSide], hedge: Hedge, edge: float) -> Finding:
        largest = max(map(abs, hedge.positions.values()))
        legs = {contract: -held / largest for contract, held in hedge.positions.items()}
        return Finding(kind, blamed, legs, edge, {contract: quotes[contract] for contract in legs}, hedge)

    for (contract, side, hedge, _), edge in analysis.conflicts(0.0):
        blamed = (contract, side)
        yield known.get(("conflict", blamed, edge)) or selling("conflict", [blamed], hedge, edge)
    for goal, edge in analysis.breaches(0.0).items():
        blamed = (goal.target, goal.quote_side)
        if (finding := known.get(("breach", blamed, edge))) is None:
            hedge = analysis.solver.hedge(goal)
            legs = {contract: -held for contract, held in hedge.positions.items()}
            legs[goal.target] = legs.get(goal.target, 0.0) + goal.sign
            finding = Finding("breach", [blamed], legs, edge, {c: quotes[c] for c in legs}, hedge)
        yield finding
    for sides, hedge, edge, _ in analysis.solver.joint_arbitrages:
        edge *= analysis.prices.discount.factor
        yield known.get(("joint", sides[0], edge)) or selling("joint", sides, hedge, edge)
