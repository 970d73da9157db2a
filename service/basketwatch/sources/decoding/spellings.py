"""The ways in which vendors and spreadsheets write a type, a date or nothing at all."""

import re
from datetime import date, timedelta
from functools import lru_cache
from typing import Literal

from basketwatch.market.contract import ContractType
from basketwatch.market.errors import InputError
from basketwatch.market.times import day_of, parse_time

DateOrder = Literal["dmy", "mdy"]

TYPES: dict[str, ContractType] = {
    **dict.fromkeys(("call", "calls", "c", "ce"), "call"),
    **dict.fromkeys(("put", "puts", "p", "pe"), "put"),
    **dict.fromkeys(("forward", "fwd", "f"), "forward"),
    **dict.fromkeys(("spot", "stock"), "spot"),
}
_ROW_TYPES: dict[str, ContractType] = TYPES | dict.fromkeys(("future", "futures", "fut"), "future")
"""Under a title or a key "futures" there are those of many months, so only a row can say it."""
_BLANKS = {
    "",
    "-",
    "--",
    "---",
    "–",
    "—",
    "−",
    ".",
    "n/a",
    "n.a.",
    "na",
    "nan",
    "nat",
    "null",
    "none",
    "#n/a",
    "<na>",  # pandas'
    "#n/a n/a",  # Bloomberg's, like the next
    "#n/a field not applicable",
    str(2**63 - 1),  # Databento's
}
MONTH_NAMES = "january february march april may june july august september october november december".split()  # noqa: SIM905

_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_CLOCK = re.compile(r"(?:t|,? +)[0-9]{1,2}:[0-9]{2}.*$")
_YEAR_FIRST = re.compile(r"(?P<y>[0-9]{4})[-/. ](?P<m>[0-9]{1,2}|[a-z]{3,9})[-/. ](?P<d>[0-9]{1,2})")
_YEAR = r"'?(?P<y>[0-9]{4}|[0-9]{2})"
_DAY = r"(?P<d>[0-9]{1,2})(?:st|nd|rd|th)?"
_PLAIN_DATES = (
    _YEAR_FIRST,
    re.compile(r"(?P<y>[0-9]{4}|[0-9]{2})(?P<m>[0-9]{2})(?P<d>[0-9]{2})"),
    re.compile(rf"{_DAY}[-/. ]*(?P<m>[a-z]{{3,9}})[-/., ]*{_YEAR}"),
    re.compile(rf"(?P<m>[a-z]{{3,9}})[-/. ]*{_DAY}[-/,' ]+{_YEAR}"),
    re.compile(rf"{_DAY}\. ?(?P<m>[0-9]{{1,2}})\. ?{_YEAR}"),  # nobody puts the month first with dots
)
_EITHER_ORDER = re.compile(rf"([0-9]{{1,2}})[-/]([0-9]{{1,2}})[-/]{_YEAR}")
_SPREADSHEET_DAY_ZERO = date(1899, 12, 30)


class AmbiguousDate(InputError):
    """Both the day and the month could come first."""


def shown(value: object) -> str:
    """A value from outside, short and with its control characters escaped, for an error message."""
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else "an array"
    text = repr(value)
    return text if len(text) <= 50 else text[:47] + "..."


def shortened(cause: str) -> str:
    """A parser's error, which may repeat a value of any length."""
    return cause if len(cause) <= 200 else f"{cause[:150]} ... {cause[-45:]}"


def is_blank(value: object) -> bool:
    return value is None or value != value or (isinstance(value, str) and value.strip().lower() in _BLANKS)


def is_given(field: str, value: object) -> bool:
    """Not blank. NA and NULL are names that a stock can have."""
    return not is_blank(value) or (field == "underlying" and isinstance(value, str) and value.isalpha())


def parse_type(value: object) -> ContractType:
    kind = _ROW_TYPES.get(value.strip().lower()) if isinstance(value, str) else None
    if kind is None:
        raise InputError(f"type must be call, put, forward, spot or future, not {shown(value)}")
    return kind


def parse_date(what: str, value: object, order: DateOrder | None = None) -> date:
    """The calendar date as it is written: a time and a zone after it shift nothing."""
    day = None
    if isinstance(value, str | int | float | date) and len(text := str(value)) <= 64:
        day = date_in(text, order)
    if day is None:
        raise InputError(f"{what} must be a date such as 2027-05-14, not {shown(value)}")
    return day


def date_order_shown_by(text: str) -> DateOrder | None:
    """The order that a date such as 14/05/2027 gives away."""
    if text[:4].isdigit():  # as in nearly every file, whose times may all differ
        return None
    match = _EITHER_ORDER.fullmatch(_date_part(text))
    if match is None or (int(match[1]) > 12) == (int(match[2]) > 12):
        return None
    return "dmy" if int(match[1]) > 12 else "mdy"


def _date_part(text: str) -> str:
    return _CLOCK.sub("", _WEEKDAY.sub("", " ".join(text.lower().split()))).removesuffix(".0")


@lru_cache(maxsize=1024)
def date_in(written: str, order: DateOrder | None) -> date | None:
    """None for text that is no date."""
    text = _date_part(written)
    if match := _EITHER_ORDER.fullmatch(text):
        first, second = match[1], match[2]
        day_first, month_first = _date(match["y"], second, first), _date(match["y"], first, second)
        if order is None and day_first and month_first and day_first != month_first:
            raise AmbiguousDate(f"{shown(written)} could be {day_first} or {month_first}")
        return {"dmy": day_first, "mdy": month_first, None: day_first or month_first}[order]
    for pattern in _PLAIN_DATES:
        if match := pattern.fullmatch(text):
            return _date(match["y"], match["m"], match["d"])
    if re.fullmatch(r"[3-6][0-9]{4}", text):  # a spreadsheet's count of days, 1982 to 2091
        return _SPREADSHEET_DAY_ZERO + timedelta(days=int(text))
    if re.fullmatch(r"[0-9]{10}(?:[0-9]{3}){0,3}", text):
        return day_of(parse_time(int(text)))
    return None


def _date(year: str, month: str, day: str) -> date | None:
    names = (number for number, name in enumerate(MONTH_NAMES, 1) if name.startswith(month))
    try:
        return date(
            int(year) + (2000 if len(year) == 2 else 0),
            int(month) if month.isdigit() else next(names, 0),
            int(day),
        )
    except ValueError:
        return None
