"""Deribit's public JSON-RPC, with its limits."""

import math
import time
from datetime import UTC, datetime

from tests.support import vendors
from tests.support.loopback_venue import LoopbackVenue, days_ahead, fair_price
from tests.support.running import now_ms

_LEAST_GAPS = {"public/get_instruments": 1.0, "public/subscribe": 0.3}
_MOST_CHANNELS = 250


def notice(channel, data):
    return {"jsonrpc": "2.0", "method": "subscription", "params": {"channel": channel, "data": data}}


class LoopbackDeribit(LoopbackVenue):
    name = "deribit"

    def __init__(self):
        super().__init__()
        self.instruments, self.tickers, self.indexes = {}, {}, {}
        self.status = {"locked": "false"}
        self.withheld = set()
        """Symbols to which a subscription is not granted."""
        self.errors = {}
        """By method."""
        self._last_calls = {}

    def list_chain(self, root="BTC", price=70_000, strikes=range(60_000, 80_001, 5_000), days=30, lot=0.1):
        """Fairly priced. Returns the symbols, a call and a put for each strike."""
        expiry, in_coin = days_ahead(days), "_" not in root
        self.indexes[f"{root.lower()}_usd" if in_coin else root.lower()] = price
        settles = datetime(expiry.year, expiry.month, expiry.day, 8, tzinfo=UTC)
        symbols = []
        for strike in strikes:
            for kind in "CP":
                symbol = f"{root}-{expiry.day}{expiry:%b%y}-{strike}-{kind}".upper()
                self.instruments[symbol] = {
                    "instrument_name": symbol,
                    "kind": "option",
                    "is_active": True,
                    "contract_size": max(lot, 1.0),
                    "min_trade_amount": lot,
                    "taker_commission": 0.0003,
                    "expiration_timestamp": int(settles.timestamp() * 1000),
                }
                ticks = fair_price(kind, strike, price, expiry, 0.5) / price * 2_000
                unit = 0.0005 if in_coin else 0.0005 * price
                bid, ask = (round(n * unit, 6) for n in (max(math.floor(ticks) - 1, 0), math.ceil(ticks) + 1))
                self.tickers[symbol] = vendors.ticker(symbol, bid, ask, price, state="open")["params"]["data"]
                self.tickers[symbol] |= {"best_bid_amount": 30 * lot * bool(bid), "best_ask_amount": 40 * lot}
                symbols.append(symbol)
        return symbols

    def tick(self, symbol, **changes):
        self.tickers[symbol] |= changes
        self.send(self._ticker(symbol), about=symbol)

    def calls(self, method):
        return [request["params"] for request in self.requests if request["method"] == f"public/{method}"]

    async def answer(self, client, request):
        method, params = request["method"], request["params"]

        async def reply(**keys):
            await client.send({"jsonrpc": "2.0", "id": request["id"], **keys})

        last, self._last_calls[method] = self._last_calls.get(method, -math.inf), time.monotonic()
        if time.monotonic() - last < _LEAST_GAPS.get(method, 0):
            self.violations.append(f"{method} too often")
            await reply(error={"code": 10028, "message": "too_many_requests"})
            await client.socket.close()
        elif len(params.get("channels", ())) > _MOST_CHANNELS:
            self.violations.append("too large a request")
            await client.send(
                {"jsonrpc": "2.0", "error": {"code": -32600, "message": "request entity too large"}}
            )
        elif method in self.errors:
            await reply(error=self.errors[method])
        elif (result := self._result(client, method.removeprefix("public/"), params)) is None:
            await reply(error={"code": -32602, "message": "Invalid params"})
        else:
            await reply(result=result)
            for symbol in map(_symbol, result) if method == "public/subscribe" else ():
                if symbol in self.tickers:
                    await client.send(self._ticker(symbol))

    def _result(self, client, method, params):
        match method:
            case "set_heartbeat":
                return "ok" if params["interval"] >= 10 else None
            case "test":
                return {"version": "1.2.26"}
            case "status":
                return self.status
            case "get_index_price" if params["index_name"] in self.indexes:
                return {"index_price": self.indexes[params["index_name"]]}
            case "get_instruments" if params["currency"] in ("BTC", "ETH", "USDC"):
                return [
                    instrument
                    for symbol, instrument in self.instruments.items()
                    if symbol.split("-")[0].endswith(params["currency"])
                    and instrument["kind"] == params["kind"]
                ]
            case "subscribe":
                known = self.instruments.keys() - self.withheld | {None}
                granted = [channel for channel in params["channels"] if _symbol(channel) in known]
                client.symbols |= set(filter(None, map(_symbol, granted)))
                return granted
            case "unsubscribe":
                client.symbols -= set(map(_symbol, params["channels"]))
                return params["channels"]
        return None

    def _ticker(self, symbol):
        return notice(f"ticker.{symbol}.100ms", self.tickers[symbol] | {"timestamp": now_ms()})


def _symbol(channel):
    return channel.split(".")[1] if channel.startswith("ticker.") else None
