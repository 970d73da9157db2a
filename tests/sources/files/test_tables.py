import gzip
import io
from datetime import date, datetime

import openpyxl
import pytest

from basketwatch.market.errors import InputError
from basketwatch.market.quote import Quote
from basketwatch.sources.decoding.mapping import Defaults, FeedSettings, Fields

MAY = date(2027, 5, 14)
CLEAN = (
    "underlying,expiry,type,strike,bid,ask\nNé,2027-05-14,call,1250,12.5,13\nNé,2027-05-14,put,10.5,,0.25\n"
)
QUOTES = [Quote("Né", "call", 1250, 12.5, 13, expiry=MAY), Quote("Né", "put", 10.5, None, 0.25, expiry=MAY)]
HEADER = "underlying,type,strike,bid,ask\n"


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " , "),
    "excel's sep": "sep=|\n" + CLEAN.replace(",", "|"),
    "german": CLEAN.replace(",", ";").replace(".", ",").replace("1250", "1.250"),
    "french": CLEAN.replace(",", ";").replace(".", ",").replace("1250", "1\u202f250,00 €"),
    "thousands": CLEAN.replace("1250", '"$1,250"'),
    "titles": "Closing quotes, 5 January\n\n# a note\n"
    + CLEAN.replace("\n", "\n,,,,,\n")
    + "Total,,,,12.5,13.25\nEnd",
    "units": CLEAN.replace("ask\n", "ask\n,,,USD,USD,USD\n"),
    "two files joined": CLEAN.replace("13\n", "13\n\ufeff" + CLEAN.partition("\n")[0] + "\n"),
    "vendor's names": ",Ticker,EXPIRATION,cp_flag,Strike Price,best_bid,Best_Offer,Bid IV,time\n"
    "0,Né,20270514,C,1250.0,12.5,13,0.2,15:59\n1,Né,20270514,p,10.5,0,.25,n/a,15:58\n",
    **{
        f"{blank} for no bid": CLEAN.replace(",,", f",{blank},")
        for blank in ("-", "N/A", "NaN", "-1", "#N/A")
    },
    **{
        spelling: CLEAN.replace("2027-05-14", f'"{spelling}"')
        for spelling in (
            *("5/14/2027", "14/05/27", "14.05.2027", "2027/5/14", "14-May-2027", "14MAY27", "May 14, 2027"),
            *(
                "Fri May 14 2027",
                "2027-05-14T23:30:00-05:00",
                "2027-05-14 00:00:00+09:00",
                "46521",
                "1810252800",
            ),
        )
    },
    "xlsx": workbook(
        About=[["Prices are delayed"]],
        Chain=[
            ["Chain"],
            ["Underlying", "Expiry", "Right", "Strike", "Bid", "Ask"],
            ["Né", datetime(2027, 5, 14), "C", 1250, 12.5, "13"],
            ["Né", "2027-05-14", "P", 10.5, None, 0.25],
        ],
    ),
}


@pytest.mark.parametrize("name", SAVED)
def test_however_it_was_saved_the_quotes_are_the_same(read, name):
    assert read(SAVED[name]).quotes == QUOTES


@pytest.mark.parametrize(
    "content",
    [
        "Bid,Ask,Strike,Bid,Ask\n3,4,10,1,2\n",
        "CALLS,,PUTS\n,BID QTY,BID,ASK,STRIKE,BID,ASK,BID QTY,\n,-,3,4,10,1,2,-,\n",
        "Puts,,,Calls,\nBid,Ask,Strike,Bid,Ask\n1,2,10,3,4\n",
        "Bid,Ask,Strike,Bid.1,Ask.1\n3,4,10,1,2\n",
        "strike,put_bid,put_ask,call_bid,call_ask\n10,1,2,3,4\n",
        "[STRIKE], [C_BID], [C_ASK], [P_BID], [P_ASK]\n10, 3, 4, 1, 2\n",
        "Calls\nStrike,Bid,Ask\n10,3,4\n\nPuts\nStrike,Bid,Ask\n10,1,2\n",
        workbook(calls=[["strike", "bid", "ask"], [10, 3, 4]], puts=[["strike", "bid", "ask"], [10, 1, 2]]),
    ],
    ids=range(8),
)
def test_calls_and_puts_apart(read, content):
    quotes = read(content, underlying="A", expiry=MAY).quotes
    assert quotes == [Quote("A", "call", 10, 3, 4, expiry=MAY), Quote("A", "put", 10, 1, 2, expiry=MAY)]


