"""What every format's reader yields."""

from collections.abc import Sequence
from datetime import date

from msgspec import Struct

from basketwatch.market.errors import InputError
from basketwatch.sources.decoding.mapping import Preset
from basketwatch.sources.decoding.translator import Reading
from basketwatch.sources.files.specs import Spec


class Entry(Struct, gc=False):
    """A row of a table, or a message of a stream."""

    line: int
    readings: Sequence[Reading | InputError]
    """An error gives only the cause of a malformed value. Its place is the entry's."""
    is_row: bool = False
    sheet: str | None = None
    quote_date: date | None = None
    preset: Preset | None = None
    """The vendor's format that was recognised."""
    received: int | None = None
    retained: bool = False
    feed_lost: bool = False
    specs: Sequence[Spec] = ()
    """One for each reading, or none where the format says no more than its preset does."""
    doubts: Sequence[str] = ()
    """Warnings about its table."""

    @property
    def place(self) -> str:
        return f"line {self.line}" if self.sheet is None else f"sheet {self.sheet!r}, row {self.line}"
