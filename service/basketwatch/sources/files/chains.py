"""Finds the quotes in a table: its header, what its columns and units are, and which rows are quotes."""

import re
from collections.abc import Iterator, Sequence
from functools import partial

from basketwatch.market.errors import InputError
from basketwatch.sources.decoding.mapping import FeedSettings
from basketwatch.sources.decoding.spellings import is_blank, shown
from basketwatch.sources.decoding.units import Units
from basketwatch.sources.files.classes import check_repeats, keep_classes_apart
from basketwatch.sources.files.columns import Body, count_headings, find_layouts, has_column, is_position
from basketwatch.sources.files.contents import LIKE_AN_EXPIRY, complete, fit, unused_columns
from basketwatch.sources.files.conventions import Conventions
from basketwatch.sources.files.dead_rows import drop_untraded
from basketwatch.sources.files.denominations import settle_units
from basketwatch.sources.files.entries import Entry, quotes_in
from basketwatch.sources.files.holdings import holdings_columns
from basketwatch.sources.files.notes import pass_over
from basketwatch.sources.files.options import FileOptions, Unsettled
from basketwatch.sources.files.rows import RowReader
from basketwatch.sources.files.tables import HEADER_WITHIN, Cell, Row, Table
from basketwatch.sources.files.text import Source, located, name_of
from basketwatch.sources.files.titles import read_titles, spot_entries, with_years


def table_entries(path: Source, tables: list[Table], options: FileOptions, feed: FeedSettings) -> list[Entry]:
    """The rows of every table that has a bid or an ask column."""
    entries: list[Entry] = []
    failures = []
    for table in filter(lambda table: table.rows, tables):
        top = table.rows[:HEADER_WITHIN]
        at = max(range(len(top)), key=lambda i: _merit(top[i], options, feed))
        place = Entry(top[at].line, (), sheet=table.sheet).place
        try:
            body = find_body(top[at].cells, table.rows[at + 1 :], top[:at], options, feed)
            if prices := [top[at].cells[i] for i in body.columns_of("bid", "ask")]:
                if any(re.fullmatch("[0-9][0-9.,]*", str(cell)) for cell in prices):  # it has no header
                    header = tuple(str(position) for position in range(1, len(body.header) + 1))
                    body = find_body(header, table.rows[at:], top[:at], options, feed)
                entries += read_body(body, top[:at], table, options, feed)
                continue
        except InputError as error:
            raise located(path, place, error) from None
        seen = ", ".join(shown(cell) for cell in top[at].cells[:12])
        cause = f"no bid or ask column among {seen}: name them with --column bid=HEADING --column ask=HEADING"
        if any(holdings_columns(row.cells).keys() >= {"ticker", "shares", "value"} for row in top):
            cause = "these are a fund's holdings, not quotes: give them to init as --weights"
        failures.append(located(path, place, cause))
    if not entries:
        raise failures[0] if failures else InputError(f"{name_of(path)}: the file holds no quotes")
    if fault := several_days(entries) or _expiries_in_sheet_names(entries):
        raise InputError(f"{name_of(path)}: {fault}")
    return entries


def _merit(row: Row, options: FileOptions, feed: FeedSettings) -> tuple[int, bool]:
    names = [name for name in options.columns.values() if not is_position(name)]
    names += (name for names in feed.fields.named().values() for name in names)
    known = count_headings(row.cells) + sum(has_column(row.cells, name) for name in names)
    return known, len(row.filled()) > 1


def _mapped(header: Sequence[Cell], feed: FeedSettings) -> tuple[dict[str, str], Units]:
    """The columns that `[feed]` names. Its scales are not for a table that comes from somewhere else."""
    named = feed.expanded().fields.named().items()
    chosen = {field: name for field, names in named for name in reversed(names) if has_column(header, name)}
    is_of_feed = not feed.reshapes or any(field != name for field, name in chosen.items())
    return (chosen, Units(feed)) if is_of_feed else ({}, Units(FeedSettings(rename=feed.rename)))


def find_body(
    header: Sequence[Cell], rows: list[Row], above: list[Row], options: FileOptions, feed: FeedSettings
) -> Body:
    body, chosen = Body(header, rows), _mapped(header, feed)[0] | options.columns
    body.layouts = find_layouts(header, above[-1].cells if above else (), chosen, partial(fit, body))
    for layout in body.layouts:
        complete(body, layout, options)
    return with_years(body)


def read_body(
    body: Body, above: list[Row], table: Table, options: FileOptions, feed: FeedSettings
) -> list[Entry]:
    """An entry for each row. The first has the warnings, and says what was decided."""
    doubts, written = list(unused_columns(body, options)), Conventions(body, table.delimiter, options)
    titles = read_titles(above, table.sheet, written)
    reader = RowReader(written, titles, _mapped(body.header, feed)[1])
    if not (entries := reader.entries(table.sheet)):
        return []
    if not table.format.startswith("JSON"):
        pass_over(entries, body, table.format == "CSV", feed, reader.odd)
    for entry in entries if options.quote_date else ():
        if entry.quote_date not in (None, options.quote_date):
            entry.readings, entry.quote_date = ["of another day"], None
    doubts += dict.fromkeys(keep_classes_apart(entries, reader.specs))
    if not options.keep_last:
        check_repeats(entries, body, in_sequence=table.format == "JSON Lines")
    if not options.keep_stale:
        drop_untraded(entries, body, written)
    decided = [f"read as {table.format}, with {body.described()}", *written.decisions()]
    if titles.day:
        decided.append(f"the date{' and the spot' * bool(titles.spot)} from its title, {titles.day}")
    decided += settle_units(entries, written, reader.specs)
    entries += spot_entries(titles, entries, doubts)
    entries[0].doubts = [*doubts, *reader.doubts, *_size_doubts(body)]
    entries[0].decision = "; ".join(decided)
    return entries


def _size_doubts(body: Body) -> Iterator[str]:
    sizes = [cell for cell in body.cells_of("bid_size", "ask_size") if not is_blank(cell)]
    if sizes and all(re.fullmatch("0+([.,]0*)?", str(size)) for size in sizes):
        advice = "if they are not real, give --column bid_size=none --column ask_size=none"
        yield f"every size is 0, and a side of size 0 is no quote: {advice}"


def _expiries_in_sheet_names(entries: Sequence[Entry]) -> str | None:
    named = [sheet for sheet in {entry.sheet for entry in entries} if LIKE_AN_EXPIRY.search(sheet or "")]
    undated = (f for f in quotes_in(entries) if f.quote.strike is not None and f.quote.expiry is None)
    cure = "add a column of their dates, or choose one with --sheet"
    return f"its sheets seem to be named by expiry: {cure}" if len(named) > 1 and any(undated) else None


def several_days(entries: Sequence[Entry]) -> Unsettled | None:
    """Quotes of different days are not one market."""
    days = sorted(filter(None, {entry.quote_date for entry in entries}))
    if len(days) < 2:
        return None
    return Unsettled(
        f"the quotes are of {len(days)} days, {days[0]} to {days[-1]}: choose one with "
        f"--quote-date {days[-1]} (or, if these are expiries, give --column expiry=HEADING)"
    )
