"""Feeds spoiled messages to the decoder, with and without mappings. Only InputError may come out.

python -m tests.fuzz.decoder [--seconds 600] [--seed N]
"""

import argparse
import itertools
import secrets
import time
from collections import Counter
from random import Random

from basketwatch.market.book import Asset, Book
from basketwatch.market.errors import InputError
from basketwatch.sources.decoding.decoder import Decoder, decode_quotes, encode_quotes
from basketwatch.sources.decoding.mapping import Defaults, FeedSettings, Fields
from tests.fuzz.mutations import spoil_bytes, spoil_json
from tests.support import vendors

OWN = {"underlying": "UG", "expiry": "2027-05-14", "type": "call", "strike": 1.78, "bid": 0.5, "ask": 0.6}
OWN |= {"bid_size": 10.0, "ask_size": 25.0, "ts": "2027-01-15T08:00:00.120Z"}
FORWARD = {"underlying": "CO", "type": "forward", "bid": -1.5, "ask": 2.0, "ts": vendors.T0}
BOOK = {"k": "178", "cp": "C", "exp": "14/05/2027", "bids": [[54.0, 2]], "asks": [[55.0, 3]]}
NESTED = Fields(
    underlying="topic[1]",
    type="cp",
    strike="k",
    expiry="exp",
    bid="bids.0.0",
    bid_size="bids.0.1",
    ask="asks.0.0",
    ask_size="asks.0.1",
    ts="at",
)
FEEDS = {
    "own": (FeedSettings(), [OWN, FORWARD, [OWN, FORWARD] * 20]),
    "scaled": (
        FeedSettings(rename={"UG": "RB"}, price_scale={"CO": "1/42", "RB": 1e6}, strike_scale=0.001),
        [OWN, FORWARD, OWN | {"mapped": True}],
    ),
    "polygon": (FeedSettings(preset="polygon"), [[vendors.polygon_quote(), vendors.polygon_trade()]]),
    "deribit": (
        FeedSettings(preset="deribit"),
        [
            vendors.ticker(state="open"),
            vendors.ticker("BTC-25JUN27-60000-P", 0.0, 0.0, estimated_delivery_price="expired"),
            vendors.summary(("ETH-2APR27-3000-C", None, 0.1, 2500.0, vendors.T0)),
            vendors.deribit_trade(),
        ],
    ),
    "nested": (
        FeedSettings(records="data", fields=NESTED, defaults=Defaults(type="forward"), price_scale=0.01),
        [{"at": "1800000000", "data": [BOOK, BOOK | {"bids": []}]}],
    ),
}
TOPICS = ["md/UG/book", "md/UG/book", "md/UG/book", "", "md", "md//", "md/\x1b", "md/" + "x" * 300]


def fuzz(seed):
    """Yields what became of each input, for ever."""
    random = Random(seed)
    decoders = {name: Decoder(feed, clock=lambda: vendors.T0 * 10**6) for name, (feed, _) in FEEDS.items()}
    decoders["deribit"].configure([Book("lots", {"BTC": Asset(max=1e6)}, multiplier=0.1)])
    while True:
        name = random.choice(list(FEEDS))
        examples = FEEDS[name if random.random() < 0.9 else random.choice(list(FEEDS))][1]
        payload = spoil_json(random, random.choice(examples))
        if random.random() < 0.4:
            payload = spoil_bytes(random, payload)
        if random.random() < 0.001:
            decoders[name].reset()
        try:
            yield name, _outcome(decoders[name], payload, random.choice(TOPICS))
        except Exception as error:
            error.add_note(f"seed {seed}, feed {name}, payload {payload[:2000]!r}")
            raise


def _outcome(decoder, payload, topic):
    faults = []
    try:
        quotes = list(decoder.decode(payload, topic, lambda fault, _: faults.append(fault)))
    except InputError as error:
        quotes, faults = [], [error]
    assert list(decode_quotes(encode_quotes(quotes))) == quotes, "a quote that is not valid came out"
    for cause in map(str, faults):
        assert 0 < len(cause) <= 300 and cause.isprintable(), f"a refusal is not fit to log: {cause[:400]!r}"
    if faults:
        return "in part" if quotes else "refused"
    return "accepted" if quotes else "no quote"


def main(fuzz):
    parser = argparse.ArgumentParser()
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**6))
    args = parser.parse_args()
    deadline = time.monotonic() + args.seconds
    counts = Counter(itertools.takewhile(lambda _: time.monotonic() < deadline, fuzz(args.seed)))
    for (name, outcome), count in sorted(counts.items()):
        print(f"{name:10}{outcome:20}{count:12,}")
    print(f"{counts.total():,} inputs in {args.seconds:g} s from seed {args.seed}: no error but InputError")


if __name__ == "__main__":
    main(fuzz)
