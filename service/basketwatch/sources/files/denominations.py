"""What a table's premiums and sizes count: money or coin, and contracts or units. Each is decided once."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from basketwatch.market.errors import InputError
from basketwatch.sources.decoding.amounts import counting_units
from basketwatch.sources.decoding.coin import CoinQuote
from basketwatch.sources.decoding.futures import as_forward, dated_future
from basketwatch.sources.decoding.malformed import MalformedQuote
from basketwatch.sources.files.contents import symbol_in
from basketwatch.sources.files.conventions import Conventions
from basketwatch.sources.files.entries import Entry, Found, quotes_in
from basketwatch.sources.files.options import Unsettled
from basketwatch.sources.files.scale import SEEM_IN_COIN
from basketwatch.sources.files.specs import BYBIT, NSE, Spec

_INDIAN_INDEX = re.compile("NIFTY|SENSEX|BANKEX")
_SIZES_THAT_SHOW_A_LOT = 10
_MOST_IN_COIN = 20
"""A chain on bitcoin or ether with no premium above this is not priced in dollars."""
_MOST_FOR_A_CALL = 1.5
"""Nor is one with a bid above this for a call, which is worth less than its coin."""


def settle_units(entries: Sequence[Entry], written: Conventions, specs: set[Spec]) -> Iterator[str]:
    """Yields what was decided. Most tables need no look at their rows."""
    body, markets = written.body, {spec.venue.market for spec in specs if spec.venue}
    sizes = (re.sub(r"\.0+$|\D", "", str(cell))[:15] for cell in body.cells_of("bid_size", "ask_size"))
    has_lots = math.gcd(*(int(size or 0) for size in sizes)) > 1 or "lot" in body.headings_of("multiplier")
    is_indian = "india" in markets or any(map(_INDIAN_INDEX.search, body.texts_of("underlying")))
    if (has_lots or is_indian or "crypto" in markets) and _in_lots(entries, written):
        yield "sizes count units, not lots"
    if "crypto" in markets or written.options.coin_price or body.columns_of("priced_in"):
        yield from _settle_premiums(entries, written)


def _in_lots(entries: Sequence[Entry], written: Conventions) -> bool:
    """Sizes that count units of the underlying become the books' lots. Returns whether any did."""
    body, multipliers = written.body, written.options.multipliers
    chains: defaultdict[str, list[Found]] = defaultdict(list)
    for found in quotes_in(entries):
        if found.quote.type != "spot" and not dated_future(found.quote.venue_symbol or ""):
            chains[found.quote.underlying].append(found)
    are_coins = written.venue == BYBIT or "amount" in body.headings_of("bid_size", "ask_size")
    converted = False
    for name, chain in chains.items():
        sizes = {size for found in chain for size in (found.quote.bid_size, found.quote.ask_size) if size}
        common = math.gcd(*map(int, sizes)) if all(size % 1 == 0 for size in sizes) else 1
        markets = {found.spec.venue.market for found in chain if found.spec.venue}
        is_indian = "india" in markets or _INDIAN_INDEX.search(name)
        in_shares = is_indian and (common > 1 or written.venue == NSE)
        lot = chain[0].spec.multiplier or multipliers.get(name, 1)
        is_shown = "lot" in body.headings_of("multiplier") or len(sizes) >= _SIZES_THAT_SHOW_A_LOT
        in_multiples = is_shown and lot > 1 and not common % lot
        if sizes and (in_shares or in_multiples or (are_coins and "crypto" in markets)):
            converted = True
            for found in chain:
                spec = found.spec._replace(lot=common) if in_shares else found.spec
                found.become(counting_units(found.quote, multipliers), spec)
    return converted


def _settle_premiums(entries: Sequence[Entry], written: Conventions) -> Iterator[str]:
    """One premium that cannot be in coin shows that none is. Yields what was decided."""
    body, options, every = written.body, written.options, list(quotes_in(entries))
    coins = [f for f in every if f.quote.strike is not None and (options.coin_price or _may_be_in_coin(f))]
    if not options.coin_price and coins and (written.venue == BYBIT or any(map(_exceeds_coin, coins))):
        coins = []
        yield "premiums in the currency of the strikes"
    in_coin = {found.quote.underlying for found in coins if options.coin_price != 1}
    for found in every:
        if found.quote.type == "forward" and (future := dated_future(found.quote.venue_symbol or "")):
            kind = future.kind if found.quote.underlying in in_coin else "linear"
            found.become(as_forward(found.quote, kind, options.multipliers))
    for found in coins:
        cell = body.layouts[found.side].given(body.rows[found.row]).get("coin_price")
        try:
            if found.quote.withdrawn:
                found.become(CoinQuote(found.quote, None))
            elif options.coin_price or body.columns_of("coin_price"):
                found.become(CoinQuote(found.quote, options.coin_price or written.number("coin_price", cell)))
            else:
                found.become(Unsettled(f"premiums {SEEM_IN_COIN}"))
        except InputError as error:
            withdrawal = replace(found.quote, bid=None, ask=None, bid_size=None, ask_size=None)
            found.become(MalformedQuote(str(error), CoinQuote(withdrawal, None)))
    if in_coin:
        yield "premiums in coin"


def _may_be_in_coin(found: Found) -> bool:
    symbol, said = symbol_in(found.quote.venue_symbol), found.spec.priced_in
    if said is not None:
        return said in ("TRUE", "1", found.quote.underlying.upper().partition("_")[0])
    return symbol is not None and symbol.settles_in == symbol.root and found.spec.exchange != "BYBIT"


def _exceeds_coin(found: Found) -> bool:
    bid, ask = found.quote.bid or 0, found.quote.ask or 0
    return max(bid, ask) > _MOST_IN_COIN or (found.quote.type == "call" and bid > _MOST_FOR_A_CALL)
