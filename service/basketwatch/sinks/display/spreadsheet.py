"""Results as CSV: one row for each target, then one for each conflict."""

import csv
from collections.abc import Iterable, Iterator
from typing import TextIO

from basketwatch.market.results import BookResult

COLUMNS = (
    "book",
    "expiry",
    "discount",
    "underlying",
    "type",
    "strike",
    "bid",
    "ask",
    "lower",
    "upper",
    "lower_gap",
    "upper_gap",
    "breach",
    "edge",
    "size",
    "profit",
    "depends_on_range",
    "early_assignment",
)


def write_csv(results: Iterable[BookResult], file: TextIO) -> None:
    writer = csv.DictWriter(file, COLUMNS, lineterminator="\n")
    writer.writeheader()
    for result in results:
        shared = {"book": result.book, "expiry": result.expiry, "discount": result.discount}
        for row in _rows(result):
            writer.writerow({column: _cell(value) for column, value in (shared | row).items()})


def _rows(result: BookResult) -> Iterator[dict[str, object]]:
    for target in result.targets:
        row = _pick(target, "underlying", "type", "strike", "bid", "ask", "breach")
        row |= {"lower": target.lower.value, "lower_gap": target.lower.gap}
        row |= {"upper": target.upper.value, "upper_gap": target.upper.gap}
        if target.breach:
            row |= _pick(target, "edge", "size", "profit", "early_assignment")
            row |= _pick(getattr(target, target.breach), "depends_on_range")
        yield row
    for conflict in result.conflicts:
        row = _pick(conflict, "edge", "size", "profit", "early_assignment", "depends_on_range")
        yield row | {"underlying": " ".join(conflict.underlyings), "type": "conflict"}


def _pick(source: object, *names: str) -> dict[str, object]:
    return {name: getattr(source, name) for name in names}


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"  # or a spreadsheet would run it as a formula
    return value
