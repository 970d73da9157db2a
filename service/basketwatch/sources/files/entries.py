"""What every format's reader yields."""

from collections.abc import Iterator, Sequence
from datetime import date

from msgspec import Struct

from basketwatch.market.errors import InputError
from basketwatch.market.quote import Quote
from basketwatch.sources.decoding.coin import CoinQuote
from basketwatch.sources.decoding.malformed import MalformedQuote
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
    specs: Sequence[Spec] = ()
    """One for each reading, or none where the format says no more than its preset does."""
    preset: Preset | None = None
    """The vendor's format that was recognised."""
    received: int | None = None
    retained: bool = False
    feed_lost: bool = False
    doubts: Sequence[str] = ()
    """Warnings about its table."""
    decision: str = ""
    """How its table was read: the format, the columns and the units."""

    @property
    def place(self) -> str:
        return f"line {self.line}" if self.sheet is None else f"sheet {self.sheet!r}, row {self.line}"


class Found(Struct, gc=False):
    """A quote among a table's entries, or the withdrawal that stands for a malformed one."""

    quote: Quote
    spec: Spec
    entry: Entry
    row: int
    side: int

    def become(self, reading: Reading | InputError, spec: Spec | None = None) -> None:
        entry, side = self.entry, self.side
        if isinstance(old := entry.readings[side], MalformedQuote) and isinstance(reading, Quote | CoinQuote):
            reading = MalformedQuote(str(old), reading)
        entry.readings = (*entry.readings[:side], reading, *entry.readings[side + 1 :])
        entry.specs = (*entry.specs[:side], spec or self.spec, *entry.specs[side + 1 :])


def quotes_in(entries: Sequence[Entry]) -> Iterator[Found]:
    for row, entry in enumerate(entries):
        for side, reading in enumerate(entry.readings):
            if type(quote := getattr(reading, "withdrawal", reading)) is Quote:
                yield Found(quote, entry.specs[side], entry, row, side)
