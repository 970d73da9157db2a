"""Turning what an analysis shows into sightings of alerts, and deciding why an alert is no longer seen."""

from collections.abc import Hashable
from functools import partial
from typing import NamedTuple

from basketwatch.bounds.hedge import Clash
from basketwatch.market.contract import Contract, Side
from basketwatch.monitor.alerts import Alerts, Sighting
from basketwatch.monitor.analysis import Analysis
from basketwatch.monitor.events import AlertEvent, Reason
from basketwatch.monitor.herald import breach_event, conflict_event
from basketwatch.monitor.proofs import QuoteSide, clears, sides_of, sides_traded
from basketwatch.monitor.rules import AlertRules


class BreachKey(NamedTuple):
    target: Contract
    upper: bool


class ConflictKey(NamedTuple):
    """The side that is blamed."""

    contract: Contract
    side: Side


class Judge:
    def __init__(self, analysis: Analysis, alerts: Alerts, rules: AlertRules) -> None:
        self._analysis = analysis
        self._alerts = alerts
        self.rules = rules

    def sightings(self) -> dict[Hashable, Sighting]:
        analysis = self._analysis
        if analysis.solver.route is None:
            return {}
        seen: dict[Hashable, Sighting] = {}
        if arbitrages := analysis.arbitrages():
            self._follow_blame([clash for clash, _ in arbitrages])
        for clash, edge in arbitrages:
            seen[ConflictKey(clash.contract, clash.side)] = Sighting(
                edge, partial(conflict_event, analysis, self.rules, clash)
            )
        for goal, edge in analysis.breaches().items():
            key = BreachKey(analysis.targets.contracts[goal >> 1], bool(goal & 1))
            seen[key] = Sighting(edge, partial(breach_event, analysis, self.rules, goal))
        return seen

    def _follow_blame(self, clashes: list[Clash]) -> None:
        """A conflict stays the same alert when the blame moves to another side of its trade."""
        alerts = self._alerts.by_key
        present = {ConflictKey(clash.contract, clash.side): clash.hedge for clash in clashes}
        orphans = [key for key in alerts if isinstance(key, ConflictKey) and key not in present]
        for key, hedge in present.items():
            if key not in alerts:
                for old in orphans:
                    if old in sides_of(hedge) or key in alerts[old].needs:
                        self._alerts.rename(old, key)
                        orphans.remove(old)
                        break

    def note_needs(self) -> None:
        """Record which quotes each open alert rests on now, before some are taken away."""
        analysis = self._analysis
        if analysis.solver.route is None:
            return
        clashes = {(c.contract, c.side): c for c in analysis.route.clashes + analysis.solver.own_clashes}
        breaches = analysis.breaches()
        for key, alert in self._alerts.by_key.items():
            if isinstance(key, BreachKey) and (goal := self._goal(key)) is not None and goal in breaches:
                alert.needs = self._needs(goal)
            elif isinstance(key, ConflictKey) and key in clashes:
                alert.needs = sides_of(clashes[key].hedge)

    def undecided_goals(self) -> list[int]:
        """Those of open breaches that the proven bound no longer shows and no distribution has refuted."""
        keys = [
            key for key, alert in self._alerts.by_key.items() if alert.last and isinstance(key, BreachKey)
        ]
        if not keys or (route := self._analysis.solver.route) is None:
            return []
        goals = [goal for key in keys if (goal := self._goal(key)) is not None]
        outer, inner, thresholds = route.outer, route.inner, self._analysis.targets.thresholds
        return [goal for goal in goals if outer[goal] <= thresholds[goal] < inner[goal]]

    def verdict(self, key: Hashable, stale: set[Contract], undecided: list[int]) -> Reason | None:
        """Why an alert that is no longer seen has ended; None if that cannot be told yet."""
        alert, screen, route = self._alerts.by_key[key], self._analysis.screen, self._analysis.solver.route
        if any(contract in stale for contract, _ in alert.needs):
            return "stale"
        if route is None:
            return None
        if any(screen.prices(contract)[side == "ask"] is None for contract, side in alert.needs):
            return "withdrawn"
        if alert.last and self._still_pays(alert.last):
            legs = sides_traded(alert.last.data.trade)
            if any((clash.contract, clash.side) in legs for clash in route.clashes):
                return "set_aside"
            return None if alert.last.data.discount == screen.discount.factor else "undecided"
        in_doubt = self._goal(key) in undecided if isinstance(key, BreachKey) else route.doubting
        return None if in_doubt else "repriced"

    def _still_pays(self, last: AlertEvent) -> bool:
        """Whether the trade that was last sent has enough edge at present prices, at its own discount."""
        analysis, data = self._analysis, last.data
        edge, trade = data.edge, data.trade
        for leg in trade.legs:
            price = analysis.screen.prices(leg.contract)[leg.quantity > 0]
            if price is None:
                return False
            edge -= leg.quantity * (price - leg.price) * (data.discount if leg.strike is None else 1.0)
        return clears(analysis.book, trade, edge, self.rules.min_edge)

    def _goal(self, key: BreachKey) -> int | None:
        number = self._analysis.targets.numbers.get(key.target)
        return None if number is None else 2 * number + key.upper

    def _needs(self, goal: int) -> set[QuoteSide]:
        target: QuoteSide = (self._analysis.targets.contracts[goal >> 1], "bid" if goal & 1 else "ask")
        return sides_of(self._analysis.route.hedge(goal)) | {target}
