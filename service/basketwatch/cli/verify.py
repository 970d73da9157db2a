"""`basketwatch verify`: prove or refute the portfolio of each alert, without solving for its bound."""

import sys
from argparse import ArgumentParser, Namespace
from collections import Counter
from pathlib import Path
from typing import Any

import msgspec

from basketwatch.app.config.settings import load_settings
from basketwatch.cli.arguments import add_config
from basketwatch.market.errors import InputError
from basketwatch.market.events import AlertEvent, BoundsEvent
from basketwatch.sinks.display.figures import counted, printable
from basketwatch.sources.files import read_lines
from basketwatch.sources.files.text import name_of
from basketwatch.trades.verify import refute

_NO_PART_OF_THE_PROOF = {
    "size": None,
    "profit": None,
    "quote_ts": None,
    "excluded": (),
    "early_assignment": False,
    "depends_on_range": True,
}
"""So a consumer's archive need not have kept them."""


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
    if not tally:
        print(f"warning: {name_of(args.events)} holds no events", file=sys.stderr)
    return 1 if tally["refuted"] else 0


def _read_claim(line: bytes, where: str) -> AlertEvent | None:
    """The event on this line, if it claims an arbitrage."""
    try:
        document = _unwrap(line)
        if document.get("type") == BoundsEvent.__struct_config__.tag:
            return None
        if isinstance(data := document.get("data"), dict):
            document["data"] = _NO_PART_OF_THE_PROOF | data
        event: AlertEvent = msgspec.convert({"subject": "", "time": ""} | document, AlertEvent)
    except (ValueError, RecursionError) as error:
        raise InputError(printable(f"{where}: not a basketwatch event: {error}")) from None
    return event if event.data.state in ("opened", "updated") else None


def _unwrap(line: bytes) -> dict[str, Any]:
    """kcat may put the key before a message (-K), or wrap the message in JSON of its own (-J)."""
    document = msgspec.json.decode(line[max(line.find(b"{"), 0) :], type=dict[str, Any])
    payload = document.get("payload")
    return msgspec.json.decode(payload, type=dict[str, Any]) if isinstance(payload, str) else document
