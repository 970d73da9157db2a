"""Tells a file's format from its content, and hands it to that format's reader."""

import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import asdict, replace

from basketwatch.market.errors import InputError
from basketwatch.sources.collector import collector_paused
from basketwatch.sources.decoding.mapping import FeedSettings
from basketwatch.sources.files.chains import table_entries
from basketwatch.sources.files.columns import count_headings
from basketwatch.sources.files.documents import JsonReader, values_in
from basketwatch.sources.files.entries import Entry
from basketwatch.sources.files.options import FileOptions
from basketwatch.sources.files.recording import HEADER, is_header, recorded_entries
from basketwatch.sources.files.tables import Table, binary_tables, filled_rows, read_csv
from basketwatch.sources.files.text import ASCII_JSON, Frame, Source, located, name_of, open_bytes, text_lines

_JSON_START = re.compile(r'\s*(\{|\[\s*([\[\]{"]|$))')  # but not a heading such as [STRIKE]
_JSON_NAME = re.compile(r"\.(json|jsonl|ndjson)(\.gz|\.zst)?$", re.IGNORECASE)
_DBN_START = re.compile(rb"DBN[\1-\10]")  # with its version, so not a heading
_LONG = 4 * 2**20
_TOGETHER = 50_000


def read_entries(
    path: Source, options: FileOptions, feed: FeedSettings, *, as_live: bool = False
) -> Iterator[Entry]:
    """JSON Lines and recordings are read lazily; other formats, whole.

    With `as_live`, JSON Lines that begin in our own format are held to it, as `run` would hold them.
    """
    options = replace(options, **{k: getattr(options, k) or v for k, v in asdict(feed.defaults).items()})
    if isinstance(path, Frame):
        table = Table(filled_rows([path.headings], path.rows), "a table")
        yield from table_entries(path, [table], options, feed)
        return
    with open_bytes(path) as source:
        if _DBN_START.match(source.peek(4)):
            from basketwatch.sources.dbn.dbn_file import dbn_entries  # an extra

            yield from dbn_entries(path, source, options, feed)
        elif tables := binary_tables(source, options.sheet):
            yield from table_entries(path, tables, options, feed)
        else:
            yield from _text_entries(path, source, options, feed, as_live)


def _text_entries(
    path: Source, source: "io.BufferedReader[Any]", options: FileOptions, feed: FeedSettings, as_live: bool
) -> Iterable[Entry]:
    file, head = Path(str(path)), source.peek(64)
    is_long = not file.is_file() or file.stat().st_size > _LONG or head.startswith(HEADER[:20])
    lines = text_lines(path, source, options.encoding, lazily=is_long and bool(ASCII_JSON.match(head)))
    start = []
    for line in lines:
        start.append(line)
        if line.strip():
            break
    else:
        raise InputError(f"{name_of(path)}: the file is empty")
    if _JSON_START.match(start[-1]) or _JSON_NAME.search(str(path)):
        together = 1 if as_live and not file.is_file() else _TOGETHER  # a pipe may be a live feed
        return _json_entries(path, start, lines, JsonReader(options, feed, as_live), together)
    with collector_paused():
        return table_entries(path, [read_csv(path, [*start, *lines], count_headings)], options, feed)


def _json_entries(
    path: Source, start: list[str], rest: Iterator[str], reader: JsonReader, together: int
) -> Iterator[Entry]:
    try:
        is_recording = is_header(start[-1])
    except InputError as error:
        raise located(path, len(start), error) from None
    if is_recording:
        return recorded_entries(_numbered(rest, len(start) + 1), reader.recorded)
    if _is_json(start[-1]):
        return reader.lines(_numbered(chain(start, rest), 1), together)
    lines = [*start, *rest]
    try:
        return reader.document(text := "".join(lines), list(values_in(text)))
    except (ValueError, RecursionError) as error:
        if sum(map(_is_json, lines[:20])) >= len(lines[:20]) / 2:
            return reader.lines(_numbered(iter(lines), 1), together)  # JSON Lines whose first line is bad
        cause = getattr(error, "msg", "it nests too deep or holds too long a number")
        raise located(path, getattr(error, "lineno", len(start)), f"this is not JSON: {cause}") from None


def _numbered(lines: Iterator[str], first: int) -> Iterator[tuple[int, str]]:
    return ((number, line) for number, line in enumerate(lines, first) if not line.isspace() and line)


def _is_json(line: str) -> bool:
    """An object or an array, which is skimmed and not built. Python's words for numbers are let through."""
    try:
        msgspec.json.decode(line.replace("NaN", "1").replace("Infinity", "1"), type=msgspec.Raw)
    except (msgspec.DecodeError, RecursionError):
        return False
    return line.lstrip()[0] in "[{"
