"""Files of basket weights: a list, a matrix, or the nested tables of JSON or TOML."""

import json
import re
import tomllib
from collections.abc import Collection, Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple
from unicodedata import normalize

from basketwatch.app.drafting.funds import read_fund
from basketwatch.market.errors import InputError
from basketwatch.sources.decoding.spellings import is_blank, shown
from basketwatch.sources.files.columns import squeezed
from basketwatch.sources.files.numbers import decimal_mark, parse_number
from basketwatch.sources.files.options import FileOptions
from basketwatch.sources.files.tables import HEADER_WITHIN, Cell, Row, Table, binary_tables, read_csv
from basketwatch.sources.files.text import Source, located, name_of, open_bytes, text_lines

_HEADINGS = {
    "basket": ("basket", "basketname", "index", "etf", "fund"),
    "asset": ("asset", "ticker", "symbol", "underlying", "constituent", "component", "stock", "name"),
    "weight": ("weight", "weights", "weighting", "weightpct", "units", "shares", "quantity", "qty"),
}
_FRACTION = re.compile(r"[-+]?[0-9]{1,15} ?/ ?[0-9]{1,15}")


class Weights(NamedTuple):
    baskets: dict[str | None, dict[str, float | str]]
    """Under None, a basket that the file does not name."""
    in_percent: bool
    passed_over: Sequence[str] = ()
    """A fund's holdings that are no stocks."""
    of_fund: float | None = None
    """If the weights are all the shares that a fund holds: their part of its value."""

    def doubts(self) -> Iterator[str]:
        if self.passed_over:
            names = ", ".join(map(shown, self.passed_over[:8])) + ", ..." * (len(self.passed_over) > 8)
            yield f"The basket lacks what is no stock, so the fund's price differs from it: {names}."
        assets = {asset for held in self.baskets.values() for asset in held}
        for what, named in ("baskets", filter(None, self.baskets)), ("assets", assets):
            for _, alike in groupby(sorted(named, key=lambda n: (n.casefold(), n)), str.casefold):
                if len(spellings := list(map(shown, alike))) > 1:
                    yield f"{' and '.join(spellings)} are taken as different {what}."


class _Holding(NamedTuple):
    place: int | str
    basket: str | None
    asset: str
    weight: object


def read_weights(
    path: Source, options: FileOptions, quoted: Collection[str], outstanding: float | None = None
) -> Weights:
    """`quoted` names the underlyings that have quotes, which tells a matrix's rows from its columns.

    `outstanding` is the number of a fund's shares, for a file of its holdings.
    """
    table = None
    with open_bytes(path) as source:
        if tables := binary_tables(source, None):
            table = tables[0]
        elif (nested := _nested(path, lines := list(text_lines(path, source, options.encoding)))) is None:
            table = read_csv(path, lines, lambda cells: len(_columns(cells)))
    fund = table and read_fund(path, table, outstanding, options.decimal)
    if fund and fund.units:
        return Weights({None: dict(fund.units)}, False, fund.passed_over, fund.part)
    if outstanding:
        raise InputError(f"{name_of(path)}: --shares-outstanding needs a table of tickers and shares")
    holdings = list(_from_table(path, table, quoted) if table else _from_nested(path, nested, None))
    delimiter = table.delimiter if table else None
    if not holdings:
        raise InputError(f"{name_of(path)}: the file holds no weights")
    texts = [holding.weight.rstrip("% ") for holding in holdings if isinstance(holding.weight, str)]
    mark = options.decimal or decimal_mark(texts, delimiter)
    baskets: dict[str | None, dict[str, float | str]] = {}
    in_percent = False
    for place, basket, asset, written in holdings:
        weights = baskets.setdefault(basket, {})
        if asset in weights:
            raise located(path, place, f"{shown(asset)} is in its basket twice")
        if isinstance(written, str) and _FRACTION.fullmatch(written):
            weights[asset] = written
            continue
        percent = isinstance(written, str) and written.endswith("%")
        try:
            weight = parse_number("a weight", str(written).rstrip("% ") if percent else written, mark)
        except InputError as error:
            raise located(path, place, error) from None
        if weight is None or not asset:
            raise located(path, place, "a weight needs both an asset and a number")
        weights[asset] = float(f"{weight / 100:.15g}") if percent else weight
        in_percent |= percent
    return Weights(baskets, in_percent)


