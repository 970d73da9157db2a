"""Feeds spoiled files to the readers. Only InputError may come out.

python -m tests.fuzz.files [--seconds 600] [--seed N]
"""

import gzip
import io
import json
import tempfile
import zipfile
from importlib.util import find_spec
from pathlib import Path
from random import Random

import cramjam

from basketwatch.app.drafting.draft import by_underlying, draft_books
from basketwatch.app.drafting.weights import read_weights
from basketwatch.app.input_doubts import sampled_doubts
from basketwatch.market.errors import InputError
from basketwatch.sources.decoding.mapping import FeedSettings
from basketwatch.sources.files import FileOptions, read_messages, read_quotes
from basketwatch.sources.files.recording import HEADER, gap_line, message_line
from tests.fuzz.decoder import FORWARD, OWN, main
from tests.fuzz.mutations import ODD_VALUES, spoil_bytes, spoil_json
from tests.support import vendors
from tests.support.tables import spoiled_table

TABLES = [
    "underlying;type;strike;bid;ask;bid_size;expiry;ts;date\n"
    "A;C;10;1,5;1,6;3;14/05/2027;2027-01-15 08:00;20270115",
    "CALLS;;PUTS\nBid;Ask;Strike;Bid;Ask\n1,200.5;-;10;2;3\n4;5;11;-1;N/A",
    "symbol;bid_eod;ask_eod;index_price\nBTC-25JUN27-80000-C;0.05;0.06;70000\nXYZ270618P00072500;1;2;",
    "Shares Outstanding;1000\nTicker;Name;Weight;Shares\nA;Ace;60;1500\n-;CASH;1;9",
    "group;expiry;code;type;strike;bid;ask;multiplier\nJune 18, 2027\n;Jun 18;x;C;1;1'155;900;10\n"
    ";Jun 18;.A270618C2;C;2;500;501;100\n;Jun 18;y;C;3;100;101;100\n;Jun 18;z;C;4;10;11;100",
    "instrument_name;last_quote.bid;best_ask_price;best_bid_amount;trade_date;bid_date\n"
    "SOL_USDC-25JUN27-150-C;5;6;30;0;1800000000000",
    "underlying;type;strike;bid;ask\nA;C;1;1;2\nA;C;2;3;4\nA;C;3;5;6\nA;C;4;7;8\nA;C;5;9;10\nA;P;3;1;2",
    "Index;Last: 9\nDate: May 3, 2027 at 4:31 PM EDT;Bid: 9;Ask: 10;Size: 1*2;Volume: 5\n"
    "Calls;Bid;Ask;Strike;Puts;Bid;Ask\nA270514C00010000;1;2;10;A270514P00010000;1;2",
    "contractSymbol;lastTradeDate;bid;ask;src\nA270618C00010000;2027-01-22 15:00;1;2;x\n"
    "A270618C00011000;2026-01-22 15:00;1;2;x\nA270618C00010000;2027-01-22 15:00;1;2;y",
    "symbol;right;strike;bid;bid_size;exchange;lot_size;priceMagnifier;inverse;am_settlement\n"
    "A;CE;9;1;150;nse;75;100;true;1\nA;PE;9;1;75;bse;75;100;false;0",
    "symbol;bid_px_00;ask_px_00;bid_px_01;expiration\nLOM7 C7000;1;2;1;2027-05-17\n"
    "WAM7 C-50;1;2;1;2027-05-19\nCLM7;70;71;69;\nBTC-25JUN27;6;7;5;\nNIFTY 24000 CE 28 JAN 27;1;2;1;",
    "Ticker;Weight;Shares\nA;60;1500\nB;39;9",
    "basket;asset;weight\nS;A;2/3\nS;B;50%",
    "asset;S;T\nA;1;\nB;-1;2",
]
DOCUMENTS = [
    [OWN, FORWARD],
    {"ticker": "A", "expiration": "14 May 2027", "calls": [{"strike": "10", "bid": 1.0, "best_offer": 2.0}]},
    vendors.ticker(),
    [vendors.polygon_quote(), vendors.polygon_trade()],
    {"snapshots": {"A270618C00010000": {"details": {"strike": 10.0}, "latestQuote": {"bp": 1.0, "ap": 2.0}}}},
    {"optionSymbol": ["A270618C00010000", "A270618C00011000"], "bid": [2.0, 1.0], "s": "ok"},
    {"columns": ["symbol", "bid"], "data": [["A270618C00010000", 1.0]]},
    {"topic": "t", "data": {"symbol": "ETH-8JAN27-3200-C", "bidPrice": "1", "bidSize": "5"}},
    {"S": {"A": 1.0, "B": "2/3"}},
    [{"asset": "A", "weight": 1.0}],
]
OPTIONS = [
    FileOptions(),
    FileOptions(underlying="U", multipliers={"BTC": 0.1, "SOL_USDC": 10}),
    FileOptions(underlying="U", skip_bad_rows=True),
    FileOptions(underlying="U", ticks_per_point=64, strike_scale=0.5),
]


def _zipped(content):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("quotes"), content)
    return packed.getvalue()


def _in_arrow(random, rows):
    from pyarrow import feather, parquet, table

    header, *body = ([cell.encode(errors="replace").decode() for cell in row] for row in rows)
    columns = {name: [row[i] if i < len(row) else None for row in body] for i, name in enumerate(header)}
    random.choice((parquet.write_table, feather.write_feather))(table(columns), content := io.BytesIO())
    return content.getvalue()


PACKERS = [
    lambda content: gzip.compress(content, mtime=0),
    lambda c: bytes(cramjam.zstd.compress(c)),
    _zipped,
]


def _content(random):
    kind = random.choice(("table", "table", "lines", "document", "recording"))
    messages = [spoil_json(random, random.choice(DOCUMENTS)) for _ in range(random.choice((1, 1, 2)))]
    if kind == "table":
        rows = [row.split(";") for row in random.choice(TABLES).split("\n")]
        row = random.choice(rows)
        row[random.randrange(len(row))] = str(random.choice(ODD_VALUES))
        content = "\n".join(map(";".join, rows)).encode(errors="surrogatepass")
        if random.random() < 0.25:
            content = spoiled_table(random).encode()
        elif random.random() < 0.1 and find_spec("pyarrow"):
            content = _in_arrow(random, rows)
    elif kind == "recording":
        content = HEADER + gap_line(0).join(message_line(message, "q", 0, False) for message in messages)
    else:
        content = (
            b"\n".join(messages)
            if kind == "lines"
            else json.dumps(json.loads(messages[0]), indent=1).encode()
        )
    if random.random() < 0.05:
        content = random.choice(PACKERS)(content)
    return kind, spoil_bytes(random, content) if random.random() < 0.4 else content


def fuzz(seed):
    random = Random(seed)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "quotes"
        while True:
            kind, content = _content(random)
            options, feed = (
                random.choice(OPTIONS),
                FeedSettings(preset=random.choice((None, None, "deribit"))),
            )
            path.write_bytes(content)
            try:
                match random.randrange(3):
                    case 0:
                        quotes = read_quotes([path], options, feed).quotes
                        list(sampled_doubts(draft_books(by_underlying(quotes), {}), quotes, None))
                    case 1:
                        list(read_messages(path, options, feed, lambda error: None))
                    case _:
                        read_weights(path, options, ["A"])
                outcome = "accepted"
            except Exception as error:
                if not (isinstance(error, InputError) and str(error).isprintable()):
                    error.add_note(f"seed {seed}, content {content[:2000]!r}")
                    raise
                outcome = "refused"
            yield kind, outcome


if __name__ == "__main__":
    main(fuzz)
