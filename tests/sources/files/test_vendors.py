"""Headings that mislead, records that are nested, and units that are wrong."""

import io
import json
import zipfile
from datetime import date

import pytest

from basketwatch.market.errors import InputError
from basketwatch.market.quote import Quote
from basketwatch.sources.decoding.mapping import FeedSettings
from basketwatch.sources.files import FileOptions, read_messages, read_quotes

JUNE = date(2027, 6, 18)
SYMBOL = "A270618C00010000"
CALL = Quote("A", "call", 10, 1, 2, expiry=JUNE)
FAIR = {90: (14.2, 2.8), 95: (11.0, 4.5), 100: (8.3, 6.7), 105: (6.1, 9.4), 110: (4.4, 12.6)}


def names(files):
    return [quote.underlying for quote in files.quotes]


@pytest.mark.parametrize(
    "document",
    [
        {
            "options": {
                "option": [{"symbol": SYMBOL, "type": "option", "bid": 1, "ask": 2, "greeks": {"bid_iv": 3}}]
            }
        },
        {"snapshots": {SYMBOL: {"latestTrade": {"p": 9, "s": 1}, "latestQuote": {"bp": 1, "ap": 2}}}},
        {
            "results": [
                {
                    "underlying_asset": {"ticker": "A", "price": 9},
                    "details": {"ticker": f"O:{SYMBOL}", "strike_price": 10},
                    "last_quote": {"bid": 1, "ask": 2},
                },
                {"details": {"ticker": "O:A270618C00011000", "strike_price": 11}, "day": {}},
            ]
        },
        {
            "data": {
                "symbol": "A",
                "bid": 9,
                "ask": 9.1,
                "bid_size": 7,
                "options": [{"option": SYMBOL, "bid": 1, "ask": 2}],
            }
        },
        {
            "underlying": {"symbol": "A", "bid": 9},
            "calls": {"10.0": [{"symbol": SYMBOL, "bid": 1, "ask": 2}]},
        },
        {
            "meta": [{"page": 1}],
            "data": [{"symbol": SYMBOL, "bid": 1, "ask": 2, "stock": {"bid": 9, "ask": 9.1}}],
        },
        [
            {
                "underlying": "A",
                "strikePrice": 10,
                "expiryDate": "18-Jun-2027",
                "CE": {"bidprice": 1, "askPrice": 2},
            }
        ],
    ],
)
@pytest.mark.parametrize("indent", [None, 1])
def test_nested_records_are_found(read, document, indent):
    assert read(json.dumps(document, indent=indent)).quotes == [CALL]


def test_keys_that_are_dates_are_not_merged(read):
    chain = {"calls": [{"strike": 10, "bid": 1, "ask": 2}]}
    document = json.dumps({"ticker": "A", "chains": {"2027-06-18": chain, "2027-07-16": chain}})
    with pytest.raises(InputError, match="--column expiry=key2"):
        read(document)
    assert [quote.expiry for quote in read(document, columns={"expiry": "key2"}).quotes] == [
        JUNE,
        date(2027, 7, 16),
    ]


def test_an_unused_column_of_dates_is_never_passed_over_in_silence(read):
    table = "underlying,type,strike,bid,{},volume\nA,C,1,2,2027-06-18,45000\nA,C,2,1,{},45001"
    with pytest.raises(InputError, match=r"'Laufzeit' holds several dates.*--column expiry=Laufzeit"):
        read(table.format("Laufzeit", "2027-07-16"))
    assert read(table.format("Laufzeit", "2027-07-16"), columns={"expiry": "none"}).report()[1:] == []
    for heading, day in ("Laufzeit", "2027-06-18"), ("last_sale_on", "2027-07-16"):
        [warning] = read(table.format(heading, day)).report()[1:]
        assert f"the dates under '{heading}' are not used" in warning


def test_symbols_are_found_under_any_heading_if_they_are_the_rows_own(read):
    assert read(f"Kontrakt,bid,ask\n{SYMBOL},1,2").quotes == [CALL]
    assert names(read(f"ticker,code,type,strike,bid\nX,{SYMBOL},C,10,1")) == ["A"]
    assert names(read(f"ticker,hedge,type,strike,bid\nX,{SYMBOL},C,11,1")) == ["X"]


