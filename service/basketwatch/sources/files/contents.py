"""What a column holds, told from its cells where its heading is unknown or misleading."""

import re
import shlex
from collections.abc import Iterator, Sequence
from contextlib import suppress

from basketwatch.market.errors import InputError
from basketwatch.sources.decoding.spellings import AmbiguousDate, date_in, is_blank, shown
from basketwatch.sources.decoding.symbols import Symbol, parse_symbol
from basketwatch.sources.files.columns import Layout, columns_headed, count_headings
from basketwatch.sources.files.options import FileOptions, Unsettled
from basketwatch.sources.files.tables import HEADER_WITHIN, Cell, Columns, Row

_LIKE_A_DATE = re.compile(r"[0-9]{8}|[0-9]+[-/. ]\w+[-/., ]+[0-9]{2}|\w{3} [0-9]+,? [0-9]{4}")
_BARE_CLOCK = re.compile(r"[0-9]{1,2}:[0-9]{2}[^-/]*")
_NOT_A_COUNT = re.compile(r"20[0-9]{6}|.*[^0-9.].*|.*\..*\..*")  # 45000 is a spreadsheet's date, or a volume
_NO_EXPIRY = re.compile("last|trade|time|updat|creat|list|quote|snap|div|earn|bid|ask", re.IGNORECASE)
_FEWEST_TO_TELL = 6


def correct_layouts(
    layouts: list[Layout], header: Sequence[Cell], rows: Sequence[Row], options: FileOptions
) -> None:
    """By the first rows. A column that the user has chosen stays."""
    sample = [row.cells for row in rows[:HEADER_WITHIN] if len(row.cells) >= len(header) - 1]
    for layout in layouts:
        for field in {"ts", "quote_date"} & layout.columns.keys() - options.columns.keys():
            i = layout.columns[field]
            if str(header[i]).lower() != field and not _holds_times([str(c) for c in _given(sample, i)]):
                del layout.columns[field]
        if options.columns.keys().isdisjoint(("symbol", "underlying")):
            _find_symbols(layout, len(header), sample)
            _pass_over_codes(layout, header, sample)


def unused_dates(
    layouts: list[Layout], header: Sequence[Cell], body: Columns, options: FileOptions
) -> Iterator[str]:
    """Warnings for a table that gives no expiry. Raises where passing over a column may merge expiries."""
    columns = layouts[0].columns
    sample = [row.cells for row in body.rows[:HEADER_WITHIN]]
    if options.expiry or "expiry" in columns or "expiry" in options.columns:
        return
    if any(any(map(_symbol, _given(sample, columns[f]))) for f in ("symbol", "underlying") if f in columns):
        return
    for i in sorted(set(range(len(header))) - {i for layout in layouts for i in layout.columns.values()}):
        cells = _given(sample, i)
        if cells and 2 * sum(map(_is_date, cells)) > len(cells):
            heading = str(header[i] or i + 1)
            choice = shlex.quote(f"expiry={heading if heading.isprintable() else i + 1}")
            advice = f"if they are expiries, give --column {choice}"
            if sum(map(_is_date, body.texts(i))) > 1 and not (
                options.keep_last or _NO_EXPIRY.search(heading) or count_headings([heading])
            ):
                raise Unsettled(
                    f"{shown(heading)} holds several dates: {advice}, or else --column expiry=none"
                )
            yield f"the dates under {shown(heading)} are not used: {advice}"


def _given(sample: Sequence[Sequence[Cell]], column: int) -> list[Cell]:
    return [cells[column] for cells in sample if column < len(cells) and not is_blank(cells[column])]


def _holds_times(cells: list[str]) -> bool:
    """Dates among bare clock times are those of last trades, which were today or earlier."""
    return any(map(_LIKE_A_DATE.search, cells)) and not any(map(_BARE_CLOCK.fullmatch, cells))


def _is_date(cell: Cell) -> bool:
    if not isinstance(cell, str) or len(cell) > 64 or not _NOT_A_COUNT.fullmatch(cell):
        return False
    try:
        return (
            date_in(cell.partition(":")[0] if cell.count(":") == 1 and " " not in cell else cell, None)
            is not None
        )
    except AmbiguousDate:
        return True


def _symbol(cell: Cell) -> Symbol | None:
    with suppress(InputError):
        return parse_symbol(cell) if isinstance(cell, str) else None
    return None


def _find_symbols(layout: Layout, width: int, sample: Sequence[Sequence[Cell]]) -> None:
    """Take the column that holds the rows' own symbols, whatever it is called."""
    columns = layout.columns
    if "symbol" in columns and any(map(_symbol, _given(sample, columns["symbol"]))):
        return
    for i in range(width):
        named = [(cells, symbol) for cells in sample if i < len(cells) and (symbol := _symbol(cells[i]))]
        if named and all(_agrees(symbol, cells, layout) for cells, symbol in named):
            if columns.get("symbol", i) != i:
                columns.setdefault("underlying", columns["symbol"])
            columns["symbol"] = i
            return


def _agrees(symbol: Symbol, cells: Sequence[Cell], layout: Layout) -> bool:
    if layout.type not in (None, symbol.type):
        return False
    with suppress(KeyError, IndexError, ValueError):
        strike = float(str(cells[layout.columns["strike"]]))
        return min(abs(strike - symbol.strike), abs(strike / 1000 - symbol.strike)) <= 1e-3
    return True


def _pass_over_codes(layout: Layout, header: Sequence[Cell], sample: Sequence[Sequence[Cell]]) -> None:
    """A `root` that differs in every row is a contract's code, if another column names fewer underlyings."""
    if "underlying" not in layout.columns or "strike" not in layout.columns:
        return
    names = [str(cell) for cell in _given(sample, layout.columns["underlying"])]
    if len(set(names)) == len(names) >= _FEWEST_TO_TELL:
        for i in columns_headed(header, "underlying"):
            if 0 < 2 * len(set(map(str, _given(sample, i)))) <= len(names):
                layout.columns["underlying"] = i
                return
