"""A live feed saved as JSON Lines: a header, then each message as it came, and each gap.

Messages are kept undecoded, so that a recording outlives a mistake in the mapping.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

import msgspec
from msgspec import Raw, Struct

from basketwatch.market.errors import InputError
from basketwatch.market.times import format_time, parse_time
from basketwatch.sources.decoding.decoder import parse_message
from basketwatch.sources.decoding.message_limits import check_message
from basketwatch.sources.files.entries import Entry
from basketwatch.sources.files.text import Source, located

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


def is_header(path: Source, number: int, line: str) -> bool:
    """Raises if it is the header of a version that this one cannot read."""
    if _KEY not in line[:40]:
        return False
    try:
        version = msgspec.json.decode(line, type=dict[str, object])[_KEY]
    except (msgspec.DecodeError, KeyError, RecursionError):
        return False
    if version != VERSION:
        known = f"only version {VERSION} can be read"
        raise located(path, number, f"this recording is of version {version!r:.20}, and {known}")
    return True


def recorded_entries(
    path: Source, lines: Iterable[tuple[int, str]], read: Callable[[int, bytes, str], Entry]
) -> Iterator[Entry]:
    """What follows the header. `read` is given each message's line, payload and topic.

    A line that a killed recorder left unfinished is passed over.
    """
    broken: list[Entry] = []
    latest = None
    for number, text in lines:
        if is_header(path, number, text):  # recording began again, after a gap
            broken = []
            yield Entry(number, [], received=latest, feed_lost=True)
            continue
        yield from broken
        broken = []
        try:
            line = _DECODER.decode(text)
            latest = parse_time(line.received)
        except (msgspec.DecodeError, InputError, RecursionError) as error:
            broken = [Entry(number, [InputError(f"{error!s:.200}")])] if text.endswith("\n") else []
            continue
        if line.feed_lost:
            entry = Entry(number, [], feed_lost=True)
        elif line.unreadable and not line.text:
            entry = Entry(number, [InputError(f"{line.unreadable!r:.200}"[1:-1])])
        else:
            entry = read(number, line.text.encode() or bytes(line.message), line.topic)
        entry.received, entry.retained = latest, line.retained
        yield entry
    yield from broken
