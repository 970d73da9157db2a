"""What a file says of an option's contract specification: its exercise style, multiplier and market.

A `Quote` has no room for these, and only `init` needs them. So a cell that makes no sense spoils no quote.
"""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Literal, NamedTuple

from basketwatch.market.book import Exercise
from basketwatch.market.errors import InputError
from basketwatch.market.limits import MAX_MAGNITUDE
from basketwatch.sources.decoding.mapping import Preset
from basketwatch.sources.decoding.spellings import is_blank, shown
from basketwatch.sources.decoding.symbols import Symbol
from basketwatch.sources.files.columns import SPEC_FIELDS, squeezed
from basketwatch.sources.files.numbers import parse_number
from basketwatch.sources.files.options import DecimalMark
from basketwatch.sources.files.tables import Cell

Market = Literal["us", "crypto", "india", "globex"]


class Venue(NamedTuple):
    market: Market
    sign: str
    """What in the file shows it."""


class Spec(NamedTuple):
    exercise: Exercise | None = None
    multiplier: float | None = None
    venue: Venue | None = None
    unread: tuple[str, ...] = ()
    """The cells that were not understood."""
    settlement: str | None = None
    """When, how or in what it settles, in the file's own word."""
    lot: int | None = None
    """Where sizes count units: the greatest number that divides them all."""
    exchange: str | None = None
    currency: str | None = None
    priced_in: str | None = None
    """The currency of its premium, or whether it is inverse."""


UNKNOWN = Spec()
PRESET_SPECS: dict[Preset | None, Spec] = {
    None: UNKNOWN,
    "deribit": Spec(venue=Venue("crypto", "Deribit's format")),
    "polygon": Spec(venue=Venue("us", "Polygon's format")),
}

_STYLES: dict[str, Exercise] = {
    **dict.fromkeys(("e", "eu", "eur", "euro", "europ", "european"), "european"),
    **dict.fromkeys(("a", "am", "ame", "amer", "american"), "american"),
}
_AROUND_STYLE = re.compile("option|exercise|style|type")
BYBIT = Venue("crypto", "Bybit's format")
NSE = Venue("india", "NSE's format")
GLOBEX = Venue("globex", "Globex symbols")
_FORMATS = {  # headings that only this vendor has together
    "bid1price ask1price": BYBIT,
    "topic bidprice": BYBIT,
    "markpriceiv bidprice": BYBIT,
    "calls puts lastsale net": Venue("us", "Cboe's format"),
    "underlyingsymbol root optiontype tradevolume": Venue("us", "Cboe DataShop's format"),
    "expirygroup cbid pbid": Venue("us", "Nasdaq's format"),
    "secid cpflag bestoffer": Venue("us", "OptionMetrics' format"),
    "quoteunixtime cbid pbid": Venue("us", "OptionsDX's format"),
    "ticker tradedate expirdate": Venue("us", "ORATS' format"),
    "chnginoi ltp": NSE,
    "identifier strikeprice bidqty": NSE,
}
_EXCHANGES: dict[str, Market] = {
    **dict.fromkeys(("opra", "opr", "cboe"), "us"),
    **dict.fromkeys(("deribit", "bybit", "binance", "okx", "okex"), "crypto"),
    **dict.fromkeys(("nse", "nfo", "bse", "bfo"), "india"),
}
_OCC_SYMBOLS = Venue("us", "OCC symbols")
_DERIBIT_SYMBOLS = Venue("crypto", "symbols like Deribit's and Bybit's")
_INDIAN_TYPE = re.compile(r"[ 0-9][CP]E\b", re.IGNORECASE)
_INDIAN_TYPES = Venue("india", "the types CE and PE")


def venue_of_format(header: Iterable[object]) -> Venue | None:
    headings = {squeezed(str(cell)) for cell in header}
    return next((venue for marks, venue in _FORMATS.items() if headings.issuperset(marks.split())), None)


def read_spec(
    cells: Mapping[str, Cell], symbol: Symbol | None, venue: Venue | None, mark: DecimalMark | None
) -> Spec:
    """From a row's cells by field, less the blank ones, and the `venue` that the format shows."""
    if _INDIAN_TYPE.search(f" {cells.get('type')} {cells.get('symbol') if symbol else ''}"):
        venue = _INDIAN_TYPES
    elif symbol is not None:
        venue = _OCC_SYMBOLS if symbol.settles_in is None else _DERIBIT_SYMBOLS
    given = {"settlement": symbol and symbol.settles_in} | {f: cells[f] for f in SPEC_FIELDS if f in cells}
    return _spec(venue, mark, *map(given.get, SPEC_FIELDS))


@lru_cache(maxsize=256)
def _spec(venue: Venue | None, mark: DecimalMark | None, style: Cell, multiplier: Cell, *words: Cell) -> Spec:
    """Cached, because a chain's rows nearly all say the same."""
    settles, exchange, currency, priced_in = (
        None if is_blank(word) else squeezed(str(word)).upper()[:16] or None for word in words
    )
    if market := _EXCHANGES.get(re.split("[^a-z]", str(words[1]).lower())[0]):
        venue = venue if venue and venue.market == market else Venue(market, "the exchange column")
    if venue and venue.market == "us" and currency not in (None, "USD", "US"):
        venue = None  # other countries' brokers borrow the OCC's symbols
    if squeezed(str(multiplier)) in ("regular", "standard"):  # Yahoo's word for the market's usual size
        multiplier = None
    exercise = _STYLES.get(_AROUND_STYLE.sub("", squeezed(str(style))))
    units = _multiplier(multiplier, mark)
    cells = ("exercise style", style, exercise), ("multiplier", multiplier, units)
    unread = (f"{what} {shown(cell)}" for what, cell, value in cells if value is None and not is_blank(cell))
    settles = {"1": "AM", "0": "PM"}.get(settles or "", settles)  # OptionMetrics' am_settlement
    return Spec(exercise, units, venue, tuple(unread), settles, None, exchange, currency, priced_in)


def _multiplier(cell: object, mark: DecimalMark | None) -> float | None:
    with suppress(InputError):
        if (number := parse_number("multiplier", cell, mark)) and 1e-9 <= number <= MAX_MAGNITUDE:
            return number
    return None