def test_a_code_for_each_contract_does_not_split_an_underlying(read):
    rows = "".join(f"A,AF{letter},C,{strike},1\n" for strike, letter in enumerate("ABCDEF", 1))
    assert names(read(f"underlying,optionroot,type,strike,bid\n{rows}")) == ["A"] * 6


def test_a_trading_class_names_options_but_not_their_stock(read):
    table = "symbol,tradingClass,right,strike,bid\nA,A,C,10,1\nA,A1,C,10,3\nA,NMS,stock,,9"
    assert names(read(table)) == ["A", "A1", "A"]


@pytest.mark.parametrize(
    ("heading", "usual", "other", "name"),
    [("multiplier", "100", "10", "A_x10"), ("settlement", "PM", "am", "A_AM")],
)
def test_contracts_that_differ_stay_apart(read, heading, usual, other, name):
    files = read(f"underlying,type,strike,bid,{heading}\nA,C,1,5,{other}\nA,C,1,2,{usual}\nA,C,2,1,{usual}")
    assert names(files) == [name, "A", "A"]
    assert files.report()[-1].endswith(f"options on A with another {heading} are kept apart as {name}")


def test_settlement_splits_only_an_expiry_that_has_two_kinds(read):
    rows = "BTC-18JUN27-1-C,50\nBTC-18JUN27-2-C,40\nBTC-18JUN27-1-C-USDT,51\nBTC-25JUN27-1-C-USDT,52"
    assert names(read(f"symbol,bid\n{rows}")) == ["BTC", "BTC", "BTC_USDT", "BTC"]


def test_several_multipliers_in_several_files_are_still_seen(read):
    files = read(*(f"underlying,type,strike,bid,multiplier\nA,C,{units},1,{units}" for units in (10, 100)))
    assert {spec.multiplier for spec in files.specs["A"]} == {10, 100}


@pytest.mark.parametrize(
    "top", ["", "Contrato,Volumen,Compra,Venta\n", "Precios\nContrato,Volumen,Compra,Venta\n"]
)
def test_columns_by_position_lose_no_row(read, top):
    files = read(
        f"{top}{SYMBOL},4,1,2\nA270618C00011000,3,1,2", columns={"symbol": "1", "bid": "3", "ask": "4"}
    )
    assert [(quote.strike, quote.bid) for quote in files.quotes] == [(10, 1), (11, 1)]


def test_a_trade_withdraws_nothing_but_a_quote_on_the_stock_t_may(read):
    table = "ticker,event,type,strike,bid\nT,Q,C,1,2\nT,Q,C,2,1\nT,Trade,C,1,\nT,Q,C,2,"
    assert [quote.strike for quote in read(table).quotes] == [1]


def test_an_expiry_without_a_year_needs_a_title_that_agrees(read):
    table = 'group,expiry,type,strike,bid,ask\n"June 18, 2027",,,,,\n,{},C,10,1,2'
    assert read(table.format("Jun 18"), underlying="A").quotes == [CALL]
    with pytest.raises(InputError, match="expiry must be a date"):
        read(table.format("Jul 16"), underlying="A")


def test_a_symbol_settles_the_order_of_dates(read):
    assert read("date,symbol,expiry,bid\n5/3/2027,A270607C00010000,6/7/2027,1").quote_date == date(2027, 5, 3)


def zipped(**files):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


def test_a_zip_may_hold_one_file(read):
    table = f"symbol,bid,ask\n{SYMBOL},1,2"
    assert read(zipped(chain=table, **{"__MACOSX/._chain": "x"})).quotes == [CALL]
    with pytest.raises(InputError, match="holds 2 files; unpack it"):
        read(zipped(calls=table, puts=table))
    with pytest.raises(InputError, match="no readable xlsx workbook or zip"):
        read(zipped(chain=table)[:60])


