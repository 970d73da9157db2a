"""From a lead to its order: which searches are run, and on which quotes."""

from collections.abc import Callable, Collection

from basketwatch.bounds.hedge import Goal
from basketwatch.market.contract import QuoteSide, Side
from basketwatch.market.errors import SolverError
from basketwatch.market.order import Order
from basketwatch.monitor.analysis.analysis import Analysis
from basketwatch.monitor.analysis.leads import MAX_BREACHES, Lead, find_leads
from basketwatch.trades.orders.proof import MAX_FLOAT_ASSETS
from basketwatch.trades.orders.search_order import OrderSearch, best_of
from basketwatch.trades.prices import Prices

MAX_LINKED_SIDES = 120
"""Up to this many, an order across baskets may use them all. Past it, only those of its proofs."""
MAX_UNSIFTED_SIDES = 1_000

_BOTH: tuple[Side, Side] = ("bid", "ask")


def best_orders(analysis: Analysis, min_profit: float, assumed_size: float) -> list[Order]:
    """One at most for each underlying, the most profitable first."""
    orders = (best_order(analysis, name, lead, assumed_size) for name, lead in find_leads(analysis).items())
    return sorted((o for o in orders if o and o.profit > min_profit), key=lambda order: -order.profit)


def best_order(
    analysis: Analysis,
    underlying: str,
    lead: Lead,
    assumed_size: float,
    abort: Callable[[], bool] = lambda: False,
    prices: Prices | None = None,
) -> Order | None:
    """`prices` may be newer than the analysis."""
    book, search = analysis.book, OrderSearch(prices or analysis.prices, underlying, assumed_size, abort)
    orders = []
    try:
        if lead.in_chain:
            orders.append(search.in_chain(_sides_on(analysis, {underlying}, lead)))
        if (
            lead.across
            and underlying in book.baskets
            and not _outdone(analysis, search, lead, best_of(orders))
        ):
            sides = _sides_on(analysis, {underlying, *book.weights(underlying)}, lead)
            sold = [side for side in lead.across if side[1] == "bid"][:MAX_BREACHES]
            rest = [
                (c, side)
                for c, side in sides
                if c.underlying != underlying or side == "ask" or c.strike is None
            ]
            orders.append(_against_assets(analysis, search, sold, rest, lead))
        if lead.across and (linked := _linked_sides(analysis, underlying, lead)):
            orders.append(search.across_baskets(linked))
    except SolverError as error:
        analysis.work.faults.append(f"the search for an order failed: {error}")
    return best_of(orders)


def _outdone(analysis: Analysis, search: OrderSearch, lead: Lead, in_chain: Order | None) -> bool:
    """Whether an order in the basket's own chain sells all of each breached bid, for more than its edge."""
    if in_chain is None or lead.only is not None or lead.partners:
        return False
    edges = {(goal.target, goal.quote_side): edge for goal, edge in analysis.breached_by_any_edge().items()}
    sold = {(leg.contract, leg.side): -leg.contracts for leg in in_chain.legs if search.is_used_up(leg)}
    if not all(side[1] == "bid" and side in sold for side in lead.across):
        return False
    multiplier = analysis.book.multiplier_of(in_chain.underlying)
    return in_chain.profit >= multiplier * sum(edges[side] * sold[side] for side in lead.across)


def _against_assets(
    analysis: Analysis, search: OrderSearch, sold: list[QuoteSide], rest: list[QuoteSide], lead: Lead
) -> Order | None:
    """On a large index, the proofs of the breaches come first. Other strikes help only if theirs run out."""
    book, sides = analysis.book, list(dict.fromkeys(sold + rest))
    if sold and lead.only is None and len(sides) > MAX_UNSIFTED_SIDES and not lead.partners:
        proofs = {side for contract, _ in sold for side in analysis.breach_sides(Goal(contract, "upper"))}
        order = search.against_assets([s for s in sides if s in proofs or s[0].underlying in book.baskets])
        hedges = [leg for leg in order.legs if leg.underlying in book.assets] if order else []
        if hedges and not any(search.is_used_up(leg) for leg in hedges):
            return order
    return search.against_assets(sides)


def _sides_on(analysis: Analysis, underlyings: Collection[str], lead: Lead) -> list[QuoteSide]:
    """In an order that does not depend on the quotes' arrival."""
    contracts = [contract for contract in analysis.prices.quotes if contract.underlying in underlyings]
    contracts.sort(key=lambda contract: (contract.underlying, contract.type, contract.strike or 0.0))
    return [(contract, side) for contract in contracts for side in _BOTH if lead.allows((contract, side))]


def _linked_sides(analysis: Analysis, underlying: str, lead: Lead) -> list[QuoteSide]:
    """For the orders that one basket against its assets cannot make; none if there are too many assets."""
    book = analysis.book
    sides = _sides_on(analysis, {underlying, *book.assets, *book.reference_baskets}, lead)
    if lead.only is None and (len(sides) > MAX_LINKED_SIDES or len(book.assets) > MAX_FLOAT_ASSETS):
        proofs = set(lead.partners)
        for contract, side in lead.across if underlying in book.watched_baskets else ():
            proofs |= analysis.breach_sides(Goal(contract, "upper" if side == "bid" else "lower"))
        sides = [side for side in sides if side in proofs]
    names = {contract.underlying for contract, _ in sides}
    if len({asset for name in names for asset in book.weights(name)}) > MAX_FLOAT_ASSETS:
        return []
    bought = any(side == "ask" and contract.strike is not None for contract, side in lead.across)
    return sides if bought or underlying in book.assets or len(names & book.baskets.keys()) > 1 else []
