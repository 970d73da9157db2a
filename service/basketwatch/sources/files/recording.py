"""A live feed saved as JSON Lines: a header, then each message as it came, and each gap.

Messages are kept undecoded, so that a recording outlives a mistake in the mapping.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

import msgspec
from msgspec import Raw, Struct

from basketwatch.market.errors import InputError
from basketwatch.market.times import format_time, parse_time
from basketwatch.sources.decoding.decoder import parse_message
from basketwatch.sources.decoding.message_limits import check_message

VERSION = 1
_KEY = "basketwatch_recording"
HEADER = msgspec.json.encode({_KEY: VERSION}) + b"\n"


class _RecordedLine(Struct, omit_defaults=True):
    received: str
    topic: str = ""
    retained: bool = False
    feed_lost: bool = False
    message: Raw = Raw()
    unreadable: str = ""
    """In place of a message that was not JSON: why not."""
    text: str = ""
    """Beside `unreadable`: a message of which some can be read all the same, as one with a NaN."""


class Arrival(NamedTuple):
    line: int
    content: bytes | InputError | None
    """The message, or why it cannot be read, or None for a gap in the feed."""
    received: int | None = None
    topic: str = ""
    retained: bool = False


_DECODER = msgspec.json.Decoder(_RecordedLine)


def message_line(payload: bytes, topic: str, received: int, retained: bool) -> bytes:
    line = _RecordedLine(format_time(received), topic, retained)
    try:
        check_message(payload)
        payload.decode()
        line.message = Raw(msgspec.json.format(payload, indent=-1))
    except (InputError, msgspec.DecodeError, UnicodeDecodeError) as error:
        line.unreadable = str(error)
        with suppress(InputError):
            parse_message(payload)
            line.text = payload.decode()
    return msgspec.json.encode(line) + b"\n"


def gap_line(time: int) -> bytes:
    return msgspec.json.encode(_RecordedLine(format_time(time), feed_lost=True)) + b"\n"


def is_header(line: str) -> bool:
    """Raises if it is the header of a version that this one cannot read."""
    if _KEY not in line[:40]:
        return False
    try:
        version = msgspec.json.decode(line, type=dict[str, object])[_KEY]
    except (msgspec.DecodeError, KeyError, RecursionError):
        return False
    if version != VERSION:
        raise InputError(
            f"this recording is of version {version!r:.20}, and only version {VERSION} can be read"
        )
    return True


def arrivals(lines: Iterable[tuple[int, str]]) -> Iterator[Arrival]:
    """What follows the header. A line that a killed recorder left unfinished is passed over."""
    broken: Arrival | None = None
    latest = None
    for number, text in lines:
        if is_header(text):  # recording began again, after a gap
            broken = None
            yield Arrival(number, None, latest)
            continue
        if broken is not None:
            yield broken
            broken = None
        try:
            line = _DECODER.decode(text)
            latest = parse_time(line.received)
        except (msgspec.DecodeError, InputError, RecursionError) as error:
            broken = Arrival(number, InputError(f"{error!s:.200}")) if text.endswith("\n") else None
            continue
        content: bytes | InputError = line.text.encode() or bytes(line.message)
        if line.unreadable and not line.text:
            content = InputError(f"{line.unreadable!r:.200}"[1:-1])
        yield Arrival(number, None if line.feed_lost else content, latest, line.topic, line.retained)
    if broken is not None:
        yield broken
