"""Telling a mispricing from a market that is halfway through a move: its legs go on paying."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from basketwatch.bounds.hedge import Goal, JointArbitrage
from basketwatch.market.contract import Contract, QuoteSide
from basketwatch.market.quote import Quote, shown_price
from basketwatch.monitor.alerts.life import AlertKey, BlamedSide, Suspect
from basketwatch.monitor.analysis.analysis import Analysis
from basketwatch.monitor.quotes.motion import Motion
from basketwatch.trades.neighbours import against_neighbours
from basketwatch.trades.prices import QuoteChanges

SUSPECTS_PER_LOOK = 24
TRADES_PER_SUSPECT = 4
LEAST_SNAPSHOT = 20

Quotes = Mapping[Contract, Quote]


@dataclass(frozen=True)
class JointSuspect:
    """The contract that a joint arbitrage blames most. It makes no alert of its own, only an order."""

    contract: Contract


class Standing:
    """A trade that has paid without a break. It is repriced from the quotes alone, with no solver."""

    def __init__(self, edge: float, quantities: dict[Contract, float], priced_at: Quotes, since: int) -> None:
        self.since = since
        self.first_edge = edge
        self._quantities = quantities
        self._rest = edge - self._proceeds(priced_at)
        self._not_requoted = set(quantities)

    @property
    def sides(self) -> set[QuoteSide]:
        return {(contract, "ask" if held > 0 else "bid") for contract, held in self._quantities.items()}

    def pays(self, quotes: Quotes, least: float = 0.0) -> bool:
        return self._rest + self._proceeds(quotes) > least + 1e-6 * self.first_edge

    def survives(self, changed: Collection[Contract], blurred: Collection[Contract], quotes: Quotes) -> bool:
        """Take in a batch. `blurred` were repriced in an order that is not known, which may hide a break."""
        legs = self._quantities
        if legs.keys().isdisjoint(changed):
            return True
        self._not_requoted = {contract for contract in self._not_requoted if contract not in changed}
        if len(legs.keys() & blurred) > 1:
            self._not_requoted = set(legs)
        return self.pays(quotes)

    def confirmed_at(self, motion: Motion) -> int:
        """When it is confirmed in any market."""
        return self.since + max(motion.confirm_within if self._not_requoted else 0, motion.confirm)

    def _proceeds(self, quotes: Quotes) -> float:
        total = 0.0
        for contract, held in self._quantities.items():
            if (price := shown_price(quotes.get(contract), "ask" if held > 0 else "bid")) is None:
                return -math.inf
            total -= held * price
        return total


def quoted_again(changes: QuoteChanges, held: Quotes) -> set[Contract]:
    """Not those that repeat their last quote with its `ts`, or in a snapshot of most of the expiry."""
    repeats = {
        contract
        for contract, new in changes.items()
        if new and (old := held.get(contract)) and (old.bid, old.ask) == (new.bid, new.ask)
    }
    if len(changes) < max(LEAST_SNAPSHOT, len(held) / 2):
        repeats = {c for c in repeats if held[c].ts is not None and held[c] == changes[c]}
    return changes.keys() - repeats


def contract_of(suspect: Suspect | JointSuspect) -> Contract:
    return suspect.target if isinstance(suspect, Goal) else suspect.contract


def _suspect(arbitrage: JointArbitrage) -> JointSuspect:
    return JointSuspect(arbitrage.blamed[0][0])


def standing_trade(analysis: Analysis, key: AlertKey | JointSuspect, since: int) -> Standing:
    """The trade of a breach, a conflict or a joint arbitrage that the analysis shows."""
    if isinstance(key, Goal):
        trade = analysis.breach_trade(key, analysis.portfolio(key))
    elif isinstance(key, JointSuspect):
        trade = analysis.conflict_trade(next(a for a in analysis.joint_arbitrages() if _suspect(a) == key))
    else:
        trade = analysis.conflict_trade(next(c for c, _ in analysis.conflicts(0.0) if c[:2] == key))
    quantities: dict[Contract, float] = {}
    for leg in trade.legs:
        quantities[leg.contract] = quantities.get(leg.contract, 0.0) + leg.quantity
    return Standing(analysis.prices.edge(trade), quantities, analysis.prices.quotes, since)


class Suspects:
    """The arbitrage that one expiry showed while it moved, each with a trade that is followed.

    `quotes` is kept up with the feed, and the analysis may be behind it.
    """

    def __init__(self, analysis: Analysis, quotes: Quotes, motion: Motion) -> None:
        self._analysis = analysis
        self._quotes = quotes
        self._motion = motion
        self.waiting: dict[tuple[Suspect | JointSuspect, frozenset[QuoteSide]], Standing] = {}
        self._looks: dict[Suspect | JointSuspect, int] = {}
        """How many in a row have shown each."""
        self.confirmed: dict[Suspect | JointSuspect, Standing] = {}

    def look(self, now: int) -> None:
        """Follow those that the analysis shows: the greatest, and the most persistent."""
        if (analysis := self._analysis).failed:
            return
        edges: dict[Suspect | JointSuspect, float] = {
            _suspect(a): a.edge for a in analysis.joint_arbitrages()
        }
        edges.update((BlamedSide(*c[:2]), edge) for c, edge in analysis.conflicts(0.0))
        edges.update(analysis.breached_by_any_edge().items())
        looks = self._looks = {key: self._looks.get(key, 0) + 1 for key in edges}
        followed = Counter(key for key, _ in self.waiting)
        new = [
            k for k in edges if followed[k] < min(looks[k], TRADES_PER_SUSPECT) and k not in self.confirmed
        ]
        greatest = sorted(new, key=lambda key: -edges[key])
        most_persistent = sorted(greatest, key=lambda key: -looks[key])
        for key in dict.fromkeys(greatest[:SUSPECTS_PER_LOOK] + most_persistent[:SUSPECTS_PER_LOOK]):
            trades = [standing_trade(analysis, key, now)]
            # The best trade leans on whichever quotes lag most, and so seldom outlasts them.
            if isinstance(key, BlamedSide) and (near := against_neighbours(analysis.prices, *key)):
                trades.append(Standing(*near, analysis.prices.quotes, now))
            for trade in trades:
                if trade.first_edge > 0 and trade.pays(self._quotes):
                    self.waiting.setdefault((key, frozenset(trade.sides)), trade)

    def follow(self, changed: Collection[Contract], blurred: Collection[Contract], now: int) -> bool:
        """Says whether any has just been confirmed."""
        if changed:
            quotes = self._quotes
            self.waiting = {k: t for k, t in self.waiting.items() if t.survives(changed, blurred, quotes)}
            self.confirmed = {k: t for k, t in self.confirmed.items() if t.survives(changed, blurred, quotes)}
        ready = [entry for entry, trade in self.waiting.items() if trade.confirmed_at(self._motion) <= now]
        for entry in ready:
            self.confirmed.setdefault(entry[0], self.waiting.pop(entry))
        return bool(ready)

    def due(self) -> int | None:
        """When one is next confirmed, if no quote comes."""
        return (
            min(trade.confirmed_at(self._motion) for trade in self.waiting.values()) if self.waiting else None
        )
