"""A worker's reports as bytes. Events go as MessagePack, which is far quicker than pickling their legs."""

import pickle
from contextlib import suppress

from msgspec import msgpack

from basketwatch.app.workers.protocol import HEADER, Events, Report, Started, frame

_EVENTS = msgpack.Decoder(Events)


def frame_report(report: Report | Started) -> bytes:
    if isinstance(report, Events):
        with suppress(OverflowError):  # a quote's `ts` may be an integer of over 64 bits
            body = msgpack.encode(report)
            return HEADER.pack(len(body)) + body
    return frame(report)


def read_report(body: bytearray) -> Report | Started:
    """A pickle's first byte would be an empty map in MessagePack, so it tells the two apart."""
    report: Report | Started = pickle.loads(body) if body.startswith(pickle.PROTO) else _EVENTS.decode(body)
    return report