def _nested(path: Source, lines: list[str]) -> object:
    """The content if it is JSON or TOML, else None."""
    text = "".join(lines).strip()
    try:
        if re.match(r"\{|\[\s*\{", text):
            return json.loads(text)
        return tomllib.loads(text) if re.search(r"(?m)^[^#,;\t\n]+=\s*[-+0-9{\"']", text) else None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name_of(path)}: {error}") from None


def _from_nested(path: Source, value: Any, basket: str | None) -> Iterator[_Holding]:
    if isinstance(value, list) and all(isinstance(record, dict) for record in value):
        for number, record in enumerate(value, 1):
            columns, cells = _columns(list(record)), list(record.values())
            if not columns.keys() >= {"asset", "weight"}:
                raise located(path, f"element {number}", "this needs the keys asset and weight")
            name = _name(cells[columns["basket"]]) if "basket" in columns else basket
            yield _Holding(
                f"element {number}", name, _name(cells[columns["asset"]]), cells[columns["weight"]]
            )
    elif isinstance(value, dict):
        for key, inner in value.items():
            if isinstance(inner, dict | list):
                yield from _from_nested(path, inner, _name(key))
            else:
                yield _Holding(f"key {shown(key)}", basket, _name(key), inner)
    else:
        raise InputError(f"{name_of(path)}: {shown(basket)} must hold weights by asset")


def _columns(cells: Sequence[Cell]) -> dict[str, int]:
    names = [squeezed(str(cell)) for cell in cells]
    found = {field: [names.index(n) for n in known if n in names] for field, known in _HEADINGS.items()}
    return {field: positions[0] for field, positions in found.items() if positions}


def _is_note(cells: Sequence[Cell], quoted: Collection[str]) -> bool:
    """An asset alone on its row is no note: its weight is missing."""
    filled = [_name(cell) for cell in cells if _name(cell)]
    is_alone = len(filled) == 1 and filled[0] not in quoted
    return is_alone or bool(re.fullmatch(r"# .*|totals?:?", filled[0].lower()))


def _from_table(path: Source, table: Table, quoted: Collection[str]) -> Iterator[_Holding]:
    rows = [row for row in table.rows if not _is_note(row.cells, quoted)]
    if not rows:
        return
    for at, header in enumerate(rows[:HEADER_WITHIN]):
        columns = _columns(header.cells)
        if columns.keys() >= {"asset", "weight"}:
            heading = str(header.cells[columns["weight"]]).lower()
            unit = "%" if "%" in heading or "pct" in heading else ""
            rows, width = rows[at + 1 :], len(header.cells)
            break
    else:
        width, unit = len(rows[0].cells), ""
        if width > 3 or not re.fullmatch(r"[-+0-9.,/% ]+", str(rows[0].cells[-1])):
            yield from _from_matrix(rows, quoted)
            return
        columns = dict(zip(("weight", "asset", "basket"), reversed(range(width)), strict=False))
    for row in rows:
        line, cells = row.line, row.cells
        if len(cells) <= max(columns.values()) or (table.delimiter and any(cells[width:])):
            raise located(path, line, f"the row has {len(cells)} cells, and the first has {width}")
        weight = cells[columns["weight"]]
        basket = _name(cells[columns["basket"]]) if "basket" in columns else None
        yield _Holding(line, basket, _name(cells[columns["asset"]]), f"{weight}{unit}" if unit else weight)


def _from_matrix(lines: list[Row], quoted: Collection[str]) -> Iterator[_Holding]:
    header, *rows = lines
    across, down = [_name(cell) for cell in header.cells[1:]], [_name(row.cells[0]) for row in rows]
    corner = _columns(header.cells[:1])
    assets_across = "basket" in corner or (
        "asset" not in corner and sum(n in quoted for n in across) > sum(n in quoted for n in down)
    )
    for name, row in zip(down, rows, strict=True):
        for heading, weight in zip(across, row.cells[1:], strict=False):
            if not is_blank(weight):
                basket, asset = (name, heading) if assets_across else (heading, name)
                yield _Holding(row.line, basket, asset, weight)


def _name(cell: object) -> str:
    return "" if cell is None else normalize("NFC", str(cell).strip())
