"""Option symbols. A root is an underlying of its own: SPXW is not SPX, nor XYZ1 XYZ."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from basketwatch.market.contract import OptionType
from basketwatch.market.errors import InputError
from basketwatch.sources.decoding.spellings import date_in, parse_date, shown

_ROOT = r"(?P<root>[A-Z0-9][A-Z0-9./]{0,7}?)"
_COIN = r"(?P<root>[A-Z0-9_]+)"
_STRIKE = r"(?P<strike>[0-9]{1,7}(?:[.D][0-9]+)?)"
_TYPE = r"(?P<type>[CP])"
_YY, _MM, _DD = (f"(?P<{part}>[0-9]{{2}})" for part in "ymd")

_OSI = re.compile(r"(?:O:)?([A-Z0-9][A-Z0-9./]{0,7}?) *([0-9]{6})([CP])([0-9]{8})")
_DERIBIT = re.compile(
    r"([A-Z0-9_]+)-([0-9]{1,2}[A-Z]{3}[0-9]{2})-([0-9]+(?:[.D][0-9]+)?)-([CP])(?:-(USD[CT]?))?"
)
_OTHERS = {  # with what they settle in; "" is the coin itself
    rf"[-.]?{_ROOT} *{_YY}{_MM}{_DD}{_TYPE}(?P<strike>[0-9]{{1,5}}(?:\.[0-9]+)?)": None,  # dxFeed, Fidelity
    rf"{_ROOT}_{_MM}{_DD}{_YY}{_TYPE}{_STRIKE}": None,  # TD Ameritrade
    rf"{_ROOT} {_MM}/{_DD}/20{_YY} {_STRIKE} {_TYPE}": None,  # Schwab's site
    rf"{_COIN}-{_YY}{_MM}{_DD}-{_STRIKE}-{_TYPE}": "USDT",  # Binance
    rf"{_TYPE}-{_COIN}-{_STRIKE}-{_DD}{_MM}{_YY}": "USD",  # Delta Exchange
    rf"{_COIN}-USD-{_YY}{_MM}{_DD}-{_STRIKE}-{_TYPE}": "",  # OKX
}
_OLD_CBOE = re.compile(r".*\(([A-Z]+[0-9]?)([0-9]{2})([0-9]{2})([A-X])([0-9]+(?:\.[0-9]+)?)(?:-[A-Z0-9])?\)")
_LONGEST = 64


class Symbol(NamedTuple):
    root: str
    expiry: date
    type: OptionType
    strike: float
    settles_in: str | None = None
    """The coin or currency that a crypto symbol names: BTC for BTC-..., USDC for SOL_USDC-..."""


def parse_symbol(text: str) -> Symbol | None:
    """None for what is no option's symbol, such as a stock's or a future's."""
    return _parse(text.strip().upper().replace("\xa0", " ")) if len(text) <= _LONGEST else None


@lru_cache(maxsize=65_536)
def _parse(text: str) -> Symbol | None:
    if match := _OSI.fullmatch(text):
        root, day, letter, thousandths = match.groups()
        return Symbol(root, _expiry(text, day), _type(letter), int(thousandths) / 1000)
    if match := _DERIBIT.fullmatch(text):
        root, day, strike, letter, currency = match.groups()
        price = float(strike.replace("D", "."))
        return Symbol(root, _expiry(text, day), _type(letter), price, currency or root.rpartition("_")[2])
    if match := _OLD_CBOE.fullmatch(text):  # A to L are calls of January to December, M to X puts
        root, year, day, letter, strike = match.groups()
        is_put, month = divmod(ord(letter) - ord("A"), 12)
        written = f"{year}{month + 1:02d}{day}"
        return Symbol(root, _expiry(text, written), "put" if is_put else "call", float(strike))
    for pattern, currency in _OTHERS.items():
        if match := re.fullmatch(pattern, text):
            root, expiry = match["root"], _expiry(text, "".join(match.group("y", "m", "d")))
            price = float(match["strike"].replace("D", "."))
            return Symbol(root, expiry, _type(match["type"]), price, root if currency == "" else currency)
    if text.startswith("O:"):
        raise InputError(f"{shown(text)} is no OSI symbol such as O:SPY241220P00720000")
    return None


def _expiry(symbol: str, written: str) -> date:
    return date_in(written, None) or parse_date(f"the expiry in {shown(symbol)}", written)


def _type(letter: str) -> OptionType:
    return "call" if letter == "C" else "put"
