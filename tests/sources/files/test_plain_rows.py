"""The quick ways of reading a table, held against the plain ones."""

from collections import Counter
from random import Random

import pytest

from basketwatch.market.errors import InputError
from basketwatch.sources.decoding.mapping import FeedSettings
from basketwatch.sources.files import FileOptions, tables
from basketwatch.sources.files.entries import Entry
from basketwatch.sources.files.formats import read_entries
from basketwatch.sources.files.plain_rows import PlainRows
from basketwatch.sources.files.rows import RowReader
from tests.support.days import write_day
from tests.support.tables import spoiled_table

OPTIONS = [FileOptions(), FileOptions(underlying="U", type="put"), FileOptions(coin_price=2.0)]
FEEDS = [FeedSettings(), FeedSettings(), FeedSettings(rename={"A": "B"}, price_scale=1e11, strike_scale=0.5)]


def outcome(path, options, feed):
    try:
        entries = list(read_entries(path, options, feed))
    except InputError as error:
        return str(error)
    return [
        (
            e.line,
            e.is_row,
            e.quote_date,
            list(e.specs),
            [(r, getattr(r, "withdrawal", None)) for r in e.readings],
        )
        for e in entries
    ]


def leave_every_row(self, layouts):
    rows = self._columns.rows
    return [Entry(row.line, ()) for row in rows], range(len(rows))


@pytest.mark.parametrize("tables_read", [300, pytest.param(10_000, marks=pytest.mark.slow)])
def test_they_agree_on_spoiled_tables(write, monkeypatch, tables_read):
    random, kinds = Random(tables_read), Counter()
    for _ in range(tables_read):
        text = spoiled_table(random)
        arguments = write(text), random.choice(OPTIONS), random.choice(FEEDS)
        quick = outcome(*arguments)
        with monkeypatch.context() as patch:
            patch.setattr(PlainRows, "entries", leave_every_row)
            patch.setattr(tables, "_split_at_once", lambda *_: None)
            assert repr(quick) == repr(outcome(*arguments)), text
        kinds.update([] if isinstance(quick, str) else [type(r).__name__ for *_, rs in quick for r, _ in rs])
    assert kinds.keys() >= {"Quote", "CoinQuote", "str", "InputError", "MalformedQuote", "Unsettled"}


def test_no_row_of_an_ordinary_day_is_left_to_the_plain_reader(tmp_path, monkeypatch):
    path = write_day(tmp_path / "day.csv.gz", minutes=3, expiries=2, strikes=40)
    monkeypatch.setattr(RowReader, "read", lambda *_: pytest.fail("a row was left out"))
    quotes = [q for entry in read_entries(path, FileOptions(), FeedSettings()) for q in entry.readings]
    assert len(quotes) == 3 * 2 * 40 * 2
    assert {quote.bid is None for quote in quotes} == {True, False}
