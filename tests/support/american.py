"""Fair American markets from a binomial tree, and a broker's ledger that shares no code with the product."""

import math
from datetime import date, timedelta
from fractions import Fraction

import numpy as np

from basketwatch.market.book import Asset, Book, Target, Terms, ends
from basketwatch.market.quote import Quote

TODAY = date(2026, 12, 1)
STEPS = 48


def tree_price(kind, strike, spot, volatility, rate, yearly_yield, years, *, american=True):
    """`spot` and the rest may describe several stocks that move in lockstep, whose sum is the underlying."""
    spot, volatility, yearly_yield = (np.atleast_1d(x)[:, None] for x in (spot, volatility, yearly_yield))
    step, sign = years / STEPS, 1 if kind == "call" else -1
    move = volatility * math.sqrt(step)

    def exercised(n):
        growth = (np.exp((rate - yearly_yield) * step) / np.cosh(move)) ** n
        return sign * ((spot * growth * np.exp(move * (2 * np.arange(n + 1) - n))).sum(axis=0) - strike)

    values = np.maximum(exercised(STEPS), 0)
    for n in reversed(range(STEPS)):
        values = math.exp(-rate * step) * (values[:-1] + values[1:]) / 2
        values = np.maximum(values, exercised(n)) if american else values
    return float(values[0])


class TreeMarket:
    """Stocks with dividends, their spots and American chains, and if there are several a basket's chain."""

    def __init__(self, seed, stocks=1, *, basket_exercise="american"):
        random = self.random = np.random.default_rng(seed)
        self.rate, days = float(random.uniform(0.03, 0.055)), int(random.integers(20, 540))
        self.expiry, self.years = TODAY + timedelta(days), days / 365
        self.names = [f"S{i}" for i in range(stocks)]
        self.spots = dict(zip(self.names, random.uniform(60, 140, stocks).round().tolist(), strict=True))
        self.yields = {name: float(random.choice([0, 0.01, 0.03])) for name in self.names}
        self._volatilities = dict(zip(self.names, random.uniform(0.15, 0.35, stocks).tolist(), strict=True))
        self.baskets = {"IDX": dict.fromkeys(self.names, f"1/{stocks}")} if stocks > 1 else {}
        self._basket_exercise = basket_exercise
        self.quotes = [self._quote(name, "spot", None, spot) for name, spot in self.spots.items()]
        for name in (*self.names, *self.baskets):
            self.quotes += self._chain(
                name, dict.fromkeys(self.names, 1 / stocks) if name == "IDX" else {name: 1}
            )

    def _chain(self, name, weights):
        parts = np.array(
            [(w * self.spots[s], self._volatilities[s], self.yields[s]) for s, w in weights.items()]
        )
        american = name != "IDX" or self._basket_exercise == "american"
        for strike in 5 * round(parts[:, 0].sum() / 5) + np.arange(-30.0, 31, 10):
            for kind in ("call", "put"):
                fair = tree_price(
                    kind, strike, *parts.T[:2], self.rate, parts[:, 2], self.years, american=american
                )
                yield self._quote(name, kind, strike, fair)

    def _quote(self, name, kind, strike, fair):
        bid, ask = math.floor(fair * 100 - 1) / 100, math.ceil(fair * 100 + 1) / 100
        sizes = (self.random.integers(5, 60, 2) * (100 if kind == "spot" else 1)).tolist()
        return Quote(
            name,
            kind,
            strike,
            bid,
            ask,
            *sizes,
            None if kind == "spot" else self.expiry,
            f"{TODAY}T15:00:00Z",
        )

    def book(self, facts):
        """`facts`: "none", "rate" (one number), "ranges" (of rate and yield), or "true"."""
        yields = {"ranges": dict.fromkeys(self.names, (0.0, 0.035)), "true": self.yields}.get(facts, {})
        rate = {"none": None, "ranges": (0.025, 0.06)}.get(facts, self.rate)
        return Book(
            "tree",
            {name: Asset(max=8 * spot, dividend_yield=yields.get(name)) for name, spot in self.spots.items()},
            self.baskets,
            tuple(map(Target, self.baskets or self.names)),
            discount="implied" if rate is None else None,
            rate=rate,
            fee=0.65,
            multiplier=100,
            exercise="american",
            terms={name: Terms(exercise=self._basket_exercise) for name in self.baskets},
        )


