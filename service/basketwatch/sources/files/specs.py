"""What a file says of an option's contract specification: its exercise style, multiplier and market.

A `Quote` has no room for these, and only `init` needs them. So a cell that makes no sense spoils no quote.
"""

import re
from collections.abc import Mapping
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

Market = Literal["us", "crypto", "india"]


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


UNKNOWN = Spec()
PRESET_SPECS: dict[Preset | None, Spec] = {
    None: UNKNOWN,
    "deribit": Spec(venue=Venue("crypto", "Deribit's format")),
    "polygon": Spec(venue=Venue("us", "Polygon's format")),
}

_STYLES: dict[str, Exercise] = {
    **dict.fromkeys(("e", "eu", "eur", "euro", "europ", "european"), "european"),
    # What is safe against exercise on any day is safe against exercise on some.
    **dict.fromkeys(("a", "am", "ame", "amer", "american", "b", "berm", "bermudan"), "american"),
}
_AROUND_STYLE = re.compile("option|exercise|style|type")
BYBIT = Venue("crypto", "Bybit's format")
NSE = Venue("india", "NSE's format")
_FORMATS = {  # headings that only this vendor has together
    BYBIT: {"bid1price", "ask1price"},
    Venue("us", "Cboe's format"): {"calls", "puts", "lastsale", "net"},
    Venue("us", "Cboe DataShop's format"): {"underlyingsymbol", "root", "optiontype", "tradevolume"},
    Venue("us", "Nasdaq's format"): {"expirygroup", "cbid", "pbid"},
    Venue("us", "OptionMetrics' format"): {"secid", "cpflag", "bestoffer"},
    Venue("us", "OptionsDX's format"): {"quoteunixtime", "cbid", "pbid"},
    Venue("us", "ORATS' format"): {"ticker", "tradedate", "expirdate"},
    NSE: {"chnginoi", "ltp"},
}
_EXCHANGES: dict[str, Market] = {
    **dict.fromkeys(("opra", "opr", "cboe"), "us"),
    **dict.fromkeys(("deribit", "bybit", "binance", "okx", "okex"), "crypto"),
    **dict.fromkeys(("nse", "nfo", "bse", "bfo"), "india"),
}
_OCC_SYMBOLS = Venue("us", "OCC symbols")
_DERIBIT_SYMBOLS = Venue("crypto", "symbols like Deribit's and Bybit's")
_INDIAN_TYPES = Venue("india", "the types CE and PE")


@lru_cache(maxsize=16)
def venue_of_format(header: tuple[object, ...]) -> Venue | None:
    """Cached, because each line of JSON Lines is a table of its own."""
    headings = {squeezed(str(cell)) for cell in header}
    return next((venue for venue, marks in _FORMATS.items() if marks <= headings), None)


def read_spec(
    cells: Mapping[str, object], symbol: Symbol | None, of_format: Venue | None, mark: DecimalMark | None
) -> Spec:
    """From a row's cells by field, less the blank ones."""
    if symbol is not None:
        venue: Venue | None = _OCC_SYMBOLS if symbol.settles_in is None else _DERIBIT_SYMBOLS
    else:
        venue = _INDIAN_TYPES if _is_indian(cells.get("type")) else of_format
    settles_in = symbol and symbol.settles_in
    if cells.keys().isdisjoint(SPEC_FIELDS):
        return _spec(venue, mark, settlement=settles_in)
    given = {field: _plain(cells.get(field)) for field in SPEC_FIELDS}
    return _spec(venue, mark, **given | {"settlement": given["settlement"] or settles_in})


def _is_indian(kind: object) -> bool:
    return isinstance(kind, str) and kind.upper() in ("CE", "PE")


def _plain(cell: object) -> str | float | None:
    """A cache needs what it can hash, and JSON may hold anything."""
    return cell if cell is None or isinstance(cell, str | float) else shown(cell)


@lru_cache(maxsize=256)
def _spec(
    venue: Venue | None,
    mark: DecimalMark | None,
    style: object = None,
    multiplier: object = None,
    settlement: object = None,
    exchange: object = None,
    currency: object = None,
) -> Spec:
    """Cached, because a chain's rows nearly all say the same."""
    if market := _EXCHANGES.get(re.split("[^a-z]", str(exchange).lower())[0]):
        venue = venue if venue and venue.market == market else Venue(market, "the exchange column")
    if venue and venue.market == "us" and not is_blank(currency) and not _is_dollar(str(currency)):
        venue = None  # other countries' brokers borrow the OCC's symbols
    if squeezed(str(multiplier)) in ("regular", "standard"):  # Yahoo's word for the market's usual size
        multiplier = None
    exercise = _STYLES.get(_AROUND_STYLE.sub("", squeezed(str(style))))
    units = _multiplier(multiplier, mark)
    cells = ("exercise style", style, exercise), ("multiplier", multiplier, units)
    unread = (f"{what} {shown(cell)}" for what, cell, value in cells if value is None and not is_blank(cell))
    settles = None if is_blank(settlement) else squeezed(str(settlement)).upper()[:16]
    return Spec(exercise, units, venue, tuple(unread), settles or None)


def _is_dollar(currency: str) -> bool:
    return currency.upper() in ("USD", "$", "US$")


def _multiplier(cell: object, mark: DecimalMark | None) -> float | None:
    with suppress(InputError):
        number = parse_number("multiplier", cell, mark)
        if number is not None and 1e-9 <= number <= MAX_MAGNITUDE:
            return number
    return None
