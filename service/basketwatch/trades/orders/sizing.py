"""From candidates to an order: the best in fractions, then in whole contracts within the limits."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import date

from msgspec.structs import replace

from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.contract import Contract
from basketwatch.market.order import EarlyExercise, Order, OrderLeg
from basketwatch.trades.checks import tolerance
from basketwatch.trades.orders.capital import is_within_limits
from basketwatch.trades.orders.leg_choice import choose_legs
from basketwatch.trades.orders.positions import Valuation
from basketwatch.trades.orders.program import NEAR_EQUAL, Candidate, Program, Solution
from basketwatch.trades.orders.rounding import RoundSize, charged_for_slivers, nearby, round_sizes, used

MAX_THINNED_LEGS = 12
MAX_BRANCHED_LEGS = 40
"""A longer order is first tried with each leg rounded up or down, which seldom costs it much."""
WELL_ROUNDED = 0.9
"""An order that keeps less of its profit in whole contracts is tried with other hedges."""

FloorRows = Callable[[Program], None]


class OrderSizing:
    """One search. `prove` gives the order that some legs make, if any. `abort` is asked inside each MILP.

    Later `rows` are stricter, for when HiGHS's tolerance has let through an order that can lose.
    """

    def __init__(
        self,
        valuation: Valuation,
        rows: Sequence[FloorRows],
        underlying: str,
        rules: AlertRules,
        prove: Callable[[list[OrderLeg]], Order | None],
        abort: Callable[[], bool],
    ) -> None:
        self._valuation, self._rows, self._underlying, self._rules = valuation, rows, underlying, rules
        self._proven, self._abort, book = prove, abort, valuation.book
        self._noise = tolerance(book, underlying) * book.multiplier_of(underlying)
        self._refuted = self._beyond_limits = False
        """Whether the proof has refused an order, and whether a limit has."""

    def best_among(self, candidates: list[Candidate], rival: Order | None = None) -> Order | None:
        """None also if it cannot beat `rival`."""
        if not any(candidate.leg.underlying == self._underlying for candidate in candidates):
            return None
        program = self._program(candidates)
        if not (fractions := self._paying(program, rival.profit * (1 + NEAR_EQUAL) if rival else 0)):
            return None
        fits = self._rules.has_room_for(len({each.leg.contract for each in used(candidates, fractions)}))
        self._beyond_limits = not fits or program.is_out_of_capital(fractions)
        order = self._near(program, fractions) if fits else None
        if not self._beyond_limits or (order and order.profit >= fractions.profit * (1 - NEAR_EQUAL)):
            return order
        return best_of([order, self._on_other_legs(program, fractions)])

    def _paying(self, program: Program, to_beat: float = 0.0) -> Solution | None:
        fractions = program.in_fractions()
        return fractions if fractions and fractions.profit > max(self._noise, to_beat) else None

    def _on_other_legs(self, program: Program, fractions: Solution) -> Order | None:
        if not (choice := choose_legs(self._program, program, fractions, self._rules.max_legs)):
            return None
        if order := self._order(choice.program, choice.whole):
            return order
        chosen = self._paying(program := self._program(choice.legs))
        return chosen and self._near(program, chosen)

    def _near(self, program: Program, fractions: Solution) -> Order | None:
        """The best order near a solution in fractions, or on other hedges if that rounds badly."""
        order = self._made_whole(program, fractions)
        if (order and order.profit >= fractions.profit * WELL_ROUNDED) or self._abort():
            return order
        charged = charged_for_slivers(program, fractions)
        if not (charged and (choice := self._paying(self._program(charged), order.profit if order else 0))):
            return order
        program = self._program(used(program.candidates, choice))
        others = program.in_fractions()
        return best_of([order, others and self._made_whole(program, others)])

    def _made_whole(self, program: Program, fractions: Solution) -> Order | None:
        legs, sizes, rounded = used(program.candidates, fractions), round_sizes(program, fractions), None
        if not sizes and len(legs) > MAX_BRANCHED_LEGS:
            rounded = self._order(program, program.up_or_down(fractions))
            if rounded and rounded.profit >= fractions.profit * (1 - NEAR_EQUAL):
                return rounded
        for rows in self._rows:
            if sizes:
                order = self._rounded(legs, rows, sizes)
            else:
                order = self._whole(self._program(nearby(program.candidates, fractions), rows))
            if order or not self._refuted:
                break
        return best_of([order, rounded])

    def _whole(self, program: Program) -> Order | None:
        whole = program.in_whole_contracts()
        order = self._order(program, whole)
        if whole and order and 2 < len(order.legs) <= MAX_THINNED_LEGS:
            fewer = program.with_fewer_legs(whole)
            if fewer and len(legs := self._legs(program, fewer)) < len(order.legs):
                return best_of([order, self._proven(legs)])
        return order

    def _rounded(self, legs: list[Candidate], rows: FloorRows, sizes: list[RoundSize]) -> Order | None:
        best = None
        for contracts, profit in sizes:
            if best is None or best.profit < profit:
                program = self._program(legs, rows)
                best = best_of([best, self._order(program, program.rounded(contracts))])
        return best

    def _order(self, program: Program, whole: Solution | None) -> Order | None:
        if whole is None or whole.profit <= self._noise:
            return None
        if not is_within_limits(program.book, self._rules, legs := self._legs(program, whole)):
            self._beyond_limits = True
            return None
        order = self._proven(legs)
        self._refuted |= order is None
        return order

    def _legs(self, program: Program, whole: Solution) -> list[OrderLeg]:
        """A contract that is both bought and sold is netted."""
        net, early = Counter[Contract](), defaultdict[Contract, list[EarlyExercise]](list)
        units = [candidate.leg for candidate in program.candidates]
        for leg, contracts in zip(units, map(round, whole.contracts.tolist()), strict=True):
            net[leg.contract] += leg.contracts * contracts
            early[leg.contract] += (replace(each, contracts=contracts) for each in leg.exercised if contracts)
        legs = {leg.contract: leg for leg in units if net[leg.contract] * leg.contracts > 0}
        netted = (replace(leg, contracts=net[c], exercised=tuple(early[c])) for c, leg in legs.items())
        return in_order(self._underlying, netted)

    def _program(self, candidates: list[Candidate], rows: FloorRows | None = None) -> Program:
        program = Program(candidates, self._valuation, self._underlying, self._abort)
        (rows or self._rows[0])(program)
        if self._rules.max_capital is not None:
            program.limit_capital(self._rules.max_capital)
        return program


def in_order(underlying: str, legs: Iterable[OrderLeg]) -> list[OrderLeg]:
    """Its own underlying first, and sales first."""

    def place(leg: OrderLeg) -> tuple[bool, str, bool, str, date, float]:
        name = leg.underlying
        return name != underlying, name, leg.contracts > 0, leg.type, leg.expiry or date.min, leg.strike or 0

    return sorted(legs, key=place)


def best_of(orders: Iterable[Order | None]) -> Order | None:
    """Of those that pay nearly the most, the one with the fewest legs."""
    found = [order for order in orders if order]
    enough = max((order.profit for order in found), default=0.0) * (1 - NEAR_EQUAL)
    return min((o for o in found if o.profit >= enough), key=lambda o: (len(o.legs), -o.profit), default=None)
