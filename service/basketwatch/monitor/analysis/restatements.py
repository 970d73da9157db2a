"""Quotes restated as European ones of one moment, once for each way of meeting an assignment.

Each is a reduction. It is applied to quotes and goals on their way to a plain `Solver`, which knows nothing
of early exercise, and inverted on the hedges that come back.
"""

from abc import ABC, abstractmethod

from msgspec.structs import replace

from basketwatch.bounds.hedge import Changes, Goal, Hedge
from basketwatch.market.book import Target
from basketwatch.market.contract import Contract, OptionType
from basketwatch.trades.cash_flows import cost_of_cash_at_hand
from basketwatch.trades.discount import discount_to
from basketwatch.trades.exercise import Twin, is_american, reserve_of, twin_of, units_of
from basketwatch.trades.moments import Moment, moment_of, serves
from basketwatch.trades.prices import Prices, Sides


class Restatement(ABC):
    """Of the quotes that serve one moment. `prices` are an expiry's.

    A moment on an earlier date gives only lower bounds, on American targets. It takes options alone, and its
    cash is counted in today's money, so that its hedges can be priced with that expiry's.
    """

    def __init__(self, prices: Prices, moment: Moment) -> None:
        book, self._moment, self._prices, self._then = prices.book, moment, prices, prices
        self._is_earlier = moment.day != prices.discount.expiry
        if self._is_earlier:
            self._then = Prices(book, discount_to(book, prices.discount, moment.day), prices.quotes)
        self._on_time = {name for name in book.underlyings if moment_of(book, name, moment.day) == moment}
        self.book, self.least_mass = book, self._then.discount.least_mass
        """For its solver."""

    @property
    def unit(self) -> float:
        """What 1 of its solver's money is, as paid at expiry."""
        return self._unit_then * self._then.discount.factor / self._prices.discount.factor

    def apply(self, contract: Contract, sides: Sides) -> Changes:
        bid, ask = sides
        if contract.expiry != self._moment.day or contract.underlying not in self._on_time:
            if not serves(self._prices.book, contract, "ask", self._moment):
                return {}
            bid = bid if contract.serves_every_expiry else None
        if not self._is_earlier:
            return self._apply(contract, bid, ask)
        if contract.strike is None:
            return {}
        growth = self._prices.discount.factor / self._then.discount.factor
        return self._apply(contract, bid and bid * growth, ask and ask * growth)

    def goal(self, goal: Goal) -> Goal | None:
        book, target = self._prices.book, goal.target
        if not self._is_earlier and target.underlying in self._on_time:
            return self._goal(goal)
        is_worth_a_look = goal.side == "lower" and (self._is_earlier or target.underlying in book.baskets)
        return self._goal(goal) if is_worth_a_look and serves(book, target, "ask", self._moment) else None

    def invert(self, hedge: Hedge, times: float = 1.0) -> Hedge:
        """In the quoted contracts."""
        quoted, then = self._invert(hedge, times), self._then.discount
        if not self._is_earlier:
            return quoted
        today = min(quoted.cash * then.least, quoted.cash * then.factor)
        return Hedge(0.0, quoted.positions, quoted.at_hand + today)

    @property
    def _unit_then(self) -> float:
        return 1.0

    @abstractmethod
    def _apply(self, contract: Contract, bid: float | None, ask: float | None) -> Changes: ...

    @abstractmethod
    def _goal(self, goal: Goal) -> Goal | None: ...

    @abstractmethod
    def _invert(self, hedge: Hedge, times: float) -> Hedge: ...


