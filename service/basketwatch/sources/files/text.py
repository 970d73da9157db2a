"""Opens any file: standard input, gzip, zip, and text in whatever encoding it was saved."""

import codecs
import gzip
import io
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from basketwatch.market.errors import InputError

Source = str | PathLike[str]
"""A path, or "-" for standard input."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's, with which it begins
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def name_of(path: Source) -> str:
    name = str(path)
    return "standard input" if name == "-" else name if name.isprintable() else repr(name)


def located(path: Source, line: int | str, cause: object) -> InputError:
    """An error at a line, or at some other place that is given in words."""
    return InputError(f"{name_of(path)}, {f'line {line}' if isinstance(line, int) else line}: {cause}")


@contextmanager
def open_bytes(path: Source) -> Iterator["io.BufferedReader[Any]"]:
    """The file's content, unzipped. A failure to read it, then or later, becomes an InputError."""
    try:
        with ExitStack() as stack:
            source: Any = sys.stdin.buffer if str(path) == "-" else stack.enter_context(Path(path).open("rb"))
            if not hasattr(source, "peek"):
                source = io.BufferedReader(source)
            if source.peek(2)[:2] == b"\x1f\x8b":
                source = io.BufferedReader(stack.enter_context(gzip.GzipFile(fileobj=source)))
            elif source.peek(4)[:4] == b"PK\x03\x04":
                source = io.BufferedReader(_unzipped(path, source.read()))
            yield source
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name_of(path)}: {getattr(error, 'strerror', None) or error}") from None


def _unzipped(path: Source, content: bytes) -> Any:
    """The one file in a zip archive. A workbook is such an archive too, and stays as it is."""
    import zipfile  # slow to import, and seldom needed

    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", name)]
        if "[Content_Types].xml" in names:
            return io.BytesIO(content)
        if len(names) == 1:
            return io.BytesIO(archive.read(names[0]))
    except Exception as error:  # zipfile lets through whatever its decompressors raise
        raise InputError(
            f"{name_of(path)}: this is no readable xlsx workbook or zip ({error!r:.100})"
        ) from None
    raise InputError(f"{name_of(path)}: this zip holds {len(names)} files; unpack it, and name those to read")


def text_lines(path: Source, source: "io.BufferedReader[Any]", encoding: str | None = None) -> Iterator[str]:
    """Every line, with its end. What is not marked, not named and not UTF-8 is taken for Windows-1252."""
    encoding = _marked_encoding(source.peek(64)[:64]) or encoding or "utf-8"
    guessing = encoding == "utf-8"
    try:
        text = io.TextIOWrapper(source, encoding, "surrogateescape" if guessing else "strict")
    except LookupError:
        raise InputError(f"{encoding!r} is no known encoding") from None
    try:
        for line in text:
            yield line if line.isascii() else _mended(line).lstrip("\ufeff")
    except UnicodeError:
        raise InputError(f"{name_of(path)}: this is not {encoding} text; name its --encoding") from None
    finally:
        if not source.closed:
            text.detach()  # or it would close standard input


def read_lines(path: Source) -> Iterator[tuple[int, bytes]]:
    """The lines that are not blank, numbered, as UTF-8."""
    with open_bytes(path) as source:
        for number, line in enumerate(text_lines(path, source), 1):
            if content := line.strip():
                yield number, content.encode()


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes in ("utf-16-le", start[1::2]), ("utf-16-be", start[::2]):
        if high_bytes.count(0) > len(start) / 3:
            return encoding
    return None


def _mended(line: str) -> str:
    try:
        line.encode()
    except UnicodeEncodeError:
        return line.encode(errors="surrogateescape").decode("cp1252", "replace")
    return line