def test_an_exchanges_chain_takes_each_root_from_its_symbol(read):
    files = read(
        '\nSome Index,Last: 101\n"Date: May 3, 2027",Bid: 100,Ask: 102\n'
        "Expiration Date,Calls,Net,Bid,Ask,Strike,Puts,Net,Bid,Ask\n"
        "Fri May 14 2027,IDX270514C00100000,0,3,4,100.00,IDX270514P00100000,0,1,2\n"
        "Fri May 14 2027,IDXW270514C00100000,0,5,6,100.00,IDXW270514P00100000,0,0,0\n"
    )
    assert [(str(q.contract), q.bid, q.expiry) for q in files.quotes] == [
        ("IDX 100 call", 3, MAY),
        ("IDX 100 put", 1, MAY),
        ("IDXW 100 call", 5, MAY),
    ]
    assert files.report()[0].endswith("used 3 of 4 quotes in 2 rows")
    assert files.report()[1] == "  1 with neither a bid nor an ask (first at line 6)"


def test_the_time_of_the_last_trade_is_not_the_quotes(read):
    content = (
        ",contractSymbol,lastTradeDate,strike,bid,ask\n0,A270514C00010000,2027-01-04 10:00:00+00:00,10.0,1,2"
    )
    assert read(content).quotes == [Quote("A", "call", 10, 1, 2, expiry=MAY)]


def test_sizes_in_lakhs_and_times_without_a_zone(read):
    content = 'ticker,type,strike,bid,bid qty,timestamp\nNA,CE,"21,600.00",1,"1,07,458",1/15/2027 2:30:05 PM'
    assert read(content).quotes == [Quote("NA", "call", 21600, 1, bid_size=107458, ts="2027-01-15T14:30:05Z")]


TWO_PAIRS = (
    "underlying_symbol,root,option_type,strike,bid_size_1545,bid_1545,ask_1545,underlying_bid_eod,"
    "bid_size_eod,bid_eod,ask_eod\n^V,V,C,10,7,1,2,14,8,3,4\n"
)


@pytest.mark.parametrize(
    ("content", "advice", "options", "expected"),
    [
        (
            TWO_PAIRS,
            "--column bid=bid_1545 or --column bid=bid_eod",
            {"columns": {"bid": "bid_eod"}},
            Quote("V", "call", 10, 3, 4, bid_size=8),
        ),
        (
            "ticker,type,strike,bid,bid\nA,C,10,1,2",
            "--column bid=4 or --column bid=5",
            {"columns": {"bid": "5"}},
            Quote("A", "call", 10, 2),
        ),
        (
            "ticker,type,strike,bid,expiry\nA,C,10,1,03/04/2027",
            "--date-order",
            {"date_order": "dmy"},
            Quote("A", "call", 10, 1, expiry=date(2027, 4, 3)),
        ),
        (
            'ticker,type,strike,bid\nA,C,"1,250",1',
            "--decimal",
            {"decimal": "point"},
            Quote("A", "call", 1250, 1),
        ),
        (
            "ticker;type;strike;bid\nA;C;1.250;1",
            "--decimal",
            {"decimal": "comma"},
            Quote("A", "call", 1250, 1),
        ),
        (
            "symbol,type,strike,bid\nA:OPT:20270514/10,C,10,1",
            "no known kind: give --underlying",
            {"underlying": "A"},
            Quote("A", "call", 10, 1),
        ),
        ("type,strike,bid\nC,10,1", "--underlying", {"underlying": "A"}, Quote("A", "call", 10, 1)),
        ("ticker,strike,bid\nA,10,1", "--type", {"type": "put"}, Quote("A", "put", 10, 1)),
        (
            "ticker,type,strike,Geld\nA,C,10,1",
            "--column bid=",
            {"columns": {"bid": "geld"}},
            Quote("A", "call", 10, 1),
        ),
        (
            "ticker,type,strike,bid,date\nA,C,10,1,2027-01-04\nA,C,11,1,2027-01-05",
            "--quote-date 2027-01-05",
            {"quote_date": date(2027, 1, 4)},
            Quote("A", "call", 10, 1),
        ),
        (
            "symbol,bid\nBTC-14MAY27-70000-C,0.125",
            "--coin-price",
            {"coin_price": 64_000},
            Quote("BTC", "call", 70_000, 8000, expiry=MAY),
        ),
    ],
)
def test_what_is_open_names_the_option_that_settles_it(read, content, advice, options, expected):
    with pytest.raises(InputError, match=advice):
        read(content, skip_bad_rows=True)
    assert read(content, **options).quotes == [expected]


