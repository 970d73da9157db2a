"""Option symbols. A root is an underlying of its own: SPXW is not SPX, nor XYZ1 XYZ."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from basketwatch.market.contract import OptionType
from basketwatch.market.errors import InputError
from basketwatch.sources.decoding.spellings import date_in, parse_date, shown

_OSI = re.compile(r"(?:O:)?([A-Z0-9][A-Z0-9./]{0,7}?) *([0-9]{6})([CP])([0-9]{8})")
_DERIBIT = re.compile(r"([A-Z0-9_]+)-([0-9]{1,2}[A-Z]{3}[0-9]{2})-([0-9]+(?:D[0-9]+)?)-([CP])")
_OLD_CBOE = re.compile(r".*\(([A-Z]+[0-9]?)([0-9]{2})([0-9]{2})([A-X])([0-9]+(?:\.[0-9]+)?)(?:-[A-Z0-9])?\)")
_LONGEST = 64


class Symbol(NamedTuple):
    root: str
    expiry: date
    type: OptionType
    strike: float
    settles_in: str | None = None
    """The coin or currency that a Deribit symbol names: BTC for BTC-..., USDC for SOL_USDC-..."""


def parse_symbol(text: str) -> Symbol | None:
    """None for what is no option's symbol, such as a stock's or a future's."""
    return _parse(text.strip().upper()) if len(text) <= _LONGEST else None


@lru_cache(maxsize=65_536)
def _parse(text: str) -> Symbol | None:
    if match := _OSI.fullmatch(text):
        root, day, letter, thousandths = match.groups()
        return Symbol(root, _expiry(text, day), _type(letter), int(thousandths) / 1000)
    if match := _DERIBIT.fullmatch(text):
        root, day, strike, letter = match.groups()
        price = float(strike.replace("D", "."))
        return Symbol(root, _expiry(text, day), _type(letter), price, root.rpartition("_")[2])
    if match := _OLD_CBOE.fullmatch(text):  # A to L are calls of January to December, M to X puts
        root, year, day, letter, strike = match.groups()
        is_put, month = divmod(ord(letter) - ord("A"), 12)
        written = f"{year}{month + 1:02d}{day}"
        return Symbol(root, _expiry(text, written), "put" if is_put else "call", float(strike))
    if text.startswith("O:"):
        raise InputError(f"{shown(text)} is no OSI symbol such as O:SPY241220P00720000")
    return None


def _expiry(symbol: str, written: str) -> date:
    return date_in(written, None) or parse_date(f"the expiry in {shown(symbol)}", written)


def _type(letter: str) -> OptionType:
    return "call" if letter == "C" else "put"
