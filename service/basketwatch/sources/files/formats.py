"""Tells a file's format from its content, and hands it to that format's reader."""

import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice, tee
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
from basketwatch.sources.files.text import Frame, Source, located, name_of, numbered, open_bytes, text_lines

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
    file = Path(str(path))
    is_long = not file.is_file() or file.stat().st_size > _LONG or source.peek(64).startswith(HEADER[:20])
    lines, ahead = tee(text_lines(path, source, options.encoding, is_long=is_long))
    number, first = next(numbered(ahead), (0, ""))
    if not first:
        raise InputError(f"{name_of(path)}: the file is empty")
    if not (_JSON_START.match(first) or _JSON_NAME.search(str(path))):
        with collector_paused():
            return table_entries(path, [read_csv(path, list(lines), count_headings)], options, feed)
    reader = JsonReader(options, feed, as_live)
    together = 1 if as_live and not file.is_file() else _TOGETHER  # a pipe may be a live feed
    if is_header(path, number, first):
        return recorded_entries(path, islice(numbered(lines), 1, None), reader.recorded)
    if _is_json(first):
        return reader.lines(numbered(lines), together)
    whole = list(lines)
    try:
        return reader.document(text := "".join(whole), list(values_in(text)))
    except (ValueError, RecursionError) as error:
        if sum(map(_is_json, whole[:20])) >= len(whole[:20]) / 2:
            return reader.lines(numbered(whole), together)  # JSON Lines whose first line is bad
        cause = getattr(error, "msg", "it nests too deep or holds too long a number")
        raise located(path, getattr(error, "lineno", number), f"this is not JSON: {cause}") from None


def _is_json(line: str) -> bool:
    """An object or an array, which is skimmed and not built. Python's words for numbers are let through."""
    try:
        msgspec.json.decode(line.replace("NaN", "1").replace("Infinity", "1"), type=msgspec.Raw)
    except (msgspec.DecodeError, RecursionError):
        return False
    return line.lstrip()[0] in "[{"
