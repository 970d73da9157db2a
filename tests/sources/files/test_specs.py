"""What the readers say of a contract beside its quote."""

import json

import pytest

from basketwatch.sources.files.specs import UNKNOWN, Spec, Venue

RECORD = {"underlying": "A", "type": "call", "strike": 10, "bid": 1, "ask": 2}


def table(**cells):
    row = RECORD | cells
    return ",".join(row) + "\n" + ",".join(map(str, row.values()))


def only(files):
    [[spec]] = files.specs.values()
    return spec


@pytest.mark.parametrize(
    ("heading", "cell", "style"),
    [
        ("style", "A", "american"),
        ("Exercise Style", "e", "european"),
        ("exerciseType", "EUROPEAN", "european"),
        ("option_style", "Amer.", "american"),
        ("Style (A/E)", "EU", "european"),
        ("exercise", "European-style", "european"),
        ("exercise_style", "OPTION_STYLE_AMERICAN", "american"),
        ("style", "N/A", None),
    ],
)
def test_styles(read, heading, cell, style):
    assert only(read(table(**{heading: cell}))) == Spec(exercise=style)


@pytest.mark.parametrize(
    ("heading", "cell", "multiplier"),
    [
        ("multiplier", "10", 10),
        ("Contract Size", '"1,000.0"', 1000),
        ("shares_per_contract", "0.1", 0.1),
        ("contractSize", "REGULAR", None),
        ("lot_size", "65", 65),
        ("lot_size", "1", None),
        ("option_contract_multiplier", "10", 10),
    ],
)
def test_multipliers(read, heading, cell, multiplier):
    assert only(read(table(**{heading: cell}))) == Spec(multiplier=multiplier)


def test_columns_can_be_named(read):
    files = read(table(Ausübung="E", lot_size=65), columns={"style": "Ausübung", "multiplier": "lot_size"})
    assert only(files) == Spec("european", 65)


@pytest.mark.parametrize("size", ["big", 0, -99, "1e99", True, [100], {"a": 1}])
def test_a_cell_that_makes_no_sense_spoils_no_quote(read, size):
    files = read(json.dumps([RECORD | {"style": "weekly", "multiplier": size}], indent=1))
    spec = only(files)
    assert (files.quotes[0].bid, spec.exercise, spec.multiplier) == (1, None, None)
    assert spec.unread[0] == "exercise style 'weekly'" and spec.unread[1].startswith("multiplier ")


@pytest.mark.parametrize(
    "written",
    [
        lambda records: json.dumps(records),
        lambda records: json.dumps(records, indent=1),
        lambda records: json.dumps({"options": records}, indent=1),
        lambda records: "\n".join(map(json.dumps, records)),
        lambda records: "\n".join(json.dumps(record | {"expiration": "2027-05-14"}) for record in records),
    ],
)
def test_each_json_record_keeps_its_own_spec(read, written):
    records = [
        RECORD | {"exercise_style": "european", "multiplier": 10},
        RECORD | {"underlying": "B", "exercise_style": "american", "multiplier": 100},
        RECORD | {"underlying": "C"},
    ]
    assert read(written(records)).specs == {
        "A": {Spec("european", 10): 1},
        "B": {Spec("american", 100): 1},
        "C": {UNKNOWN: 1},
    }


def test_records_that_are_no_quotes_shift_no_spec(read):
    records = [{"price": 1}, RECORD | {"bid": "x", "style": "A"}, RECORD | {"style": "E"}]
    files = read(json.dumps({"options": records}, indent=1), skip_bad_rows=True)
    assert only(files) == Spec("european")


def test_each_side_of_a_chain_has_its_own_style(read):
    files = read("style,bid,ask,strike,bid,ask,style\nE,1,2,10,1,2,A", underlying="A")
    assert files.specs == {"A": {Spec("european"): 1}, "A_AMERICAN": {Spec("american"): 1}}


def test_replaced_and_empty_options_count_but_the_stock_does_not(read):
    rows = "A,call,10,1,2,E\nA,call,10,1,2,E\nA,put,10,,,A\nA,spot,,9,10,"
    files = read("underlying,type,strike,bid,ask,style\n" + rows)
    assert files.specs == {"A": {Spec("european"): 2}, "A_AMERICAN": {Spec("american"): 1}}


@pytest.mark.parametrize(
    ("content", "venue"),
    [
        ("symbol,bid,ask\nQZX270618C00090000,1,2", Venue("us", "OCC symbols")),
        ("symbol,bid,ask\n27 Jun 90.00 (QZX2718R90-E),1,2", Venue("us", "OCC symbols")),
        ("symbol,bid,ask,currency\nQZX270618C00090000,1,2,usd", Venue("us", "OCC symbols")),
        ("symbol,bid,ask,currency\nQZX270618C00090000,1,2,CAD", None),
        ('{"ev":"Q","sym":"O:QZX270618C00090000","bp":1,"ap":2}', Venue("us", "Polygon's format")),
        (
            "secid,ticker,cp_flag,strike,best_bid,best_offer\n1,A,C,9,1,2",
            Venue("us", "OptionMetrics' format"),
        ),
        ("symbol,bid,ask\nETH-18JUN27-900-C,30,31", Venue("crypto", "symbols like Deribit's and Bybit's")),
        (table(exchange="okex-options"), Venue("crypto", "the exchange column")),
        (table(type="CE"), Venue("india", "the types CE and PE")),
        (table(**{"CHNG IN OI": 1, "LTP": 1}), Venue("india", "NSE's format")),
        (table(exchange="NYMEX"), None),
    ],
)
def test_venues(read, content, venue):
    assert only(read(content)).venue == venue
