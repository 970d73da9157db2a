"""Which of one expiry's quotes are live: neither withdrawn nor stale."""

import math
from collections.abc import Iterable
from heapq import heapify, heappop, heappush

from basketwatch.market.contract import Contract
from basketwatch.market.quote import Quote
from basketwatch.monitor.quotes.latest import ALREADY_STALE, Update
from basketwatch.trades.prices import QuoteChanges


class LiveQuotes:
    def __init__(self) -> None:
        self._since: dict[Contract, int] = {}
        # One entry for each contract, made good only when it comes up, so that a fresh quote costs nothing.
        self._ages: list[tuple[int, Contract]] = []
        self._queued: dict[Contract, int] = {}

    def __len__(self) -> int:
        return len(self._since)

    def due(self, lifetime: int | None) -> int | None:
        """When a quote may next go stale."""
        return self._ages[0][0] + lifetime + 1 if self._ages and lifetime is not None else None

    def advance(
        self, updates: Iterable[Update], now: int, lifetime: int | None
    ) -> tuple[QuoteChanges, set[Contract]]:
        """What these updates and the passing of time change, and which of those contracts went stale."""
        oldest = ALREADY_STALE + 1 if lifetime is None else max(now - lifetime, ALREADY_STALE + 1)
        changes: dict[Contract, Quote | None] = {}
        stale = set()
        for quote, since in updates:
            contract = Contract(quote.underlying, quote.type, quote.strike)
            if since < oldest:
                stale.add(contract)
            if since < oldest or (quote.bid is None and quote.ask is None):
                if self._since.pop(contract, None) is not None:
                    changes[contract] = None
                continue
            changes[contract], self._since[contract] = quote, since
            if since < self._queued.get(contract, math.inf):
                self._queue(contract, since)
        while self._ages and self._ages[0][0] < oldest:
            queued, contract = heappop(self._ages)
            if self._queued.get(contract) == queued:
                del self._queued[contract]
                latest = self._since.get(contract)
                if latest is not None and latest >= oldest:
                    self._queue(contract, latest)
                elif self._since.pop(contract, None) is not None:
                    changes[contract] = None
                    stale.add(contract)
        return changes, stale

    def _queue(self, contract: Contract, since: int) -> None:
        self._queued[contract] = since
        heappush(self._ages, (since, contract))
        if len(self._ages) > 2 * len(self._since) + 1000:  # entries of contracts that are gone
            self._queued = dict(self._since)
            self._ages = [(time, contract) for contract, time in self._since.items()]
            heapify(self._ages)

    def drop_all(self) -> QuoteChanges:
        changes: QuoteChanges = dict.fromkeys(self._since)
        self._since.clear()
        return changes
