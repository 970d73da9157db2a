"""Finds the quotes in a table: its header, and the rows under it that are no titles, notes or totals."""

import re
from collections.abc import Iterable, Sequence

from msgspec.structs import replace

from basketwatch.market.errors import InputError
from basketwatch.sources.decoding.mapping import FeedSettings
from basketwatch.sources.decoding.spellings import TYPES, shown
from basketwatch.sources.decoding.translator import NOT_A_QUOTE
from basketwatch.sources.decoding.units import Units
from basketwatch.sources.files.classes import keep_classes_apart
from basketwatch.sources.files.columns import Layout, count_headings, find_layouts, has_column, is_position
from basketwatch.sources.files.contents import correct_layouts, unused_dates
from basketwatch.sources.files.entries import Entry
from basketwatch.sources.files.holdings import is_holdings
from basketwatch.sources.files.notes import filled_cells, is_note, type_in_title, with_years
from basketwatch.sources.files.options import FileOptions, Unsettled
from basketwatch.sources.files.plain_rows import PlainRows
from basketwatch.sources.files.rows import RowReader
from basketwatch.sources.files.tables import HEADER_WITHIN, Cell, Columns, Row, Table
from basketwatch.sources.files.text import Source, located, name_of

_NOTE = "a title, note or total"


def table_entries(path: Source, tables: list[Table], options: FileOptions, feed: FeedSettings) -> list[Entry]:
    """The rows of every table that has a bid or an ask column."""
    entries: list[Entry] = []
    failures = []
    for table in filter(lambda table: table.rows, tables):
        top = table.rows[:HEADER_WITHIN]
        at = max(range(len(top)), key=lambda i: _merit(top[i], options, feed))
        place = Entry(top[at].line, (), sheet=table.sheet).place
        chosen, units = mapped_columns(top[at].cells, feed)
        try:
            layouts = find_layouts(top[at].cells, top[at - 1].cells if at else (), chosen | options.columns)
            is_quoted = layouts[0].columns.keys() & {"bid", "ask"}
            read = (
                _entries(_headed(table, at, layouts), at, layouts, options, feed, units) if is_quoted else []
            )
        except Unsettled as error:
            raise located(path, place, error) from None
        if is_quoted:
            entries += read
        else:
            seen = ", ".join(shown(cell) for cell in top[at].cells[:12])
            cause = (
                f"no bid or ask column among {seen}: name them with --column bid=HEADING --column ask=HEADING"
            )
            if is_holdings(top):
                cause = "these are a fund's holdings, not quotes: give them to init as --weights"
            failures.append(located(path, place, cause))
    if not entries:
        raise failures[0] if failures else InputError(f"{name_of(path)}: the file holds no quotes")
    return _one_day(path, entries, options)


def mapped_columns(header: Sequence[Cell], feed: FeedSettings) -> tuple[dict[str, str], Units]:
    """The columns that `[feed]` names. Its scales are not for a table that comes from somewhere else."""
    chosen = {
        field: name
        for field, names in feed.expanded().fields.named().items()
        for name in reversed(names)
        if has_column(header, name)
    }
    is_of_feed = not feed.reshapes or any(field != name for field, name in chosen.items())
    return (chosen, Units(feed)) if is_of_feed else ({}, Units(FeedSettings(rename=feed.rename)))


def _merit(row: Row, options: FileOptions, feed: FeedSettings) -> tuple[int, bool]:
    names = [name for name in options.columns.values() if not is_position(name)]
    names += (name for names in feed.fields.named().values() for name in names)
    known = count_headings(row.cells) + sum(has_column(row.cells, name) for name in names)
    return known, len(filled_cells(row)) > 1


def _headed(table: Table, at: int, layouts: list[Layout]) -> Table:
    """With columns chosen by position, the first row may be a quote. It then gets a header above it."""
    first = table.rows[at]
    prices = [first.cells[i] for field, i in layouts[0].columns.items() if field in ("bid", "ask")]
    if not any(re.fullmatch("[0-9][0-9.,]*", str(cell)) for cell in prices):
        return table
    header = Row(first.line, tuple(str(position) for position in range(1, len(first.cells) + 1)))
    return table._replace(rows=[*table.rows[:at], header, *table.rows[at:]])


def _entries(
    table: Table, at: int, layouts: list[Layout], options: FileOptions, feed: FeedSettings, units: Units
) -> list[Entry]:
    header, rows = table.rows[at], table.rows[at + 1 :]
    correct_layouts(layouts, header.cells, rows, options)
    body = Columns(with_years(rows, layouts[0]))
    doubts = list(unused_dates(layouts, header.cells, body, options))
    reader = RowReader(header.cells, layouts, body, table.delimiter, options, units)
    marks = [
        (header.cells.index(key), str(v)) for key, v in feed.expanded().only.items() if key in header.cells
    ]
    prices = [i for layout in layouts for field, i in layout.columns.items() if field in ("bid", "ask")]
    heading = (type_in_title(table.rows[at - 1]) if at else None) or TYPES.get((table.sheet or "").lower())
    unread: Iterable[int] = range(len(body.rows))
    if table.delimiter and not marks:
        entries, unread = PlainRows(header.cells, body, reader, units).entries(layouts)
    else:
        entries = [Entry(row.line, ()) for row in body.rows]
    for position in unread:
        row = body.rows[position]
        entries[position] = entry = Entry(row.line, [_NOTE], is_row=True, sheet=table.sheet)
        if row.cells == header.cells or all(is_note(row, layout) for layout in layouts):
            heading = type_in_title(row) or heading
        elif any(i >= len(row.cells) or str(row.cells[i]) != value for i, value in marks):
            entry.readings = [NOT_A_QUOTE]
        elif table.delimiter and (any(row.cells[len(header.cells) :]) or len(row.cells) <= max(prices)):
            entry.readings = [
                InputError(f"the row has {len(row.cells)} cells, the header {len(header.cells)}")
            ]
        else:
            entry.readings, entry.specs = reader.read(row, heading)
            try:
                entry.quote_date = reader.quote_date(row)
            except InputError as error:  # so it may be of another day, and withdraws nothing
                entry.readings = [error]
    if any(layout.columns.keys() & {"symbol", "multiplier", "settlement"} for layout in layouts):
        doubts += keep_classes_apart(entries)
    if entries:
        entries[0].doubts = doubts + reader.doubts()
    return entries


def _one_day(path: Source, entries: list[Entry], options: FileOptions) -> list[Entry]:
    """Quotes of different days are not one market."""
    days = sorted({entry.quote_date for entry in entries if entry.quote_date})
    if options.quote_date is None and len(days) > 1:
        raise InputError(
            f"{name_of(path)}: the quotes are of {len(days)} days, {days[0]} to {days[-1]}: choose one with "
            f"--quote-date {days[-1]} (or, if these are expiries, give --column expiry=HEADING)"
        )
    day = options.quote_date
    if day is None:
        return entries
    return [
        replace(entry, readings=["of another day"], quote_date=None)
        if entry.quote_date not in (None, day)
        else entry
        for entry in entries
    ]