def test_one_date_settles_the_order_of_all(read):
    quotes = read("ticker,type,strike,bid,expiry\nA,C,10,1,03/04/2027\nA,C,10,1,05/14/2027").quotes
    assert [quote.expiry for quote in quotes] == [date(2027, 3, 4), MAY]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("A,call,11,soon,2", "bid must be a number, not 'soon'"),
        ("A,call,11,inf,2", "bid must be a number"),
        ("A,call,#DIV/0!,1,2", "strike must be a number"),
        ("A,call,,1,2", "a call needs a strike"),
        ("A,straddle,11,1,2", "type must be"),
        ("underlying,type,strike,ask,bid", "strike must be a number"),
        (",call,11,1,2", "the row names no underlying"),
        ("A,call,11,1,5,2,5", "the row has 7 cells"),
        ("A,call,11,1", "the row has 4 cells"),
        ("A;call;11;1;2", "the row has 1 cells"),
        ('A,call,11,"0,5",2', "bid is '0,5', but this file's decimal mark is a point"),
    ],
)
def test_a_malformed_row_is_a_bad_file_unless_skipped(read, row, cause):
    content = f"{HEADER}A,call,10,1.5,2.5\n\n{row}\n"
    with pytest.raises(InputError, match=f"file1, line 4: {cause}"):
        read(content)
    files = read(content, skip_bad_rows=True)
    assert len(files.quotes) == 1
    assert f"1 malformed (first at line 4: {cause}" in files.report()[1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (HEADER, "holds no quotes"),
        (HEADER + "A,call,10,0,0\nA,call,11,,0", "none of its 2 has a bid or an ask"),
        (HEADER + 'A,call,10,"1,2\nA,call,11,1,2\n', "line 2: a quotation mark is never closed"),
        (CLEAN.replace("2027-05-14", "2027-02-30"), "line 2: expiry must be a date"),
        ("symbol,strike,bid\nA270514C00010000,11,1", "the strike is 11, but the symbol's is 10"),
        (gzip.compress(CLEAN.encode())[:-9], "end-of-stream"),
        (b"PK\x03\x04 and no more", "no readable xlsx"),
        (b"\xd0\xcf\x11\xe0", "save it as xlsx"),
    ],
    ids=range(9),
)
def test_a_file_that_cannot_be_used_says_why(read, content, cause):
    with pytest.raises(InputError, match=f"file1.*{cause}"):
        read(content)


def test_minus_one_is_a_forwards_price_unless_the_file_uses_it_for_no_quote(read):
    forward = HEADER + "S,forward,,-1,-0.5\n"
    assert read(forward).quotes[0].bid == -1
    assert read(forward + "S,call,0,-1,2").quotes[0].bid is None
    assert read(HEADER + "A,spot,,99.5,-1").quotes == [Quote("A", "spot", None, 99.5)]


def test_names_match_the_books_in_any_case(read):
    content = HEADER + "ug,call,1,1,2\nab,call,1,1,2\nAB,call,1,1,2"
    files = read(content, underlyings=frozenset({"UG", "ab", "AB"}))
    assert [quote.underlying for quote in files.quotes] == ["UG", "ab", "AB"]
    assert files.report()[-1] == "warning: 'AB' and 'ab' are taken as different underlyings"


def test_a_named_encoding_and_a_named_sheet(read):
    assert read((HEADER + "Газ,call,1,1,2").encode("cp1251"), encoding="cp1251").quotes[0].underlying == "Газ"
    sheets = workbook(**{name: [HEADER.strip().split(","), [name, "C", 1, 1, 2]] for name in "AB"})
    assert [quote.underlying for quote in read(sheets, sheet="B").quotes] == ["B"]
    with pytest.raises(InputError, match="no sheet 'C', only 'A', 'B'"):
        read(sheets, sheet="C")


def test_the_feeds_mapping_serves_its_own_tables_and_leaves_others_unscaled(read):
    feed = FeedSettings(fields=Fields(bid="geld"), only={"kind": "q"}, price_scale=0.01, rename={"a": "A"})
    own = "kind,underlying,type,strike,geld\nq,a,C,10,150\nt,a,C,10,\n"
    assert read(own, feed=feed).quotes == [Quote("A", "call", 10, 1.5)]
    assert read(HEADER + "a,C,10,1.5,", feed=feed).quotes == [Quote("A", "call", 10, 1.5)]


def test_the_feeds_defaults_stand_in_for_options(read):
    feed = FeedSettings(defaults=Defaults(underlying="A", type="forward", expiry=MAY))
    assert read("bid,ask\n1,2", feed=feed, underlying="B").quotes == [
        Quote("B", "forward", None, 1, 2, expiry=MAY)
    ]


def test_deribit_symbols_in_a_table_are_converted_only_if_priced_in_coin(read):
    header = "symbol,bid,index_price\n"
    assert read(header + "BTC-14MAY27-70000-C,0.125,64000").quotes[0].bid == 8000
    assert read(header + "BTC-14MAY27-70000-C,8000,64000").quotes[0].bid == 8000


@pytest.mark.parametrize("names", [("Jun 27", "Sep 27"), ("2027-06", "2027-09-17"), ("18JUN27", "17SEP27")])
def test_sheets_that_are_named_by_expiry_are_not_merged(read, names):
    header = ["underlying", "type", "strike", "bid"]
    content = workbook(**{name: [header, ["A", "C", 95 + at, 6]] for at, name in enumerate(names)})
    with pytest.raises(InputError, match="sheets seem to be named by expiry"):
        read(content)
    assert len(read(content, sheet=names[0]).quotes) == 1
