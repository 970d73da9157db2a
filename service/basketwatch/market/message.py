"""One step of a stream."""

from collections.abc import Sequence

from msgspec import Struct

from basketwatch.market.quote import Quote


class Message(Struct, frozen=True, gc=False):
    """Quotes that arrived together, and are applied together."""

    quotes: Sequence[Quote]
    line: int
    """Its line in the file."""
    received: int | None = None
    """When it arrived, if that was recorded."""
    retained: bool = False
    feed_lost: bool = False
    """Marks a gap in a recording: everything before it is void."""
