"""Whether a book's market is moving. Quotes arrive one by one, so old ones then stand against new."""

from basketwatch.market.contract import Contract
from basketwatch.monitor.quotes.table import FOR_EVER, Changes
from basketwatch.monitor.waits import Waits

REPRICED_IN_A_MOVE = 3


class Motion:
    """A book is moving while three or more of its contracts were repriced within `confirm`.

    They are counted over all its expiries, which move together.
    """

    def __init__(self, waits: Waits) -> None:
        self._latest: dict[Contract, int] = {}
        self.still_at = 0
        """The book is moving until this time."""
        self.set_waits(waits)

    def set_waits(self, waits: Waits) -> None:
        self._waits = waits
        self.note([], 0)

    def repriced_among(self, changes: Changes, now: int) -> list[Contract]:
        """Those whose new bid and ask do not overlap the old. It notes them too.

        A feed may get there in steps that each overlap the last: a side at a time, or by way of a withdrawal.
        So a quote is also compared with the one that stood before those steps, up to `confirm_within` ago.
        """
        repriced, earliest = [], now - self._waits.confirm_within
        for row, old in changes.before.items():
            if old is not None and row.anchored_at < earliest:
                row.anchor, row.anchored_at = old, now
            if (new := row.live) is None:
                if not row.quote.withdrawn:  # it has lapsed
                    row.anchor, row.anchored_at = None, -FOR_EVER
                continue
            bid, ask = new.bid, new.ask
            for earlier in row.anchor, old:
                if earlier is not None and (
                    (bid is not None and earlier.ask is not None and bid > earlier.ask)
                    or (ask is not None and earlier.bid is not None and ask < earlier.bid)
                ):
                    repriced.append(row.contract)
                    row.anchor, row.anchored_at = None, -FOR_EVER
                    break
        if repriced:
            self.note(repriced, now)
        return repriced

    def note(self, repriced: list[Contract], now: int) -> None:
        latest = self._latest
        for contract in repriced[-REPRICED_IN_A_MOVE:]:
            latest.pop(contract, None)
            latest[contract] = now
            if len(latest) > REPRICED_IN_A_MOVE:
                del latest[next(iter(latest))]
        if len(latest) == REPRICED_IN_A_MOVE:
            self.still_at = next(iter(latest.values())) + self._waits.confirm

    def presume(self, arrivals: dict[int, Contract]) -> None:
        """A cold start cannot tell what was repriced, so it takes the last quotes that came apart to be."""
        for time in sorted(arrivals)[-REPRICED_IN_A_MOVE:]:
            self.note([arrivals[time]], time)
