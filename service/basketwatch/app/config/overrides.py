"""Settings from the environment: BASKETWATCH_SECTION__KEY."""

import json
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import msgspec

from basketwatch.app.config.faults import alternatives, keys_of, kind_at, suggest
from basketwatch.app.config.toml_lines import KeyPath
from basketwatch.market.errors import InputError

PREFIX = "BASKETWATCH_"


def apply_overrides(document: dict[str, Any], kind: Any, environ: Mapping[str, str]) -> dict[KeyPath, str]:
    """Write the environment's settings into a document of type `kind`. Returns who set which key."""
    variables: dict[KeyPath, str] = {}
    for variable, text in sorted(environ.items()):
        # Kubernetes injects the likes of BASKETWATCH_PORT, and compose files leave variables empty.
        if not (variable.startswith(PREFIX) and "__" in variable and text):
            continue
        keys, value_kind = _locate(variable, kind)
        table: Any = document
        for key in keys[:-1]:
            table = table.setdefault(key, {}) if isinstance(table, dict) else None
        if isinstance(table, dict):  # otherwise the file is at fault, and validation will say how
            table[keys[-1]] = _parse(text, value_kind)
            variables[keys] = variable
    return variables


def _locate(variable: str, kind: Any) -> tuple[tuple[str, ...], Any]:
    words = variable.removeprefix(PREFIX).split("__")
    if words[0].lower() == "book":
        raise InputError(f"{variable}: books cannot be set from the environment")
    path: tuple[str, ...] = ()
    for word in words:
        known = keys_of(kind)
        key = word if known is None else word.lower()  # a name of the user's own keeps its case
        kind = kind_at(kind, key)
        if kind is None:
            hint = suggest(key, known) if known else f"{'.'.join(path)} has no keys of its own"
            raise InputError(f"environment variable {variable!r}: unknown key {key!r}; {hint}")
        path += (key,)
    return path, kind


def _parse(text: str, kind: Any) -> object:
    """The value that `text` spells. Text that does not fit stays text, for validation to refuse."""
    item_kind = kind_at(kind, 0)
    is_table = keys_of(kind) is not None or kind_at(kind, "") is not None
    if text.lstrip().startswith(("[",) * (item_kind is not None) + ("{",) * is_table):
        with suppress(ValueError, RecursionError):
            return json.loads(text)
        with suppress(ValueError, RecursionError):
            return tomllib.loads(f"value = {text}")["value"]
        return text
    if str in alternatives(kind):
        return text
    if item_kind is not None:
        return [_parse(item.strip(), item_kind) for item in text.split(",") if item.strip()]
    with suppress(msgspec.ValidationError):
        return msgspec.convert(text.strip(), kind, strict=False)
    return text
