"""Tables that change part of the way down, and headings that state a unit."""

import pytest

from basketwatch.market.errors import InputError
from basketwatch.market.quote import Quote
from basketwatch.sources.decoding.mapping import FeedSettings
from basketwatch.sources.files import FileOptions, read_messages
from basketwatch.sources.files.recording import HEADER

CALL, PUT = Quote("A", "call", 95, 6.1, 6.3), Quote("A", "put", 90, 1, 1.1)


@pytest.mark.parametrize(("first", "second"), [("Call Options", "Put Options"), ("Calls", "Puts for Feb 19")])
def test_a_title_gives_the_type_among_other_words(read, first, second):
    table = f"{first}\nStrike,Bid,Ask\n95,6.1,6.3\n{second}\nStrike,Bid,Ask\n90,1,1.1"
    assert read(table, underlying="A").quotes == [CALL, PUT]


def test_a_title_that_names_both_types_gives_none(read):
    assert read("Calls and puts\nStrike,Bid,Ask\n90,1,1.1", underlying="A", type="put").quotes == [PUT]


@pytest.mark.parametrize("second", ["Strike,Last,Bid,Ask", "Strike,Ask,Bid,Last"])
def test_a_second_header_in_another_order_is_never_skipped(read, second):
    table = f"Calls\nStrike,Bid,Ask,Last\n95,6.1,6.3,6.2\nPuts\n{second}\n95,0.8,1,1.1"
    with pytest.raises(InputError, match="line 5: the columns change here"):
        read(table, underlying="A", skip_bad_rows=True)


@pytest.mark.parametrize("title", ["Expiry: 19 Mar 2027", "2027-03-19", "19 MAR 27 (63) 100"])
def test_expiries_that_only_titles_give_are_not_merged(read, title):
    table = f"Type,Strike,Bid,Ask\nC,95,6.1,6.3\n{title}\nP,90,1,1.1"
    with pytest.raises(InputError, match="seems to begin another expiry"):
        read(table, underlying="A")
    assert read(table, underlying="A", columns={"expiry": "none"}).quotes == [CALL, PUT]


def test_expiries_in_parts_are_not_merged(read):
    with pytest.raises(InputError, match="'exp_month' seems to hold several times to expiry"):
        read("type,strike,exp_year,exp_month,bid\nC,95,2027,6,3\nC,100,2027,9,5", underlying="A")


@pytest.mark.parametrize("months", [("Jun-27", "Sep-27"), ("JUN27", "SEP27"), ("2027-06", "2027-09")])
def test_months_under_any_heading_are_not_merged(read, months):
    table = "Delivery,Type,Strike,Bid,Ask\n{},C,95,6.1,6.3\n{},P,90,1,1.1"
    with pytest.raises(InputError, match="'Delivery' seems to hold several times to expiry"):
        read(table.format(*months), underlying="A")
    assert read(table.format(months[0], months[0]), underlying="A").quotes == [CALL, PUT]


def test_expiries_in_merged_cells_are_not_merged(read):
    table = "Expiry,Type,Strike,Bid\n2027-06-18,C,95,6\n{},C,100,3\n2027-09-17,C,105,4\n{},C,110,3.5"
    with pytest.raises(InputError, match="as in merged cells"):
        read(table.format("", ""), underlying="A")
    assert len(read(table.format("2027-06-18", "2027-09-17"), underlying="A").quotes) == 4


@pytest.mark.parametrize("unit", ["cents", "%", "IV"])
def test_prices_headed_with_another_unit_need_a_scale(read, unit):
    table = f"underlying,type,strike,Bid ({unit}),Ask ({unit})\nA,C,95,610,630"
    with pytest.raises(InputError, match=f"the prices are in '{unit.lower()}': give --price-scale"):
        read(table)
    assert read(table, price_scale=0.01).quotes == [CALL]


def test_prices_in_the_unit_of_the_strikes_need_none(read):
    assert read("underlying,type,Strike (cents),Bid (cents),Ask (cents)\nA,C,95,6.1,6.3").quotes == [CALL]


@pytest.mark.parametrize(
    ("header", "blank"),
    [("type,strike,PX_BID,PX_ASK", "#N/A N/A"), ("PUTCALLIND,STRIKE_PRC,CF_BID,CF_ASK", "<NA>")],
)
def test_the_headings_and_blanks_of_terminals(read, header, blank):
    quotes = read(f"{header}\nCALL,95,6.1,6.3\nPUT,90,{blank},1.1", underlying="A").quotes
    assert quotes == [CALL, Quote("A", "put", 90, None, 1.1)]


def test_a_recording_that_goes_on_in_another_version_names_the_line(write):
    path = write(HEADER + HEADER.replace(b"1", b"2"))
    with pytest.raises(InputError, match="quotes, line 2: this recording is of version 2"):
        list(read_messages(path, FileOptions(), FeedSettings(), print))