def final_wealth(book, order, years, spots, random, *, exercise_cover):
    """Trade an order, take its profit out at once, and live through one random future that the book allows.

    With `exercise_cover`, an assignment is met by exercising long options. Otherwise the stock is held.
    """
    low, high = ends(book.rate) if book.rate is not None else (0, 0.5)
    rate = random.choice([low, high])
    stock, options, cash = dict.fromkeys(book.assets, 0.0), {}, -order.profit
    for leg in order.legs:
        units = leg.contracts * (1 if leg.type == "spot" else book.multiplier)
        cash -= units * leg.price + abs(units) * book.fee / book.multiplier
        if leg.type == "spot":
            stock[leg.underlying] += units
        else:
            options[leg.underlying, leg.type, leg.strike] = units
    sold = dict(options)

    def weights(name):
        return {asset: float(Fraction(w)) for asset, w in book.baskets.get(name, {name: 1}).items()}

    def exercise(option, units):
        nonlocal cash
        name, kind, strike = option
        bought = units if kind == "call" else -units
        options[option] -= units
        cash -= bought * strike
        for asset, weight in weights(name).items():
            stock[asset] += bought * weight

    def cover(option, units):
        """The best long options of the same type that are left, share for share."""
        name, kind, _ = option
        longs = [o for o in options if o[1] == kind and sold[o] > 0]
        if any(o[0] != name for o in longs):  # a basket's hedge is shared out among its contracts
            for long in longs:
                price = sum(w * prices[asset] for asset, w in weights(long[0]).items())
                if (price > long[2]) == (kind == "call"):
                    exercise(long, sold[long] * units / -sold[option])
                else:
                    options[long] -= sold[long] * units / -sold[option]
            exercise(option, -units)
            close_out()
            return
        exercise(option, -units)
        for long in sorted(longs, key=lambda o: o[2] if kind == "call" else -o[2]):
            taken = min(units, options[long])
            exercise(long, taken)
            units -= taken

    def close_out():
        nonlocal cash
        cash += sum(stock[asset] * prices[asset] for asset in stock)
        stock.update(dict.fromkeys(stock, 0.0))

    yields = {
        name: random.choice(ends(a.dividend_yield if a.dividend_yield is not None else (0, 0.4)))
        for name, a in book.assets.items()
    }
    pay_days = np.arange(random.choice([1e-9, 0.1, 0.2499]), years, 0.25).tolist()
    chances = random.choice([0.0, years / 2, years * 0.99], 3).tolist()
    now = 0.0
    for time, pays in sorted(
        [*((t, True) for t in pay_days), *((t, False) for t in chances), (years, False)]
    ):
        cash, now = cash * math.exp(rate * (time - now)), time
        common = random.choice([0.0, 0.7, 1.0, 1.3, 30.0])
        prices = {
            name: spot * random.choice([common, common * random.uniform(0.7, 1.4), 1.0])
            for name, spot in spots.items()
        }
        if pays:
            cash += sum(stock[name] * yields[name] * spots[name] / 4 for name in stock)
        elif time < years:
            for option, units in list(options.items()):
                if units < -1e-6 and book.exercise_of(option[0]) == "american" and random.random() < 0.6:
                    assigned = book.multiplier * int(random.integers(1, round(-units / book.multiplier) + 1))
                    cover(option, assigned) if exercise_cover else exercise(option, -assigned)
    for option, units in list(options.items()):
        price = sum(w * prices[asset] for asset, w in weights(option[0]).items())
        if (price > option[2]) == (option[1] == "call"):
            exercise(option, units)
    close_out()
    return cash
