"""CSV, xlsx, Parquet, Feather and frames as rows of cells. What the cells mean is decided elsewhere."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from decimal import Decimal
from functools import cache
from itertools import chain
from typing import Any, NamedTuple

from msgspec import Struct

from basketwatch.sources.files.text import Source, check_unpacked, located, read_as

Cell = str | float | None
"""Text as it was written, or a number that the format itself says is one."""
HEADER_WITHIN = 100
"""How many rows of titles and notes may come before the header."""
NESTED = "{...}"
"""Stands for an array or an object."""
_DELIMITERS = ",;\t|"


class Row(Struct, frozen=True, gc=False):
    line: int
    cells: Sequence[Cell]

    def filled(self) -> list[str]:
        return [str(cell) for cell in self.cells if cell not in (None, "")]

    def title(self) -> str:
        """Its one cell, or "" if it has more."""
        blanks = self.cells.count("") + self.cells.count(None)
        return self.filled()[0] if blanks == len(self.cells) - 1 else ""


class Table(NamedTuple):
    rows: list[Row]
    """Those that are not empty."""
    format: str
    delimiter: str | None = None
    sheet: str | None = None


def binary_tables(source: "io.BufferedReader[Any]", sheet: str | None) -> list[Table] | None:
    """None for text. `open_bytes` names the file in an error."""
    start = source.peek(8)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise OSError("this is an old or locked Excel file; save it as xlsx or CSV")
    if start.startswith((b"PAR1", b"ARROW1")):
        return [_read_arrow(source.read())]
    return _read_workbook(source.read(), sheet) if start.startswith(b"PK\x03\x04") else None


def read_csv(path: Source, lines: list[str], headings: Callable[[Sequence[Cell]], int]) -> Table:
    """Split at the delimiter under which some row has the most `headings`, and then the most cells."""

    def merit(delimiter: str) -> tuple[int, int]:
        try:
            rows = [next(csv.reader([line], delimiter=delimiter), []) for line in lines[:HEADER_WITHIN]]
        except csv.Error:
            return 0, 0
        return max(((headings(row), len(row)) for row in rows if len(row) > 1), default=(0, 0))

    if lines and (declared := re.fullmatch(r'"?sep=([^\s"]|\t)"?\s*', lines[0], re.IGNORECASE)):  # Excel's
        delimiter, lines = declared[1], ["", *lines[1:]]
    else:
        delimiter = max(_DELIMITERS, key=merit)
    return Table(list(_split(path, lines, delimiter)), "CSV", delimiter)


def _split(path: Source, lines: list[str], delimiter: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    # Cells that are alike become one object, which makes every later pass over them quicker.
    line, unwrapped = 1, cache(_unwrapped)
    try:
        for written in reader:
            if reader.line_num > line and "".join(lines[line - 1 : reader.line_num]).count('"') % 2:
                raise located(path, line, "a quotation mark is never closed")
            if any(cells := tuple(map(unwrapped, written))):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise located(path, line, f"this is not CSV: {error}") from None


def _unwrapped(cell: str) -> str:
    """Exports write ="007" to keep a spreadsheet from reformatting a value."""
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removesuffix("\x1a")


def _read_workbook(content: bytes, sheet: str | None) -> list[Table]:
    """The sheet that is named, or else all that are visible."""
    import openpyxl  # slow to import, and seldom needed

    tables = []
    with read_as("xlsx workbook"), warnings.catch_warnings(action="ignore"):  # about styles that it drops
        workbook = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for page in workbook.worksheets:
            if page.title == sheet or (sheet is None and page.sheet_state == "visible"):
                page.reset_dimensions()  # some writers state them wrongly
                tables.append(Table(filled_rows(page.iter_rows(values_only=True)), "xlsx", sheet=page.title))
    if not tables:
        raise OSError(f"there is no sheet {sheet!r}, only {', '.join(map(repr, workbook.sheetnames[:20]))}")
    return tables


def _read_arrow(content: bytes) -> Table:
    kind = "Parquet" if content.startswith(b"PAR1") else "Feather"
    try:
        from pyarrow import BufferReader, ipc, parquet
    except ImportError:
        raise OSError(f"{kind} needs pip install 'basketwatch[parquet]'") from None
    batches, size = [], 0
    with read_as(f"{kind} file"):
        if kind == "Parquet":
            file = parquet.ParquetFile(BufferReader(content))
            unread, headings = file.iter_batches(1024, use_threads=False), file.schema_arrow.names
        else:
            file = ipc.open_file(BufferReader(content))
            unread, headings = map(file.get_batch, range(file.num_record_batches)), file.schema.names
        for batch in unread:
            check_unpacked(size := size + batch.nbytes + batch.num_rows * batch.num_columns, len(content))
            batches.append(batch)
        rows = (row for batch in batches for row in zip(*map(_arrow_values, batch.columns), strict=True))
        return Table(filled_rows([headings], rows), kind)


def _arrow_values(column: Any) -> Any:
    """By way of text, where Python would lose a time's nanoseconds, or make a 32-bit 0.1 more than 0.1."""
    if column.type == "float":
        return column.cast("string").cast("double").to_pylist()
    return (column.cast("string") if str(column.type).startswith("timestamp") else column).to_pylist()


def filled_rows(*values: Iterable[Iterable[object]]) -> list[Row]:
    """Numbered from 1, as the lines of a file would be."""
    rows = (Row(line, tuple(map(as_cell, row))) for line, row in enumerate(chain(*values), 1))
    return [row for row in rows if any(cell not in (None, "") for cell in row.cells)]


def as_cell(value: object) -> Cell:
    if value is None or (isinstance(value, int | float | Decimal | date) and value != value):
        return None
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, float | Decimal):
        return float(value)
    if isinstance(value, dict | list):
        return NESTED
    return value if type(value) is int else str(value).strip()
