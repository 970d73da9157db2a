"""The rows of a table that are no quotes: titles, comments and totals."""

import re

from basketwatch.market.contract import ContractType
from basketwatch.sources.decoding.spellings import TYPES
from basketwatch.sources.files.columns import Layout
from basketwatch.sources.files.tables import Row

_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]|#)")  # and not a spreadsheet's #VALUE!
_TOTAL = re.compile(r"(grand |sub)?(total|tot|sum)s?:?", re.IGNORECASE)


def filled_cells(row: Row) -> list[str]:
    return [str(cell) for cell in row.cells if cell not in (None, "")]


def type_in_title(row: Row) -> ContractType | None:
    """Of a title such as "Calls"."""
    cells = filled_cells(row)
    return TYPES.get(cells[0].lower()) if len(cells) == 1 else None


def may_begin_note(cell: str) -> bool:
    return bool(_COMMENT.match(cell) or _TOTAL.fullmatch(cell))


def is_note(row: Row, layout: Layout) -> bool:
    filled = filled_cells(row)
    if _COMMENT.match(filled[0]):
        return True
    if len(filled) == 1:  # unless it is a row with other delimiters
        return not re.search(r"[,;\t|].*[0-9][,;\t|]", filled[0])
    cells = {f: str(row.cells[i]) for f, i in layout.columns.items() if i < len(row.cells) and row.cells[i]}
    if cells.get("type", "").lower() in TYPES:
        return False
    if _TOTAL.fullmatch(filled[0]):
        return filled[0] not in ("TOT", "SUM") or "strike" not in cells  # those two are tickers too
    if cells.keys() >= {"type", "strike", "bid", "ask"}:  # with whatever, even a header in another order
        return False
    return not any(re.search("[0-9]", cells.get(field, "")) for field in ("symbol", "strike", "bid", "ask"))
