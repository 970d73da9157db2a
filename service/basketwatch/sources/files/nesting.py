"""Finds the records of quotes in JSON, however deep a vendor has put them."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

from basketwatch.market.errors import InputError
from basketwatch.sources.decoding.spellings import TYPES, shown
from basketwatch.sources.decoding.symbols import parse_symbol
from basketwatch.sources.files.columns import fields_headed

Record = dict[str, Any]
_DEEPEST = 8
_SIDES = frozenset(("bid", "ask"))
_NOT_INHERITED = frozenset(("bid", "ask", "bid_size", "ask_size"))


class RecordFinder:
    """A record inherits the plain values of what it is in, and the keys on its way as `key1`, `key2`, ..."""

    def __init__(self, side_keys: Collection[str]) -> None:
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
        inner = self._inner(value, depth)
        # Some vendors put the contract in one object, and its quote in another beside it.
        details = (
            v for key, v in value.items() if key not in inner and isinstance(v, dict) and _names_contract(v)
        )
        shared = shared | ({} if _names_contract(value) else _heritable(next(details, {})))
        if not inner:
            yield shared | value
        for key in inner:
            kind = {"type": key} if key.lower() in TYPES else {}
            inherited = shared | _heritable(value) | kind | {f"key{level}": key}
            yield from self.records(value[key], inherited, depth + 1, level + 1)

    def _inner(self, value: Record, depth: int) -> list[str]:
        """The keys under which its records are. None if it is one itself."""
        nested = [key for key, inner in value.items() if isinstance(inner, dict | list)]
        if not nested or (self._has_side(value) and _names_contract(value)):
            return []
        quoted = [key for key in nested if self._holds_quote(value[key], depth + 1)]
        if quoted or self._has_side(value) or _names_contract(value):
            return quoted
        return [
            key
            for key in nested
            if value[key] and isinstance(value[key], list) and isinstance(value[key][0], dict)
        ]

    def _holds_quote(self, value: object, depth: int) -> bool:
        if depth > _DEEPEST or not isinstance(value, dict | list):
            return False
        if isinstance(value, dict) and self._has_side(value):
            return True
        return any(
            self._holds_quote(v, depth + 1) for v in (value.values() if isinstance(value, dict) else value)
        )

    def _has_side(self, value: Record) -> bool:
        return any(key in self._side_keys or fields_headed(key) & _SIDES for key in value)


def _heritable(value: Record) -> Record:
    """A wrapper's own bid and ask are the stock's."""
    return {
        key: inner
        for key, inner in value.items()
        if not isinstance(inner, dict | list) and not fields_headed(key) & _NOT_INHERITED
    }


def _names_contract(value: Record) -> bool:
    for key, inner in value.items():
        fields = fields_headed(key)
        with suppress(InputError):
            if "strike" in fields or ("symbol" in fields and isinstance(inner, str) and parse_symbol(inner)):
                return True
    return False
