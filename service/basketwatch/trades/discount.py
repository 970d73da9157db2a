"""Today's price of 1 paid at expiry: given, from a range of rates, or implied by put-call parity."""

import math
from collections.abc import Iterable
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from basketwatch.bounds.space import Floats
from basketwatch.market.book import Book, ends
from basketwatch.market.portfolio import Portfolio
from basketwatch.market.quote import Quote
from basketwatch.market.results import DiscountSource

MAX_IMPLIED_RANGE = 0.1
"""Parity says too little if it leaves the factor a wider range than this."""


class Discount(NamedTuple):
    factor: float
    """The greatest, if there is a range."""
    source: DiscountSource
    years: float | None
    """ACT/365 in whole days; None without an expiry, or after it."""
    warning: str | None = None
    possible: tuple[float, ...] = ()
    """The least and greatest factor that cannot be ruled out, where it is only an estimate."""
    least_mass: float = 1.0
    """The least factor over the greatest. 0 if the rate is unknown: cash can be kept, but not borrowed."""
    expiry: date | None = None
    """The day to which `years` run."""

    @property
    def least(self) -> float:
        return self.factor * self.least_mass

    @property
    def today(self) -> date | None:
        """The day from which `years` run."""
        if self.expiry is None or self.years is None:
            return None
        return self.expiry - timedelta(round(self.years * 365))

    @property
    def range(self) -> tuple[float, float] | None:
        return (self.least, self.factor) if self.least_mass < 1 else None

    @property
    def stated(self) -> "Discount":
        """What the book itself says, which is all that an order or a shifted strike may rest on."""
        if self.source == "implied":
            return self.unknown
        return self._replace(warning=None) if self.warning else self

    @property
    def unknown(self) -> "Discount":
        """Over the same days, at any rate of 0 or more."""
        return Discount(1.0, "default", self.years, least_mass=0.0, expiry=self.expiry)

    def losing_factor(self, trade: Portfolio) -> float | None:
        """A possible factor at which a bought portfolio would take nothing in."""
        if not self.possible:
            return None
        # A spot's delivery price is its price today over `factor`, and would be another at another factor.
        carried = sum(leg.quantity * leg.price for leg in trade.legs if leg.spot is not None)
        return next((f for f in self.possible if trade.value(f) + carried * (self.factor - f) >= 0), None)


def counts_days(book: Book) -> bool:
    """Whether anything in a book depends on the time to expiry."""
    return book.rate is not None or any(
        asset.borrow or asset.dividend_yield or asset.dated_dividends for asset in book.assets.values()
    )


def discount_for(book: Book, expiry: date | None, today: date, quotes: Iterable[Quote]) -> Discount:
    years = None if expiry is None or expiry < today else (expiry - today).days / 365
    return _discount(book, expiry, years, quotes)._replace(expiry=expiry)


def discount_to(book: Book, discount: Discount, day: date | None) -> Discount:
    """From the same today to another expiry, on no more than the book states and this one knows."""
    if day == discount.expiry or discount.expiry is None:
        return discount
    other = discount_for(book, day, discount.today or date.max, ()).stated
    return other if discount.stated.least_mass else other.unknown


def _discount(book: Book, expiry: date | None, years: float | None, quotes: Iterable[Quote]) -> Discount:
    if book.rate is not None:
        if expiry is None:
            return _unknown(None, "these quotes have no expiry to apply the rate to", "discount")
        if years is None:
            return _unknown(None, "the expiry has passed, so the rate does not apply", "--as-of")
        most, least = (math.exp(-rate * min(years, 100)) for rate in ends(book.rate))
        return Discount(most, "rate", years, least_mass=least / most)
    if book.discount is None:
        return Discount(1.0, "default", years)
    if not isinstance(book.discount, str):
        return Discount(book.discount, "fixed", years)
    least, most = _plausible(years)
    european = {name for name in book.underlyings if book.exercise_of(name) == "european"}
    if not european:
        return _unknown(years, "put-call parity does not hold for American options, so it implies no rate")
    estimate = implied_discount((quote for quote in quotes if quote.underlying in european), least)
    if estimate is None:
        return _unknown(years, "too few strikes have a narrow call and put to imply a discount factor")
    factor, low, high = estimate
    if least - 5e-4 <= factor <= most + 5e-4:  # give or take the noise of short-dated quotes
        return Discount(
            factor, "implied", years, None, (max(low, min(least, factor)), min(high, max(most, factor)))
        )
    return Discount(factor, "implied", years, _implausible(factor, years), (low, high))


def _plausible(years: float | None) -> tuple[float, float]:
    """The factors at rates of 20% and -1%."""
    return (math.exp(-0.2 * years), math.exp(0.01 * min(years, 100))) if years else (0.8, 1.0)


def _unknown(years: float | None, cause: str, key: str = "rate") -> Discount:
    """Any rate of 0 or more."""
    warning = f"{cause}: trades that borrow are off, and `{key}` turns them on"
    return Discount(1.0, "default", years, warning, least_mass=0.0)


