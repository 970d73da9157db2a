"""Finds the records of quotes in JSON, however deep a vendor has put them."""

from collections.abc import Collection, Iterator
from typing import Any

from basketwatch.market.errors import InputError
from basketwatch.sources.decoding.spellings import TYPES, shown
from basketwatch.sources.files.columns import fields_headed
from basketwatch.sources.files.contents import symbol_in

Record = dict[str, Any]
_DEEPEST = 8
_NOT_INHERITED = frozenset(("bid", "ask", "bid_size", "ask_size"))


class RecordFinder:
    """A record inherits the plain values of what it is in, and the keys on its way as `key1`, `key2`, ..."""

    def __init__(self, side_keys: Collection[str | None]) -> None:
        """`side_keys` are those that the user has named as the bid's or the ask's."""
        self._side_keys = side_keys

    def records(
        self, value: object, shared: Record, depth: int = 0, level: int = 1
    ) -> Iterator[Record | InputError]:
        if isinstance(value, list) and depth < _DEEPEST:
            for element in value:
                yield from self.records(element, shared, depth + 1, level)
            return
        if not isinstance(value, dict):
            yield InputError(f"a quote must be an object, not {shown(value)}")
            return
        if (rows := self._by_columns(value)) is not None:
            yield from (shared | _heritable(value) | row for row in rows)
            return
        inner = self._inner(value, depth)
        # Some vendors put the contract in one object, and its quote in another beside it.
        others = (v for key, v in value.items() if key not in inner and isinstance(v, dict))
        if not _names_contract(value):
            shared = shared | _heritable(next(filter(_names_contract, others), {}))
        if not inner:
            yield shared | value
        for key in inner:
            word = key.lower().removesuffix("options").rstrip("_")
            kind = {"type": word} if word in TYPES else {}
            inherited = shared | _heritable(value) | kind | {f"key{level}": key}
            yield from self.records(value[key], inherited, depth + 1, level + 1)

    def _by_columns(self, value: Record) -> list[Record] | None:
        """The rows of a table that is written a column at a time, or as `columns` and `data`."""
        names, rows = value.get("columns"), value.get("data")
        if isinstance(names, list) and isinstance(rows, list) and all(isinstance(row, list) for row in rows):
            return [dict(zip(map(str, names), row, strict=False)) for row in rows]
        columns = {key: inner for key, inner in value.items() if isinstance(inner, dict | list) and inner}
        is_named = any(fields_headed(key) & {"strike", "symbol"} for key in columns)
        if not (is_named and self._has_side(columns)):
            return None
        cells = {key: c if isinstance(c, dict) else dict(enumerate(c)) for key, c in columns.items()}
        side = next(column for key, column in cells.items() if self._has_side({key: None}))
        whole = {key: column for key, column in cells.items() if column.keys() == side.keys()}
        if any(fields_headed(key) for key in cells.keys() - whole.keys()):
            raise InputError("the arrays of this table differ in length")
        return [{key: column[i] for key, column in whole.items()} for i in side]

    def _inner(self, value: Record, depth: int) -> list[str]:
        """The keys under which its records are. None if it is one itself."""
        nested = [key for key, inner in value.items() if isinstance(inner, dict | list)]
        if not nested or (self._has_side(value) and _names_contract(value)):
            return []
        quoted = [key for key in nested if self._holds_quote(value[key], depth + 1)]
        if quoted or self._has_side(value) or _names_contract(value):
            return quoted
        arrays = (key for key in nested if isinstance(value[key], list) and value[key])
        return [key for key in arrays if isinstance(value[key][0], dict)]

    def _holds_quote(self, value: object, depth: int) -> bool:
        if depth > _DEEPEST:
            return False
        if isinstance(value, dict):
            return self._has_side(value) or any(self._holds_quote(v, depth + 1) for v in value.values())
        return isinstance(value, list) and any(self._holds_quote(v, depth + 1) for v in value)

    def _has_side(self, value: Record) -> bool:
        return any(key in self._side_keys or fields_headed(key) & {"bid", "ask"} for key in value)


def _heritable(value: Record) -> Record:
    """A wrapper's own bid and ask are the stock's."""
    plain = (key for key, inner in value.items() if not isinstance(inner, dict | list))
    return {key: value[key] for key in plain if not fields_headed(key) & _NOT_INHERITED}


def _names_contract(value: Record) -> bool:
    return any(
        "strike" in fields_headed(key) or ("symbol" in fields_headed(key) and symbol_in(inner))
        for key, inner in value.items()
    )
