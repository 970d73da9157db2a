"""Feeds spoiled files to the readers. Only InputError may come out.

python -m tests.fuzz.files [--seconds 600] [--seed N]
"""

import gzip
import json
import tempfile
from pathlib import Path
from random import Random

from basketwatch.app.drafting.draft import by_underlying, draft_books
from basketwatch.app.input_doubts import sampled_doubts
from basketwatch.market.errors import InputError
from basketwatch.sources.decoding.mapping import FeedSettings
from basketwatch.sources.files import FileOptions, read_messages, read_quotes
from basketwatch.sources.files.recording import HEADER, gap_line, message_line
from basketwatch.sources.files.weights import read_weights
from tests.fuzz.decoder import FORWARD, OWN, main
from tests.fuzz.mutations import ODD_VALUES, spoil_bytes, spoil_json
from tests.support import vendors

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
    "basket;asset;weight\nS;A;2/3\nS;B;50%",
    "asset;S;T\nA;1;\nB;-1;2",
]
DOCUMENTS = [
    [OWN, FORWARD],
    {"ticker": "A", "expiration": "14 May 2027", "calls": [{"strike": "10", "bid": 1.0, "best_offer": 2.0}]},
    vendors.ticker(),
    [vendors.polygon_quote(), vendors.polygon_trade()],
    {"snapshots": {"A270618C00010000": {"details": {"strike": 10.0}, "latestQuote": {"bp": 1.0, "ap": 2.0}}}},
    {"S": {"A": 1.0, "B": "2/3"}},
    [{"asset": "A", "weight": 1.0}],
]
OPTIONS = [
    FileOptions(),
    FileOptions(underlying="U", multipliers={"BTC": 0.1, "SOL_USDC": 10}),
    FileOptions(underlying="U", skip_bad_rows=True),
    FileOptions(underlying="U", ticks_per_point=64, strike_scale=0.5),
]


def _content(random):
    kind = random.choice(("table", "table", "lines", "document", "recording"))
    messages = [spoil_json(random, random.choice(DOCUMENTS)) for _ in range(random.choice((1, 1, 2)))]
    if kind == "table":
        rows = [row.split(";") for row in random.choice(TABLES).split("\n")]
        row = random.choice(rows)
        row[random.randrange(len(row))] = str(random.choice(ODD_VALUES))
        content = "\n".join(map(";".join, rows)).encode(errors="surrogatepass")
    elif kind == "recording":
        content = HEADER + gap_line(0).join(message_line(message, "q", 0, False) for message in messages)
    else:
        content = (
            b"\n".join(messages)
            if kind == "lines"
            else json.dumps(json.loads(messages[0]), indent=1).encode()
        )
    if random.random() < 0.05:
        content = gzip.compress(content, mtime=0)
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
