"""A small index that rises from one fair state to another, with a malformed quote on the way."""

import numpy as np

BOOK = """
[[book]]
name = "move"
assets = { A = { max = 400 }, B = { max = 400 } }
baskets.AB = { A = 0.5, B = 0.5 }
targets = [{ underlying = "AB" }]
"""


def _state(level):
    """The two assets end at the same price, so the index's calls are at their upper bounds."""
    endings = level * np.linspace(80, 120, 41)
    fair = {strike: float(np.maximum(endings - strike, 0).mean()) for strike in (90, 95, 100, 105, 110)}
    return [
        {
            "underlying": name,
            "type": "call",
            "strike": k,
            "bid": round(p - 0.02, 2),
            "ask": round(p + 0.02, 2),
        }
        for name in ("A", "B", "AB")
        for k, p in fair.items()
    ]


STATES = _state(1.0), _state(1.02)


def spoiled_move(bid, ts):
    """The first state; an array that moves the assets, with this bid on A's 100 call; the index's move."""
    assets = [q | {"bid": bid} if (q["underlying"], q["strike"]) == ("A", 100) else q for q in STATES[1][:10]]
    messages = STATES[0], assets, STATES[1][10:]
    return [[quote | {"ts": ts + step} for quote in message] for step, message in enumerate(messages)]
