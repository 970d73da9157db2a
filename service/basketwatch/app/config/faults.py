"""Why a configuration does not fit its type: the key at fault, and the cause in TOML's own words.

msgspec validates, but its messages hide the keys of tables and suggest nothing. So after it has refused
a document, we look for the innermost value that it refuses.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from types import NoneType, UnionType
from typing import Any, Literal, NamedTuple, Union, get_args, get_origin

import msgspec
from msgspec.structs import fields

from basketwatch.app.config.toml_lines import KeyPath
from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.book import Asset, Book

_TOML_WORDS = {
    "object": "a table",
    "array": "a list",
    "str": "a string in quotes",
    "float": "a number",
    "int": "a whole number",
    "bool": "true or false",
    "date": "a date such as 2027-05-14",
    "datetime": "a date with a time",
    "time": "a time of day",
}
_HOMES = {
    "[[book]], above its tables": Book,
    "an asset's entry in [book.assets]": Asset,
    "[alerts]": AlertRules,
}
"""The tables whose keys are most often put in another."""


class Fault(NamedTuple):
    path: KeyPath
    cause: str
    culprit: KeyPath
    """The key at or below `path` whose line is best to show."""


def find_fault(value: object, kind: Any, path: KeyPath = ()) -> Fault | None:
    try:
        msgspec.convert(value, kind)
    except msgspec.ValidationError as error:
        refusal = str(error)
    else:
        return None
    if isinstance(value, dict) and (keys := keys_of(kind)) is not None:
        for key in value:
            if key not in keys:
                return Fault(path, _unknown_key(key, value[key], keys, path), (*path, key))
    for step, child in _children(value):
        if (child_kind := kind_at(kind, step)) and (fault := find_fault(child, child_kind, (*path, step))):
            return fault
    return Fault(
        path, _explain(refusal, kind, path), path + _mentioned(value, refusal.partition("; did you")[0])
    )


def alternatives(kind: Any) -> list[Any]:
    """The members of a union, less None."""
    members = get_args(kind) if get_origin(kind) in (Union, UnionType) else (kind,)
    return [member for member in members if member is not NoneType]


def keys_of(kind: Any) -> dict[str, Any] | None:
    """The type of each key, if `kind` is a table with fixed keys."""
    for member in alternatives(kind):
        if get_origin(member) is None and isinstance(member, type) and issubclass(member, msgspec.Struct):
            return {field.encode_name: field.type for field in fields(member)}
    return None


def kind_at(kind: Any, step: str | int) -> Any:
    """The type of what `kind` holds under a key or an index, or None if it holds nothing there."""
    if isinstance(step, str) and (keys := keys_of(kind)) is not None:
        return keys.get(step)
    for member in alternatives(kind):
        if isinstance(step, str) and get_origin(member) is dict:
            return get_args(member)[1]
        if isinstance(step, int) and get_origin(member) in (list, tuple):
            return get_args(member)[0]
    return None


def suggest(name: str, known: Iterable[str]) -> str:
    names = list(known)
    nearest = get_close_matches(name.lower(), names, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"the keys here are {', '.join(names)}"


def _unknown_key(key: str, value: object, keys: Mapping[str, Any], path: KeyPath) -> str:
    if path[-2:-1] == ("assets",) and isinstance(value, dict):
        dotted = f"{path[-1]}.{key}"
        return f"unknown key {key!r}; a name with a dot needs quotes: {dotted!r}"
    homes = [name for name, kind in _HOMES.items() if key in (keys_of(kind) or ())]
    if homes and not get_close_matches(key, keys, cutoff=0.8):
        return f"unknown key {key!r}; it belongs in {' or '.join(homes)}"
    return f"unknown key {key[:60]!r}; {suggest(key, keys)}"


def _children(value: object) -> Iterable[tuple[str | int, object]]:
    if isinstance(value, dict):
        return value.items()
    return enumerate(value) if isinstance(value, list) else ()


def _explain(refusal: str, kind: Any, path: KeyPath) -> str:
    if missing := re.fullmatch(r"Object missing required field `(.*)`", refusal):
        if not path:
            return "there is no [[book]]"
        return f"the key {missing[1]!r} is missing"
    if mismatch := re.fullmatch(r"Expected `(.*)`, got `(?:datetime\.)?(.*)`", refusal):
        if mismatch[2] == "object" and keys_of(kind_at(kind, 0)):
            return f"needs double brackets: [[{'.'.join(key for key in path if isinstance(key, str))}]]"
        return (
            f"must be {_allowed(mismatch[1].split(' | '), kind)}, not {_TOML_WORDS.get(mismatch[2], 'that')}"
        )
    if refusal.startswith("Invalid enum value"):
        return f"must be {_allowed(['float'] * (float in alternatives(kind)) + ['str'], kind)}"
    if refusal == "Invalid RFC3339 encoded date":
        return f"must be {_TOML_WORDS['date']}"
    if length := re.fullmatch(r"Expected `array` of length (\d+).*", refusal):
        return f"must be a list of {length[1]}"
    return refusal


def _allowed(expected: list[str], kind: Any) -> str:
    choices = [
        f'"{c}"' for member in alternatives(kind) if get_origin(member) is Literal for c in get_args(member)
    ]
    words = [
        _TOML_WORDS.get(name, name) for name in expected if name != "null" and not (choices and name == "str")
    ]
    return " or ".join(words + choices)


def _mentioned(table: object, cause: str) -> KeyPath:
    """The key that a table's own check seems to be about: the one with the most of its names in `cause`."""
    best: KeyPath = ()
    most = 0
    for path, value in _descendants(table):
        names = [name for name in (*path, value) if isinstance(name, str)]
        count = 2 * sum(repr(name) in cause for name in names)
        count += bool(re.search(rf"\b{re.escape(str(path[0]).removesuffix('s'))}s?\b", cause))
        if count > most:
            best, most = path, count
    return best


def _descendants(value: object, path: KeyPath = ()) -> Iterator[tuple[KeyPath, object]]:
    for step, child in _children(value):
        yield (*path, step), child
        yield from _descendants(child, (*path, step))
