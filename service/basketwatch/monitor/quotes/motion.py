"""Whether a book's market is moving. Quotes arrive one by one, so old ones then stand against new."""

from datetime import date

from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.contract import Contract
from basketwatch.market.quote import Quote
from basketwatch.market.times import parse_duration

REPRICED_IN_A_MOVE = 3


def is_repriced(old: Quote, new: Quote) -> bool:
    """Whether the new bid and ask do not overlap the old."""
    return (new.bid is not None and old.ask is not None and new.bid > old.ask) or (
        new.ask is not None and old.bid is not None and new.ask < old.bid
    )


class Motion:
    """A book is moving while three or more of its contracts were repriced within `confirm`.

    They are counted over all its expiries, which move together. A quote that makes a new breach or conflict
    counts as repriced too. A stream without times never moves.
    """

    def __init__(self, rules: AlertRules) -> None:
        self._latest: dict[tuple[date | None, Contract], int] = {}
        self.set_rules(rules)

    def set_rules(self, rules: AlertRules) -> None:
        self.confirm = parse_duration("confirm", rules.confirm)
        self.confirm_within = parse_duration("confirm_within", rules.confirm_within)
        self.still_at = 0
        """The book is moving until this time."""

    def note(self, expiry: date | None, repriced: list[Contract], now: int) -> None:
        if not now or not self.confirm:
            return
        latest = self._latest
        for contract in repriced[-REPRICED_IN_A_MOVE:]:
            key = (None if contract.type == "spot" else expiry, contract)
            latest.pop(key, None)
            latest[key] = now
            if len(latest) > REPRICED_IN_A_MOVE:
                del latest[next(iter(latest))]
        if len(latest) == REPRICED_IN_A_MOVE:
            self.still_at = next(iter(latest.values())) + self.confirm