def _implausible(factor: float, years: float | None) -> str:
    rate = f" (a rate of {-math.log(factor) / years:.1%})" if years else ""
    return (
        f"the implied discount factor {factor:.5f}{rate} is implausible; early exercise breaks put-call "
        'parity, so on American options set exercise = "american" and a rate'
    )


def implied_discount(
    quotes: Iterable[Quote], least_plausible: float = 0.0
) -> tuple[float, float, float] | None:
    """The factor D in `call - put = D × (forward - strike)`, from the quotes of one expiry, and its range.

    For a trial D, each strike's quotes give a range for D × forward. Those that do not overlap with the
    majority are bad quotes and are dropped. The rest are fitted by least squares, within the range of D
    that leaves no box spread among them.
    """
    chains = _parity_ranges(quotes)
    trials = np.concatenate([np.empty(0), *map(_slopes, chains)])
    trials = np.sort(trials[(trials > 0.2) & (trials < 2)])
    if not len(trials):
        return None
    trials = trials[np.linspace(0, len(trials) - 1, min(len(trials), 101)).round().astype(int)]
    trials = trials[np.argsort(np.abs(trials - np.median(trials)), kind="stable")]
    agreeing: list[Floats] = []
    for trial in trials:
        agreeing = max(agreeing, [_majority(chain, trial) for chain in chains], key=_count)
        if _count(agreeing) == _count(chains):
            break
    least, most = zip(*map(_box_free_range, agreeing), strict=True)
    low, high = max(least), min(most)
    if not high - low <= MAX_IMPLIED_RANGE:
        return None
    covariance, variance = np.sum([_moments(chain) for chain in agreeing], axis=0)
    margin = (high - low) / 10
    # An implausible factor is taken only where the quotes leave no other.
    fitted = min(max(covariance / variance, least_plausible), 1.0)
    factor = min(max(fitted, low + margin), high - margin)
    return (float(factor), float(low), float(high)) if 0.2 < factor < 2 else None


def _parity_ranges(quotes: Iterable[Quote]) -> list[Floats]:
    """For each underlying, rows (a, b, c, d) saying that D × forward lies from a + D b to c + D d."""
    options = {quote.contract: quote for quote in quotes if quote.ask is not None and not quote.crossed}
    rows: dict[str, list[tuple[float, float, float, float]]] = {}
    for contract, quote in options.items():
        put = options.get(replace(contract, type="put")) if contract.type == "call" else None
        if put and put.ask is not None and quote.ask is not None and quote.strike is not None:
            row = ((quote.bid or 0) - put.ask, quote.strike, quote.ask - (put.bid or 0), quote.strike)
        elif contract.type == "forward" and quote.bid is not None and quote.ask is not None:
            row = (0.0, quote.bid, 0.0, quote.ask)
        else:
            continue
        rows.setdefault(contract.underlying, []).append(row)
    return [
        np.array(sorted(rows[name], key=lambda row: row[1])) for name in sorted(rows) if len(rows[name]) > 1
    ]


def _middles(chain: Floats) -> tuple[Floats, Floats]:
    return (chain[:, 1] + chain[:, 3]) / 2, (chain[:, 0] + chain[:, 2]) / 2


def _slopes(chain: Floats) -> Floats:
    """Trial factors, from mid prices at strikes that lie far apart."""
    strikes, spreads = _middles(chain)
    lags = {max(len(chain) // parts, 1) for parts in (2, 3)}
    rises = np.concatenate([spreads[:-lag] - spreads[lag:] for lag in lags])
    runs = np.concatenate([strikes[lag:] - strikes[:-lag] for lag in lags])
    return rises[runs > 0] / runs[runs > 0]


def _majority(chain: Floats, factor: float) -> Floats:
    """The largest set of rows whose ranges share a point."""
    lows, highs = chain[:, 0] + factor * chain[:, 1], chain[:, 2] + factor * chain[:, 3]
    highs += 1e-12 * np.abs(highs).max()
    starts = np.sort(lows)
    point = starts[np.argmax(np.arange(len(starts)) - np.sort(highs).searchsorted(starts))]
    return np.asarray(chain[(lows <= point) & (point <= highs)])


def _count(chains: list[Floats]) -> int:
    return sum(map(len, chains))


def _box_free_range(chain: Floats) -> tuple[float, float]:
    widths, costs = chain[:, None, 1] - chain[:, 3], chain[:, 2] - chain[:, None, 0]
    return (
        (costs[widths < 0] / widths[widths < 0]).max(initial=-np.inf),
        (costs[widths > 0] / widths[widths > 0]).min(initial=np.inf),
    )


def _moments(chain: Floats) -> tuple[float, float]:
    """The covariance and variance of a regression on the strike that trusts narrow quotes most."""
    strikes, spreads = _middles(chain)
    widths = chain[:, 2] - chain[:, 0] + chain[:, 3] - chain[:, 1]
    weights = (widths + 1e-9 * np.abs(strikes).max() + 1e-100) ** -2.0
    offsets = strikes - np.average(strikes, weights=weights)
    return -(weights * offsets) @ (spreads - np.average(spreads, weights=weights)), weights @ offsets**2
