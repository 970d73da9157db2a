"""What holding an asset to expiry earns, and what being short it costs, at worst and in today's money."""

import math
from typing import NamedTuple

from basketwatch.market.book import Asset, ends
from basketwatch.trades.discount import Discount

QUARTER = 0.25
"""A yield is paid by the quarter, and any day may be the one. So a period may hold one more, or one less."""


class Carry(NamedTuple):
    """For one unit."""

    dividends: float = 0.0
    yielded: float = 0.0
    """Further dividends, as a share of today's price."""
    borrow: float = 0.0
    """The yearly rate times the years."""

    @property
    def share(self) -> float:
        """All that is in proportion to today's price."""
        return self.yielded + math.expm1(self.borrow)


def long_carry(asset: Asset, discount: Discount) -> Carry:
    if asset.dividend_yield is not None and discount.years is not None:
        years = max(discount.years - QUARTER, 0.0)
        return Carry(yielded=ends(asset.dividend_yield)[0] * years * min(discount.stated.least, 1.0))
    return Carry(asset.dividends[0] if asset.dividends else 0.0)


def short_carry(asset: Asset, discount: Discount) -> Carry | None:
    """None if the book sets no limit to it. Without an expiry, a yearly figure sets none."""
    most_yield = ends(asset.dividend_yield or 0.0)[1]
    if not asset.states_dividends or (discount.years is None and (most_yield or asset.borrow)):
        return None
    years = discount.years or 0.0
    return Carry(
        asset.dividends[1] if asset.dividends else 0.0,
        most_yield * (years + QUARTER) * max(discount.stated.factor, 1.0),
        min(asset.borrow * years, 100.0),
    )
