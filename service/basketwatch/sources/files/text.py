"""Opens any file, packed or not, and turns its bytes into text."""

import gzip
import io
import re
import sys
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import repeat
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from basketwatch.market.errors import InputError


class Frame(NamedTuple):
    """A table that is in memory already. Its values are Python's own, with None or NaN for a blank."""

    name: str
    headings: Sequence[object]
    rows: Iterable[Sequence[object]]


Source = str | PathLike[str] | Frame
"""A path, "-" for standard input, or a table in memory."""

_ASCII_JSON = re.compile(rb'\s*(\{|\[\s*[\[{"])(?!\0)')
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
"""Any bytes are Latin-1, so a title in another code page spoils no file. It is read as Windows-1252."""
_ALLOWANCE, _MOST_PACKED = 32 * 2**20, 200


def name_of(path: Source) -> str:
    name = path.name if isinstance(path, Frame) else str(path)
    return "standard input" if name == "-" else printable(name)


def printable(text: str) -> str:
    return text if text.isprintable() else repr(text)


def located(path: Source, line: int | str, cause: object) -> InputError:
    """An error at a line, or at some other place that is given in words."""
    return InputError(f"{name_of(path)}, {f'line {line}' if isinstance(line, int) else line}: {cause}")


class TooPacked(OSError):
    def __init__(self) -> None:
        limit = f"{_ALLOWANCE // 2**20} MiB plus {_MOST_PACKED} times its size"
        super().__init__(f"it unpacks past the limit of {limit}; if it does hold quotes, unpack it first")


def check_unpacked(size: int, packed: int) -> None:
    if size > _ALLOWANCE + _MOST_PACKED * packed:
        raise TooPacked


@contextmanager
def open_bytes(path: Source) -> Iterator["io.BufferedReader[Any]"]:
    """The file's content, unpacked. A failure to read it, then or later, becomes an InputError."""
    try:
        with ExitStack() as stack:
            name = str(path)
            source: Any = sys.stdin.buffer if name == "-" else stack.enter_context(Path(name).open("rb"))
            source = source if hasattr(source, "peek") else io.BufferedReader(source)
            unpack = _UNPACKERS.get(source.peek(4)[:2])
            yield io.BufferedReader(unpack(source.read())) if unpack else source
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name_of(path)}: {getattr(error, 'strerror', None) or error}") from None
    except MemoryError:
        raise InputError(f"{name_of(path)}: there is not enough memory to read it") from None


@contextmanager
def read_as(kind: str) -> Iterator[None]:
    """For a library that lets through whatever its decompressors and parsers raise."""
    try:
        yield
    except TooPacked:
        raise
    except Exception as error:
        raise OSError(f"this is no readable {kind} ({error!r:.100})") from None


class _Gunzipped(io.RawIOBase):
    """Unpacked as it is read, since a recording may be long."""

    def __init__(self, content: bytes) -> None:
        self._packed = io.BytesIO(content)
        self._file = gzip.GzipFile(fileobj=self._packed)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        check_unpacked(self._file.tell(), self._packed.tell())
        return self._file.readinto(buffer)


def _unzstd(content: bytes) -> Any:
    import cramjam

    try:
        limit = _ALLOWANCE + _MOST_PACKED * len(content)
        return io.BytesIO(cramjam.zstd.decompress(content, max_output_size=limit))
    except cramjam.OutputLimitExceededError:
        raise TooPacked from None
    except cramjam.DecompressionError as error:
        raise OSError(f"this is no readable zstd file ({error})") from None


def _unzipped(content: bytes) -> Any:
    """The one file in a zip archive. A workbook is such an archive too, and stays as it is."""
    import zipfile  # slow to import, and seldom needed

    if not content.startswith(b"PK\x03\x04"):  # a table may begin with a name such as PKG
        return io.BytesIO(content)
    with read_as("xlsx workbook or zip"):
        archive = zipfile.ZipFile(io.BytesIO(content))
        check_unpacked(sum(member.file_size for member in archive.infolist()), len(content))
        names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", name)]
        if "[Content_Types].xml" in names:
            return io.BytesIO(content)
        if len(names) == 1:
            return io.BytesIO(archive.open(names[0]).read(archive.getinfo(names[0]).file_size + 1))
    raise OSError(f"this zip holds {len(names)} files; unpack it, and name those to read")


_UNPACKERS = {b"\x1f\x8b": _Gunzipped, b"\x28\xb5": _unzstd, b"PK": _unzipped}


def text_lines(
    path: Source, source: "io.BufferedReader[Any]", encoding: str | None = None, *, is_long: bool = False
) -> Iterator[str]:
    """Every line, with its end. JSON that `is_long` cannot be looked over first, and is UTF-8."""
    errors = "strict" if encoding else "replace"
    if not (encoding or (is_long and _ASCII_JSON.match(source.peek(64)))):
        from charset_normalizer import from_bytes  # slow to import

        source = io.BufferedReader(io.BytesIO(content := source.read()))
        match = from_bytes(content, cp_isolation=_ENCODINGS, threshold=20, preemptive_behaviour=False).best()
        if match is None:
            raise InputError(f"{name_of(path)}: this is no text that can be told; name its --encoding")
        encoding = match.encoding.replace("latin_1", "cp1252")
    try:
        text = io.TextIOWrapper(source, encoding or "utf-8", errors)
    except LookupError:
        raise InputError(f"{encoding!r} is no known encoding") from None
    try:
        yield from map(str.lstrip, text, repeat("\ufeff"))
    except UnicodeError:
        raise InputError(f"{name_of(path)}: this is not {encoding} text; name its --encoding") from None
    finally:
        if not source.closed:
            text.detach()  # or it would close standard input


def numbered(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Those that are not blank."""
    return ((number, line) for number, line in enumerate(lines, 1) if line and not line.isspace())


def read_lines(path: Source) -> Iterator[tuple[int, bytes]]:
    """The lines that are not blank, numbered, as UTF-8."""
    with open_bytes(path) as source:
        for number, line in numbered(text_lines(path, source, is_long=True)):
            yield number, line.strip().encode()
