"""From a lead to its order: which searches are run, and on which quotes."""

from collections.abc import Iterator

from basketwatch.market.contract import QuoteSide
from basketwatch.market.errors import SolverError
from basketwatch.market.order import Order
from basketwatch.monitor.analysis.leads import MAX_BREACHES, Lead, baskets_among
from basketwatch.monitor.analysis.order_sides import farthest_out, near_the_proofs, sides_on, sold_outright
from basketwatch.trades.orders.proof import MAX_MILP_ASSETS
from basketwatch.trades.orders.search_order import OrderSearch
from basketwatch.trades.orders.sizing import best_of

MAX_LINKED_SIDES = 120
"""Up to this many, an order across baskets may use them all. Past it, only those of its proofs."""
MAX_CUT_ASSETS = 4
"""With more, cuts may not finish."""
MAX_UNSIFTED_SIDES = 1_000
MAX_SIDES = 8_000
"""An LP on more takes seconds."""
SPLIT_WORK = 3_000
"""Sides times the strikes that split an order's prices."""


def best_order(search: OrderSearch, lead: Lead, faults: list[str]) -> Order | None:
    prices, underlying, orders = search.prices, search.underlying, []
    try:
        if lead.in_chain:
            orders.append(search.in_chain(sides_on(prices, {underlying}, lead)))
        sold = [side for side in lead.across if side[1] == "bid"][:MAX_BREACHES]
        if sold and underlying in prices.book.baskets and not _outdone(search, lead, best_of(orders)):
            orders.append(_against_assets(search, sold, lead))
        if lead.across or lead.joint:
            orders += _across_the_book(search, lead)
    except SolverError as error:
        faults.append(f"the search for an order failed: {error}")
    return best_of(orders)


def _outdone(search: OrderSearch, lead: Lead, in_chain: Order | None) -> bool:
    """Whether an order in the basket's own chain sells all of each breached bid, for more than its edge."""
    if in_chain is None or lead.only is not None or lead.partners:
        return False
    sold = {(leg.contract, leg.side): -leg.contracts for leg in in_chain.legs if search.is_used_up(leg)}
    if not all(side[1] == "bid" and side in sold for side in lead.across):
        return False
    multiplier = search.prices.book.multiplier_of(in_chain.underlying)
    return in_chain.profit >= multiplier * sum(lead.breaches[side].edge * sold[side] for side in lead.across)


def _against_assets(search: OrderSearch, sold: list[QuoteSide], lead: Lead) -> Order | None:
    """On a large index, the proofs of the breaches come first. Other strikes help only if theirs run out."""
    prices, book, basket = search.prices, search.prices.book, sold[0][0].underlying
    sides = sides_on(prices, {basket, *book.weights(basket)}, lead)
    rest = [(c, side) for c, side in sides if c.underlying != basket or side == "ask" or c.strike is None]
    sides = list(dict.fromkeys(sold + rest))
    if lead.only is not None or len(sides) <= MAX_UNSIFTED_SIDES:
        return search.by_parts(sides, sold)
    proofs = lead.partners or {side for bid in sold for side in lead.breaches[bid].sides}
    if any(contract.underlying in book.baskets.keys() - {basket} for contract, _ in proofs):
        return None
    order = search.by_parts([side for side in sides if side in proofs or side[0].underlying == basket], sold)
    hedges = [leg for leg in order.legs if leg.underlying in book.assets] if order else []
    if hedges and not any(map(search.is_used_up, hedges)):
        return order
    if len(sides) > MAX_SIDES:
        sides = list(dict.fromkeys(near_the_proofs(prices, sides, proofs) + farthest_out(prices, sides)))
    return search.by_parts(sides, sold)


def _across_the_book(search: OrderSearch, lead: Lead) -> Iterator[Order | None]:
    """The orders that selling one basket's breaches against its assets cannot make."""
    prices, book, underlying = search.prices, search.prices.book, search.underlying
    proofs = dict.fromkeys([*lead.joint, *lead.across, *sorted(lead.partners, key=str)])
    if lead.only is not None:
        proofs |= dict.fromkeys(sorted(lead.only, key=str))
    elif underlying in book.watched_baskets:
        for breach in lead.breaches.values():
            proofs |= dict.fromkeys(sorted(breach.sides, key=str))
    baskets = baskets_among(book, proofs)
    sides = sides_on(prices, {underlying, *baskets, *book.assets, *book.reference_baskets}, lead)
    quoted = baskets_among(book, sides)
    is_small = len(sides) <= MAX_LINKED_SIDES and len(book.assets) <= MAX_MILP_ASSETS
    bought = any(side == "ask" for _, side in lead.across)
    if not (lead.joint or bought or underlying in book.assets or len(quoted if is_small else baskets) > 1):
        return
    assets = {asset for name in {c.underlying for c, _ in proofs} for asset in book.weights(name)}
    orders = []
    if lead.joint or not is_small or len(book.assets) > MAX_CUT_ASSETS:
        near = near_the_proofs(prices, sides, proofs) if len(sides) > MAX_UNSIFTED_SIDES else sides
        choices = sold_outright(book, proofs, lead)
        if len(baskets) > 1 and len(assets) > MAX_MILP_ASSETS:
            # Where weights were rounded, the LP would make up the difference with slivers of every stock.
            family = {name for name in book.baskets if book.weights(name).keys() <= assets}
            orders = _by_parts(search, sides_on(prices, family, lead), choices[:1])
        on_stocks = any(contract.underlying in book.assets for contract, _ in proofs)
        if not any(orders) or (on_stocks and len(near) <= MAX_UNSIFTED_SIDES):
            orders += _by_parts(search, near, choices)
    yield from orders
    if is_small or (len(assets) <= MAX_MILP_ASSETS and not any(orders)):
        yield search.across_baskets(sides if is_small else [side for side in sides if side in proofs])


def _by_parts(
    search: OrderSearch, sides: list[QuoteSide], choices: list[list[QuoteSide]]
) -> list[Order | None]:
    most = max(SPLIT_WORK // max(len(sides), 1), MAX_BREACHES)
    return [search.by_parts(sides, sold[:most]) for sold in choices]
