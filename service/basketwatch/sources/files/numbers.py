"""Numbers as people write them. The decimal mark is one for a whole file, and its cells say which."""

import re
from collections import Counter
from collections.abc import Iterable

from basketwatch.market.errors import InputError
from basketwatch.sources.decoding.spellings import is_blank, shown
from basketwatch.sources.files.options import DecimalMark, Unsettled

PLAIN = re.compile(r"[0-9]+(?:\.[0-9]+)?")
_PLAINLY_POINT = re.compile(r"[0-9]+\.(?:[0-9]{1,2}|[0-9]{4,})")
_LARGEST_DOUBLE = re.compile(r"1[.,](79[0-9]*|80*)[eE]\+?308")
"""Interactive Brokers' mark for no value."""
_TICKS = re.compile(r"[0-9]{1,6}'[0-9]{1,3}")
_EIGHTHS = {digit: eighths for eighths, digit in enumerate("01235678")}
"""Part of a tick is written as the first of its decimals."""
_CURRENCY = re.compile(r"(?:US|[RCA])?\$|[€£¥₹]|\b(?:USD|EUR|GBP|CHF|JPY|INR)\b")
_GAP_IN_THOUSANDS = re.compile(r"(?<=[0-9])[\s'\u2019](?=[0-9]{3}(?![0-9]))")
# Thousands come in threes, or in twos before the last three as in India's 1,07,458.
_WHOLE = r"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:{0}[0-9]{{3}})+|[1-9][0-9]?(?:{0}[0-9]{{2}})+{0}[0-9]{{3}})"
_EXPONENT = r"(?:[eE][-+]?[0-9]{1,3})?"
_WITH_POINT = re.compile(r"[-+]?(?=\.?[0-9])" + _WHOLE.format(",") + r"(?:\.[0-9]*)?" + _EXPONENT)
_WITH_COMMA = re.compile(r"[-+]?(?=,?[0-9])" + _WHOLE.format(r"\.") + r"(?:,[0-9]+)?" + _EXPONENT)


def decimal_mark(cells: Iterable[object], delimiter: str | None) -> DecimalMark | None:
    """The mark that most of the telling cells use. None if 1,234 could be either."""
    texts = {cell for cell in cells if isinstance(cell, str)}
    plain = set(filter(_PLAINLY_POINT.fullmatch, texts))
    others = {text: _by_mark(text) for text in set(map(_bare, texts - plain)) - plain}
    votes = Counter(mark for numbers in others.values() if len(numbers) == 1 for mark in numbers)
    if votes or plain:
        return "point" if votes["point"] + len(plain) >= votes["comma"] else "comma"
    has_comma = any("," in text and "comma" in numbers for text, numbers in others.items())
    return None if has_comma or delimiter == ";" else "point"


def parse_number(what: str, cell: object, mark: DecimalMark | None) -> float | None:
    """None for a cell that is empty or says so."""
    if mark == "point" and isinstance(cell, str) and PLAIN.fullmatch(cell):
        return float(cell)
    if is_blank(cell) or _LARGEST_DOUBLE.fullmatch(cell if isinstance(cell, str) else repr(cell)[:30]):
        return None
    if isinstance(cell, int | float) and not isinstance(cell, bool) and abs(cell) < 1e300:
        return float(cell)
    if isinstance(cell, str) and is_blank(_bare(cell)):  # an accountant's "$ -"
        return None
    if not (isinstance(cell, str) and (numbers := _by_mark(_bare(cell)))):
        raise InputError(f"{what} must be a number, not {shown(cell)}")
    if mark is None and len(set(numbers.values())) > 1:
        could_be = " or ".join(f"{number:.12g}" for number in numbers.values())
        raise Unsettled(f"{what} {shown(cell)} could be {could_be}: give --decimal point or --decimal comma")
    if mark and mark not in numbers:
        raise InputError(f"{what} is {shown(cell)}, but this file's decimal mark is a {mark}")
    return numbers[mark or next(iter(numbers))]


def _by_mark(text: str) -> dict[DecimalMark, float]:
    """Its value under each decimal mark that makes it a number."""
    numbers: dict[DecimalMark, float] = {}
    if _WITH_POINT.fullmatch(text):
        numbers["point"] = float(text.replace(",", ""))
    if _WITH_COMMA.fullmatch(text):
        numbers["comma"] = float(text.replace(".", "").replace(",", "."))
    return numbers


def is_in_ticks(cell: object) -> bool:
    """As 1'155 may be, if it is not Swiss for 1155."""
    return isinstance(cell, str) and "'" in cell and _TICKS.fullmatch(cell) is not None


def parse_ticks(what: str, cell: str, in_point: int) -> float:
    """Points, ticks, and perhaps a digit for part of a tick: 1'155 in 64ths is 1 + 15.5 / 64."""
    points, _, rest = cell.partition("'")
    digits = len(str(in_point - 1))
    ticks, part = int(rest[:digits]), _EIGHTHS.get(rest[digits:] or "0")
    if ticks >= in_point or part is None:
        raise InputError(f"{what} {shown(cell)} is no price in ticks of 1/{in_point}")
    return int(points) + (ticks + part / 8) / in_point


def _bare(cell: str) -> str:
    """Without currency, spaces between thousands, or an accountant's way of writing a minus."""
    text = _GAP_IN_THOUSANDS.sub("", _CURRENCY.sub("", cell)).replace("−", "-").strip().removeprefix("'")
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1].strip()
    return "-" + text[:-1] if text.endswith("-") else text