class ShiftedStrikes(Restatement):
    """All the quotes, with each American option's bid moved to its twin."""

    def __init__(self, prices: Prices, moment: Moment) -> None:
        super().__init__(prices, moment)
        self._twins: dict[Contract, Contract | None] = {}

    def _apply(self, contract: Contract, bid: float | None, ask: float | None) -> Changes:
        if (twin := self._twin(contract)) is None:
            return {contract: (None, ask)}
        if not isinstance(twin, Twin):
            return {contract: (bid, ask)}
        return {contract: (None, ask), twin: (bid and bid * (1 - twin.reserve) / twin.units, None)}

    def _goal(self, goal: Goal) -> Goal | None:
        """An upper bound is proven by selling the target, and a lower one by buying it."""
        target = self._twin(goal.target) if goal.side == "upper" else goal.target
        return None if target is None else Goal(target, goal.side)

    def _invert(self, hedge: Hedge, times: float) -> Hedge:
        quoted = Hedge(times * hedge.cash)
        for contract, held in hedge.positions.items():
            quoted.add(quoted_as(contract), times * held / units_of(contract))
        for contract, held in quoted.positions.items():
            if held > 0 and (reserve := reserve_of(self._twin(contract) or contract)):
                quoted.at_hand -= held * reserve * (self._then.of(contract, "bid") or 0.0)
        return quoted

    def _twin(self, contract: Contract) -> Contract | None:
        if contract not in self._twins:
            self._twins[contract] = twin_of(self.book, contract, self._then.discount)
        return self._twins[contract]


class ExercisedTogether(Restatement):
    """The American calls alone, or the puts alone, with cash that is not discounted.

    An asset that baskets only subtract has the other type, since its puts cover their calls.
    """

    def __init__(self, prices: Prices, moment: Moment, kind: OptionType) -> None:
        super().__init__(prices, moment)
        book, self._cost_of_cash = prices.book, cost_of_cash_at_hand(self._then.discount)
        self._ranges = {name: book.price_range(name) for name in book.underlyings}
        weights = {name: book.weights(name) for name in book.baskets}
        added = {asset for each in weights.values() for asset, weight in each.items() if weight > 0}
        subtracted = {asset for each in weights.values() for asset in each} - added
        other: OptionType = "put" if kind == "call" else "call"
        self._kinds = {name: other if name in subtracted else kind for name in book.underlyings}
        self._covered = {
            name for name, each in weights.items() if all(w > 0 or a in subtracted for a, w in each.items())
        }
        # Short legs on several baskets might be assigned apart, so no basket's quotes are references here.
        self.book, self.least_mass = replace(book, targets=tuple(map(Target, book.baskets))), 1.0

    @property
    def is_needed(self) -> bool:
        """It adds nothing where no strike shifts."""
        samples = (Contract(n, self._kinds[n], end) for n in self._on_time for end in self._ranges[n])
        return any(twin_of(self.book, sample, self._then.discount) != sample for sample in samples)

    @property
    def _unit_then(self) -> float:
        return self._cost_of_cash / self._then.discount.factor

    def _apply(self, contract: Contract, bid: float | None, ask: float | None) -> Changes:
        if not self._takes(contract):
            return {}
        unit = self._unit_then
        return {contract: (bid and bid / unit, ask and ask / unit)}

    def _goal(self, goal: Goal) -> Goal | None:
        name = goal.target.underlying
        one_short_leg = goal.side == "upper" and name in self._covered
        return goal if self._takes(goal.target) and (name in self.book.assets or one_short_leg) else None

    def _invert(self, hedge: Hedge, times: float) -> Hedge:
        """No goal here is a twin, so `times` is 1."""
        return Hedge(0.0, hedge.positions, hedge.cash * self._cost_of_cash)

    def _takes(self, contract: Contract) -> bool:
        """Not an option that is in the money throughout its range: a hedge would borrow against it."""
        return (
            contract.type == self._kinds[contract.underlying]
            and is_american(self.book, contract)
            and not min(map(contract.payoff, self._ranges[contract.underlying]))
        )


def restatements(prices: Prices, moment: Moment) -> list[Restatement]:
    """The shifted strikes come last."""
    together = ExercisedTogether(prices, moment, "call"), ExercisedTogether(prices, moment, "put")
    return [*(each for each in together if each.is_needed), ShiftedStrikes(prices, moment)]


def quoted_as(contract: Contract) -> Contract:
    return contract.american if isinstance(contract, Twin) else contract