def chain(price=1.0, strike=1.0, types="CP", spread=0.05, spoiled=None):
    rows = [
        f"A,{kind},{k * strike:g},{(mid - spread) * price:.10g},{(mid + spread) * price:.10g}"
        for k, mids in FAIR.items()
        for kind, fair in zip("CP", mids, strict=True)
        if kind in types and (mid := fair * (100 if (kind, k) == spoiled else 1))
    ]
    return "\n".join(["underlying,type,strike,bid,ask", *rows])


@pytest.mark.parametrize(
    ("table", "advice", "options"),
    [
        (chain(strike=1000), "--strike-scale 0.001", {"strike_scale": 0.001}),
        (chain(price=100), "--price-scale 0.01", {"price_scale": 0.01}),
        (chain(price=100, types="C"), "--price-scale 0.01", {"price_scale": 0.01}),
        (chain(price=100, types="P"), "--price-scale 0.01", {"price_scale": 0.01}),
        (chain(price=0.01), "--coin-price 101", {"coin_price": 100}),
    ],
)
def test_a_wrong_unit_is_refused_and_the_advice_mends_it(read, write, table, advice, options):
    with pytest.raises(InputError, match=advice):
        read(table)
    with pytest.raises(InputError, match=advice):
        list(read_messages(write(table), FileOptions(), FeedSettings(), pytest.fail))
    first = read(table, **options).quotes[0]
    assert (first.strike, first.ask) == (90, pytest.approx(FAIR[90][first.type == "put"] + 0.05))
    assert len(read(table, price_scale=1).quotes) == table.count("\n")


@pytest.mark.parametrize("types", ["CP", "C", "P"])
def test_one_wild_quote_or_wide_spreads_are_no_wrong_unit(read, types):
    tables = [chain(types=types, spoiled=(kind, strike)) for kind in types for strike in FAIR]
    for table in *tables, chain(types=types, spread=50):
        assert len(read(table).quotes) == 5 * len(types)


@pytest.mark.parametrize(
    ("cell", "ticks", "price"),
    [("1'155", 64, 1 + 15.5 / 64), ("0'48", 64, 0.75), ("2'162", 32, 2 + 16.25 / 32), ("23'4", 8, 23.5)],
)
def test_premiums_in_ticks(read, cell, ticks, price):
    table = f"underlying,type,strike,bid\nA,C,110,{cell}"
    with pytest.raises(InputError, match="--ticks-per-point"):
        read(table)
    assert read(table, ticks_per_point=ticks).quotes[0].bid == price


def test_an_apostrophe_beside_decimals_is_swiss_and_too_many_ticks_are_refused(read):
    assert read("underlying,type,strike,bid,ask\nA,C,9'000,1'155,1'170.50").quotes[0].bid == 1155
    with pytest.raises(InputError, match="no price in ticks of 1/32"):
        read("underlying,type,strike,bid\nA,C,110,0'485", ticks_per_point=32)


def test_tradier_s_trade_date_is_not_the_day_of_its_quotes(read):
    rows = f"{SYMBOL},option,1,2,0,1800000000000\nA270618C00011000,option,1,2,1700000000000,1800000000000"
    files = read(f"symbol,type,bid,ask,trade_date,bid_date\n{rows}")
    assert (files.quotes[0], len(files.quotes), files.quote_date) == (CALL, 2, None)


@pytest.mark.parametrize("preset", ["polygon", "deribit"])
def test_a_preset_for_the_live_feed_does_not_hide_a_download(write, preset):
    document = {"results": [{"details": {"ticker": f"O:{SYMBOL}"}, "last_quote": {"bid": 1, "ask": 2}}]}
    files = read_quotes([write(json.dumps(document))], FileOptions(), FeedSettings(preset=preset))
    assert files.quotes == [CALL]


def test_massive_s_snapshot_flattened_into_a_table(read):
    header = "underlying_asset.ticker,day.close,details.ticker,details.exercise_style"
    files = read(f"{header},last_quote.bid,last_quote.ask\nA,7,O:{SYMBOL},european,1,2")
    assert (files.quotes, [spec.exercise for spec in files.specs["A"]]) == ([CALL], ["european"])
