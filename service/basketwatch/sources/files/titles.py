"""What a table's titles say: the type, the year of an expiry, and in Cboe's files the time and the spot."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from typing import NamedTuple

from basketwatch.market.contract import ContractType
from basketwatch.market.errors import InputError
from basketwatch.market.quote import Quote
from basketwatch.market.times import Timestamp
from basketwatch.sources.decoding.spellings import TYPES, AmbiguousDate, date_in
from basketwatch.sources.files.columns import Body
from basketwatch.sources.files.conventions import Conventions
from basketwatch.sources.files.entries import Entry, quotes_in
from basketwatch.sources.files.specs import UNKNOWN
from basketwatch.sources.files.tables import HEADER_WITHIN, Row

_DATED = re.compile(r"(?:^|\|)(?:Date: )?((\w+ [0-9]+,? [0-9]{4})(?:(?:,| at| @) [0-9]+:[^|]*)?)\|Bid")
_SPOT = re.compile(
    r"Bid{0}\|Ask{0}\|Size{0}[*x]([0-9]+)\|Vol\w*[:| ]+[1-9]".format(r"[:| ]+([0-9]+\.?[0-9]*)")
)
"""An index has no volume, and cannot be bought at its bid and ask."""
_SECTION = re.compile(r"\b(call|put)(?:s| options?)\b")
_YEARLESS = re.compile(r"[A-Za-z]{3,9}\.? [0-9]{1,2}|[0-9]{1,2}[- ][A-Za-z]{3,9}")
_SIZES_IN_SHARES_FROM = date(2025, 11, 3)
"""Until then a US stock's sizes were round lots."""


class Titles(NamedTuple):
    type: ContractType | None
    day: date | None = None
    time: Timestamp | None = None
    spot: re.Match[str] | None = None


def read_titles(rows: Sequence[Row], sheet: str | None, written: Conventions) -> Titles:
    titles = Titles((type_in_title(rows[-1]) if rows else None) or TYPES.get((sheet or "").lower()))
    for text in ("|".join(row.filled())[:200] for row in rows):
        if (dated := _DATED.search(text)) and (day := date_in(dated[2], "mdy")):
            titles = titles._replace(day=day, spot=_SPOT.search(text))
            with suppress(InputError):  # in a zone that is not known
                titles = titles._replace(time=written.time("ts", dated[1]) if dated[1][-1] == "T" else None)
    return titles


def spot_entries(titles: Titles, entries: Sequence[Entry], doubts: list[str]) -> list[Entry]:
    """The spot is that of the shortest root: XYZ, and not its adjusted XYZ1."""
    names = sorted({found.quote.underlying for found in quotes_in(entries)}, key=len) if titles.spot else []
    if not (titles.spot and titles.day and names):
        return []
    lot = 100 if titles.day < _SIZES_IN_SHARES_FROM else 1
    bid, ask, *sizes = (float(number) or None for number in titles.spot.groups())
    bid_size, ask_size = ((size or 0) * lot for size in sizes)
    spot = Quote(names[0], "spot", None, bid, ask, bid_size, ask_size, None, titles.time)
    if not "09:30" <= str(titles.time)[11:16] <= "16:00":
        doubts.append("its spot may be from outside the options' hours: doubt an order that uses it")
    return [Entry(entries[-1].line, [spot], is_row=True, specs=[UNKNOWN])]


def type_in_title(row: Row) -> ContractType | None:
    """Of a title such as "Calls" or "Put options for May"."""
    named = set(_SECTION.findall(title := row.title().lower()))
    return TYPES.get(named.pop() if len(named) == 1 else title)


def with_years(body: Body) -> Body:
    """An expiry such as "Jun 18" takes its year from a title above it, such as "June 18, 2027"."""
    i = body.layouts[0].columns.get("expiry")
    if i is None or not any(_YEARLESS.fullmatch(str(cell)) for cell in body.cells(i)[:HEADER_WITHIN]):
        return body
    dated, title = [], None
    for row, cell in zip(body.rows, map(str, body.cells(i)), strict=True):
        with suppress(AmbiguousDate):
            if row.title():
                title = date_in(row.title()[:64], None)
            elif title and _YEARLESS.fullmatch(cell) and date_in(f"{cell} {title.year}", None) == title:
                row = Row(row.line, (*row.cells[:i], str(title), *row.cells[i + 1 :]))
        dated.append(row)
    return Body(body.header, dated, body.layouts)
