"""Messages in vendors' shapes, with made-up numbers."""

T0 = 1_800_000_000_000  # in ms: 15 January 2027


def ticker(name="BTC-25JUN27-80000-C", bid=0.05, ask=0.06, index=70_000.0, ts=T0, **extra):
    data = {
        "instrument_name": name,
        "timestamp": ts,
        "index_price": index,
        "underlying_price": 71_500.0,
        "best_bid_price": bid,
        "best_bid_amount": 3.0 if bid else 0.0,
        "best_ask_price": ask,
        "best_ask_amount": 4.0 if ask else 0.0,
        "stats": {"volume": None},
    }
    params = {"channel": f"ticker.{name}.raw", "data": data | extra}
    return {"jsonrpc": "2.0", "method": "subscription", "params": params}


def summary(*rows):
    """Rows of name, bid, ask, index and time."""
    keys = ("instrument_name", "bid_price", "ask_price", "estimated_delivery_price", "creation_timestamp")
    return {"jsonrpc": "2.0", "result": [dict(zip(keys, row, strict=True)) for row in rows]}


def deribit_trade(name="BTC-25JUN27-80000-C"):
    trade = {"instrument_name": name, "price": 0.055, "amount": 1.0, "index_price": 70_000.0, "timestamp": T0}
    return {"jsonrpc": "2.0", "method": "subscription", "params": {"channel": "trades", "data": [trade]}}


def polygon_quote(symbol="O:XYZ270618P00072500", **changes):
    return {"ev": "Q", "sym": symbol, "bp": 1.5, "ap": 1.6, "bs": 7, "as": 9, "t": T0} | changes


def polygon_trade(symbol="O:XYZ270618P00072500"):
    return {"ev": "T", "sym": symbol, "p": 1.55, "s": 2, "t": T0}
