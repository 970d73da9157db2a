"""The headings of a fund's holdings, by which such a table is told from one of quotes."""

import re
from collections.abc import Sequence

from basketwatch.sources.files.columns import squeezed

_PERCENT = "weight(ing|pct)?|(percent)?of(net)?assets"
_HEADINGS = {
    "ticker": re.compile("(holding|stock)?(ticker|symbol)(symbol)?"),
    "shares": re.compile("(numberof|noof)?shares(held|parvalue)?|quantity"),
    "percent": re.compile(_PERCENT),
    "value": re.compile(f"{_PERCENT}|marketvalue(usd)?"),
    "class": re.compile("assetclass|assettype|securitytype"),
    "name": re.compile("(security|holding|company)?(name|description)"),
}


def holdings_columns(header: Sequence[object]) -> dict[str, int]:
    """The first column of each field."""
    names = [(i, squeezed(str(cell))) for i, cell in enumerate(header)][::-1]
    return {field: i for i, name in names for field, pattern in _HEADINGS.items() if pattern.fullmatch(name)}
