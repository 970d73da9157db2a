"""The rows of a table that are no quotes: titles, comments, totals and trades."""

import re

from basketwatch.market.errors import InputError
from basketwatch.sources.decoding.mapping import FeedSettings
from basketwatch.sources.decoding.spellings import TYPES
from basketwatch.sources.decoding.translator import NOT_A_QUOTE
from basketwatch.sources.files.columns import Body, Layout, count_headings, has_column
from basketwatch.sources.files.entries import Entry
from basketwatch.sources.files.options import Unsettled
from basketwatch.sources.files.tables import Row

_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]|#)")  # and not a spreadsheet's #VALUE!
_TOTAL = re.compile(r"(grand |sub)?(total|tot|sum)s?:?", re.IGNORECASE)
_TRADE = frozenset(("t", "trade", "trades", "sale", "timeandsale"))


def is_trade(row: Row, layout: Layout) -> bool:
    """Of a row without prices, which would otherwise withdraw its contract. T is a ticker too."""
    names = {layout.columns.get("underlying"), layout.columns.get("symbol")}
    return any(str(cell).lower() in _TRADE for i, cell in enumerate(row.cells) if i not in names)


def may_begin_note(cell: str) -> bool:
    return bool(_COMMENT.match(cell) or _TOTAL.fullmatch(cell))


def pass_over(entries: list[Entry], body: Body, is_text: bool, feed: FeedSettings, odd: set[int]) -> None:
    """Notes, trades that `[feed]` marks, and lines of the wrong width. `odd` rows gave no live quote."""
    header, last = body.header, max(body.columns_of("bid", "ask"))
    marks = [(header.index(key), str(value)) for key, value in feed.expanded().only.items() if key in header]
    for at in range(len(entries)) if marks else odd | _may_be_notes(body):
        row, entry = body.rows[at], entries[at]
        if row is not body.rows[-1] and _is_another_header(row, body):
            entry.readings = [Unsettled("the columns change here: give each table a file of its own")]
        elif row.cells == header or all(_is_note(row, layout) for layout in body.layouts):
            entry.readings = ["a title, note or total"]
        elif any(i >= len(row.cells) or str(row.cells[i]) != value for i, value in marks):
            entry.readings = [NOT_A_QUOTE]
        elif is_text and (any(row.cells[len(header) :]) or len(row.cells) <= last):
            entry.readings = [InputError(f"the row has {len(row.cells)} cells, the header {len(header)}")]
        else:
            continue
        entry.quote_date = None


def _may_be_notes(body: Body) -> set[int]:
    """The rows that begin as a note does, or are not as wide as the header."""
    starts = {cell for cell in body.distinct(0) if cell in ("", None) or may_begin_note(str(cell))}
    widths = body.widths - {len(body.header)}
    rows = body.rows if starts or widths else ()
    return {i for i, row in enumerate(rows) if len(row.cells) in widths or row.cells[0] in starts}


def _is_another_header(row: Row, body: Body) -> bool:
    """One that is wider has rows that are too wide, and those are malformed already."""
    used = body.columns_of("strike", "bid", "ask")
    is_header = "bid" in str(row.cells).lower() and count_headings(row.cells) > 2
    same = (has_column(row.cells[i : i + 1], str(body.header[i])) for i in used)
    return is_header and len(row.cells) <= len(body.header) and not all(same)


def _is_note(row: Row, layout: Layout) -> bool:
    filled = row.filled()
    if _COMMENT.match(filled[0]):
        return True
    if len(filled) == 1:  # unless it is a row with other delimiters
        return not re.search(r"[,;\t|].*[0-9][,;\t|]", filled[0])
    cells = {f: str(row.cells[i]) for f, i in layout.columns.items() if i < len(row.cells) and row.cells[i]}
    if cells.get("type", "").lower() in TYPES:
        return False
    if _TOTAL.fullmatch(filled[0]):
        return filled[0] not in ("TOT", "SUM") or "strike" not in cells  # those two are tickers too
    if cells.keys() >= {"type", "strike", "bid", "ask"}:  # with whatever they hold
        return False
    return not any(re.search("[0-9]", cells.get(field, "")) for field in ("symbol", "strike", "bid", "ask"))
