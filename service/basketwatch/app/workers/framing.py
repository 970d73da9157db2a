"""Commands and reports as bytes. Quotes and events go as MessagePack, which is far quicker than a pickle."""

import pickle
import struct

from msgspec import msgpack

from basketwatch.app.workers.protocol import Command, Events, Quotes, Report, Started

HEADER = struct.Struct("<Q")
"""The length of the body that follows."""
_QUOTES, _EVENTS = msgpack.Decoder(Quotes), msgpack.Decoder(Events)


def frame(message: Command | Report | Started) -> bytes:
    try:
        body = msgpack.encode(message) if isinstance(message, Quotes | Events) else _pickled(message)
    except (OverflowError, TypeError):  # a `ts` of over 64 bits, or a size that is one of NumPy's numbers
        body = _pickled(message)
    return HEADER.pack(len(body)) + body


def read_command(body: bytes) -> Command:
    command: Command = pickle.loads(body) if _is_pickled(body) else _QUOTES.decode(body)
    return command


def read_report(body: bytearray) -> Report | Started:
    report: Report | Started = pickle.loads(body) if _is_pickled(body) else _EVENTS.decode(body)
    return report


def _pickled(message: object) -> bytes:
    return pickle.dumps(message, pickle.HIGHEST_PROTOCOL)


def _is_pickled(body: bytes | bytearray) -> bool:
    """A pickle's first byte would be an empty map in MessagePack."""
    return body.startswith(pickle.PROTO)
