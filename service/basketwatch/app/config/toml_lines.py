"""The line on which each key of a TOML document stands. `tomllib` keeps none, and errors need them."""

import re
import tomllib
from collections import Counter
from collections.abc import Iterator

KeyPath = tuple[str | int, ...]
"""Keys and array indices, from the top of a document down."""

_TOKEN = re.compile(
    r'''"""(?:\\.|[^\\])*?"{3,5} | \'\'\'.*?\'{3,5} | "(?:\\.|[^"\\])*" | '[^']*'  # strings
    | \#[^\n]* | [\[\]{},=\n] | [^\[\]{},=\n\#"']+''',
    re.VERBOSE | re.DOTALL,
)


def key_lines(text: str) -> dict[KeyPath, int]:
    """Where each table, key and array item first appears. `text` must be valid TOML."""
    return _Scanner(text).scan()


def _tokens(text: str) -> Iterator[tuple[str, int]]:
    line = 1
    for token in _TOKEN.findall(text):
        if token == "\n" or (token.strip() and not token.startswith("#")):
            yield token, line
        line += token.count("\n")


class _Scanner:
    def __init__(self, text: str) -> None:
        self._left = list(_tokens(text + "\n"))[::-1]
        self._lines: dict[KeyPath, int] = {}
        self._entries: Counter[KeyPath] = Counter()
        """How many tables each array of tables has so far."""

    def scan(self) -> dict[KeyPath, int]:
        table: KeyPath = ()
        while self._left:
            if self._skip("["):
                table = self._header()
            elif not self._skip("\n"):
                self._assignment(table)
        return self._lines

    def _header(self) -> KeyPath:
        line = self._left[-1][1]
        appends = self._skip("[")
        *parents, name = self._dotted_key("]")
        path: KeyPath = ()
        for parent in parents:
            path += (parent,)
            if path in self._entries:
                path += (self._entries[path] - 1,)
        path += (name,)
        if appends:
            self._skip("]")
            self._entries[path] += 1
            path += (self._entries[path] - 1,)
        self._mark(path, line)
        return path

    def _assignment(self, table: KeyPath) -> None:
        line = self._left[-1][1]
        self._value(table + self._dotted_key("="), line)

    def _value(self, path: KeyPath, line: int) -> None:
        self._mark(path, line)
        if self._skip("["):
            for index, _ in enumerate(self._items("]")):
                self._value((*path, index), self._left[-1][1])
        elif self._skip("{"):
            for _ in self._items("}"):
                self._assignment(path)
        else:
            self._left.pop()

    def _items(self, end: str) -> Iterator[None]:
        while not self._skip(end):
            if not (self._skip(",") or self._skip("\n")):
                yield None

    def _dotted_key(self, end: str) -> tuple[str, ...]:
        spelling = ""
        while not self._skip(end):
            spelling += self._left.pop()[0]
        keys: tuple[str, ...] = ()
        nested = tomllib.loads(f"{spelling} = {{}}")
        while nested:
            [(key, nested)] = nested.items()
            keys += (key,)
        return keys

    def _skip(self, token: str) -> bool:
        found = self._left[-1][0] == token
        if found:
            self._left.pop()
        return found

    def _mark(self, path: KeyPath, line: int) -> None:
        for length in range(1, len(path) + 1):
            self._lines.setdefault(path[:length], line)
