"""`basketwatch verify`: prove or refute the portfolio of each alert, without solving for its bound."""

from argparse import ArgumentParser, Namespace
from collections import Counter
from pathlib import Path

import msgspec

from basketwatch.adapters.figures import counted, printable
from basketwatch.adapters.files import read_lines
from basketwatch.adapters.files.text import name_of
from basketwatch.app.settings import load_settings
from basketwatch.cli.options import add_config
from basketwatch.market.errors import InputError
from basketwatch.monitor.events import AlertEvent, Event
from basketwatch.monitor.verify import refute

_DECODER: msgspec.json.Decoder[Event] = msgspec.json.Decoder(Event)


def configure(parser: ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("events", type=Path, metavar="EVENTS", help="events, one a line; - is standard input")


def run(args: Namespace) -> int:
    books = {book.name: book for book in load_settings(args.config).books}
    tally: Counter[str] = Counter()
    for number, line in read_lines(args.events):
        where = f"{name_of(args.events)}, line {number}"
        event = _read_claim(line, where)
        if event is None:
            tally["skipped"] += 1
            continue
        book = books.get(event.data.book)
        flaw = refute(book, event) if book else f"{args.config} has no book named {event.data.book!r}"
        tally["refuted" if flaw else "proven"] += 1
        if flaw:
            print(printable(f"{where}: {event.kind} {event.id} is refuted: {flaw}"))
    skipped = f"; {counted(tally['skipped'], 'bounds or closing event')} skipped" if tally["skipped"] else ""
    print(f"{tally['proven']:,} proven, {tally['refuted']:,} refuted{skipped}")
    return 1 if tally["refuted"] else 0


def _read_claim(line: bytes, where: str) -> AlertEvent | None:
    """The event on this line, if it claims an arbitrage."""
    try:
        event = _DECODER.decode(_unwrap(line))
    except (ValueError, RecursionError) as error:
        raise InputError(printable(f"{where}: not a basketwatch event: {error}")) from None
    if isinstance(event, AlertEvent) and event.data.state in ("opened", "updated"):
        return event
    return None


def _unwrap(line: bytes) -> bytes:
    """kcat may put the key before a message (-K), or wrap the message in JSON of its own (-J)."""
    line = line[max(line.find(b"{"), 0) :]
    payload = msgspec.json.decode(line, type=dict[str, object]).get("payload")
    return payload.encode() if isinstance(payload, str) else line
