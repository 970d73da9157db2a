"""The order in which a desk wants to see opportunities."""

from collections.abc import Iterable

from basketwatch.market.order import Order
from basketwatch.market.results import BookResult


def ranked_orders(results: Iterable[BookResult]) -> list[tuple[BookResult, Order]]:
    """Over all books and expiries, the most profitable first."""
    found = [(result, order) for result in results for order in result.opportunities]
    return sorted(found, key=lambda pair: -pair[1].profit)
