"""Tells premiums and strikes in different units from arbitrage.

From one strike to another, a call less its put falls by the discount factor times their distance, and neither
alone moves by more. A whole chain that is out by one large factor is a fault of the file.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable
from statistics import median

from basketwatch.market.quote import Quote
from basketwatch.sources.decoding.coin import ChainKey
from basketwatch.sources.decoding.symbols import COINS

SEEM_IN_COIN = "seem to be in coin: give its price with --coin-price (1 if they are not)"
_BEYOND = 5.0
"""No discount factor is this far from 1, and no two units are this near."""
_AGREEING = 0.8
_ALIKE = 1.4
_DEAR = 500
"""On a coin with strikes above this, premiums that are all under 1 are not in dollars."""

_Prices = dict[float, tuple[float, float]]
"""A bid and an ask by strike."""


def scale_fault(quotes: Iterable[Quote], converted: Collection[ChainKey] = ()) -> str | None:
    """Of the first underlying that has most of its chains so, with a cure. `converted` were in coin."""
    chains: defaultdict[ChainKey, tuple[_Prices, _Prices]] = defaultdict(lambda: ({}, {}))
    for q in quotes:
        if q.strike is not None and q.ask is not None and (q.bid or 0.0) <= q.ask:
            chains[q.underlying, q.expiry][q.type == "put"][q.strike] = q.bid or 0.0, q.ask
    faults: defaultdict[str, list[str | None]] = defaultdict(list)
    seem_in_coin: defaultdict[str, bool] = defaultdict(lambda: True)
    for key, (calls, puts) in chains.items():
        if max(len(calls), len(puts)) >= 3:
            faults[key[0]].append(_chain_fault(calls, puts, key in converted))
        is_dear_coin = key[0].upper() in COINS and min(calls | puts) > _DEAR and key not in converted
        seem_in_coin[key[0]] &= is_dear_coin and all(ask < 1 for _, ask in (*calls.values(), *puts.values()))
    for name, found in faults.items():
        if 2 * len(causes := list(filter(None, found))) > len(found):
            return f"the premiums and strikes of {name} are not in one unit: {causes[0]}"
    if name := min((name for name, seems in seem_in_coin.items() if seems), default=""):
        return f"premiums on {name} {SEEM_IN_COIN}"
    return None


def _chain_fault(calls: _Prices, puts: _Prices, converted: bool) -> str | None:
    parity = {k: (calls[k][0] - puts[k][1], calls[k][1] - puts[k][0]) for k in calls.keys() & puts.keys()}
    if len(parity) >= 3:
        slope = _wrong_slope(parity, exact=True)
        sign = "put-call parity would need a discount factor of {:.3g}"
    else:
        negated = {strike: (-ask, -bid) for strike, (bid, ask) in puts.items()}
        slope = _wrong_slope(max(calls, negated, key=len), exact=False)
        sign = "premiums change {:.3g} times as fast as strikes"
    if slope is None:
        return None
    power = f"{10.0 ** -round(math.log10(slope)):g}"
    if converted:
        cure = "If the premiums are not in coin, give --coin-price 1"
    elif slope > 1:
        cure = f"If the premiums are in a smaller unit, give a scale, as in --price-scale {power}"
    elif 1 / _ALIKE < (forward := median(k + sum(parity[k]) / 2 / slope for k in parity)) * slope < _ALIKE:
        cure = f"If the premiums are in coin, give its price, as in --coin-price {forward:.4g}"
    else:
        cure = f"Give a scale, as in --strike-scale {1 / float(power):g} or --price-scale {power}"
    return f"{sign.format(slope)}. {cure}. If the file is right, give --price-scale 1"


def _wrong_slope(prices: _Prices, *, exact: bool) -> float | None:
    """How fast the prices fall, if their spreads cannot explain it. Unless `exact`, they may fall slowly."""
    strikes = sorted(prices)
    pairs = list(zip(strikes, strikes[len(strikes) // 2 :], strict=False))
    slopes = []
    for low, high in pairs:
        least = (prices[low][0] - prices[high][1]) / (high - low)
        most = (prices[low][1] - prices[high][0]) / (high - low)
        if (least > _BEYOND or (exact and most < 1 / _BEYOND)) and 1e-30 < least + most < 1e30:
            slopes.append((least + most) / 2)
    if exact and slopes:
        usual = median(slopes)
        slopes = [slope for slope in slopes if 1 / _ALIKE < slope / usual < _ALIKE]
    return median(slopes) if len(slopes) >= _AGREEING * len(pairs) else None
