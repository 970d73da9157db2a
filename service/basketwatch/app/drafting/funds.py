"""A fund's holdings as published: shares held beside percentages, with cash and futures among them."""

import re
from collections.abc import Sequence
from itertools import filterfalse
from typing import NamedTuple

from basketwatch.market.errors import InputError
from basketwatch.sources.decoding.spellings import is_given, shown
from basketwatch.sources.files.columns import squeezed
from basketwatch.sources.files.holdings import holdings_columns
from basketwatch.sources.files.notes import may_begin_note
from basketwatch.sources.files.numbers import decimal_mark, parse_number
from basketwatch.sources.files.options import DecimalMark
from basketwatch.sources.files.tables import HEADER_WITHIN, Row, Table
from basketwatch.sources.files.text import Source, located, name_of

_NO_STOCK = re.compile(
    "cash|money market|future|currency|fx|forward|swap|derivative|collateral|bond|fixed income"
)
_CASH = re.compile(r"(usd |net |other )?cash( ?(&|and) .*| collateral.*)?|u\.?s\.? dollars?")
NO_OUTSTANDING = (
    "these are a fund's holdings, and what one of its shares holds depends on how many there are: give "
    "--shares-outstanding, as the fund states it for that day"
)


class Fund(NamedTuple):
    units: dict[str, float]
    """Of each stock, in one share of the fund."""
    passed_over: list[str]
    part: float | None = None
    """With the shares outstanding unknown, `units` are the whole fund's, and this part of its value."""


def read_fund(path: Source, table: Table, outstanding: float | None, mark: DecimalMark | None) -> Fund | None:
    """None unless the table is a fund's."""
    for at, header in enumerate(table.rows[:HEADER_WITHIN]):  # noqa: B007
        columns = holdings_columns(header.cells)
        if columns.keys() >= {"ticker", "shares"} and ("value" in columns or outstanding):
            break
    else:
        return None
    mark = mark or decimal_mark((cell for row in table.rows for cell in row.cells), table.delimiter)
    outstanding = outstanding or _stated_outstanding(path, table.rows[:at], mark)
    fund, percents = Fund({}, []), 0.0
    if not outstanding and "percent" not in columns:
        raise InputError(f"{name_of(path)}: {NO_OUTSTANDING}")
    for row in filterfalse(_is_note, table.rows[at + 1 :]):
        cells = {field: row.cells[i] for field, i in columns.items() if i < len(row.cells)}
        symbol, label, title = (str(cells.get(field) or "") for field in ("ticker", "class", "name"))
        if (
            not is_given("underlying", symbol)
            or _NO_STOCK.search(label.lower())
            or _CASH.fullmatch(title.lower())
        ):
            fund.passed_over.append(title or row.filled()[0])
            continue
        try:
            held = parse_number("the number of shares", cells.get("shares"), mark)
            if not outstanding:
                percents += parse_number("a weight", str(cells.get("percent")).rstrip("% "), mark) or 0.0
        except InputError as error:
            raise located(path, row.line, error) from None
        if held is None:
            raise located(path, row.line, f"{shown(symbol)} has no number of shares")
        fund.units[symbol] = fund.units.get(symbol, 0.0) + held / (outstanding or 1)
    return fund if outstanding else fund._replace(part=percents if percents < 2 else percents / 100)


def _is_note(row: Row) -> bool:
    filled = row.filled()
    return len(filled) == 1 or (may_begin_note(filled[0]) and filled[0] not in ("TOT", "SUM"))


def _stated_outstanding(path: Source, titles: Sequence[Row], mark: DecimalMark | None) -> float | None:
    for row in titles:
        label, *values = row.filled()
        if values and squeezed(label).endswith("sharesoutstanding"):
            try:
                count = parse_number("the shares outstanding", values[0], mark)
            except InputError as error:
                raise located(path, row.line, error) from None
            if count is not None and count >= 1:
                return count
    return None
