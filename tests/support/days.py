"""A generated day of one stock's options, minute by minute, as a table."""

import gzip
from datetime import date, timedelta

import numpy as np


def write_day(path, minutes=211, expiries=12, strikes=54, seed=0):
    """Gzipped, with sizes, and with no bid far from the money. The defaults give about 274,000 rows."""
    random = np.random.default_rng(seed)
    levels = 750 * np.exp(random.normal(0, 3e-4, minutes).cumsum())
    grid = 750 + 10 * (np.arange(strikes) - strikes // 2)
    lines = ["underlying,expiry,type,strike,bid,ask,bid_size,ask_size,ts\n"]
    for minute, level in enumerate(levels):
        ts = f"2027-01-05T{14 + (31 + minute) // 60}:{(31 + minute) % 60:02d}:00Z"
        for weeks in range(1, expiries + 1):
            expiry, width = date(2027, 1, 1) + timedelta(weeks=weeks), 12 * weeks**0.5
            for kind, sign in ("call", 1), ("put", -1):
                fair = width * np.logaddexp(0, sign * (level - grid) / width)  # a logistic ending
                bids, asks = np.floor(20 * fair - 1) / 20, np.ceil(20 * fair + 1) / 20
                sizes = random.integers(1, 200, (strikes, 2)).tolist()
                for strike, bid, ask, (bid_size, ask_size) in zip(grid, bids, asks, sizes, strict=True):
                    sides = f"{bid:g},{ask:g},{bid_size}" if bid > 0 else f",{ask:g},0"
                    lines.append(f"XYZ,{expiry},{kind},{strike},{sides},{ask_size},{ts}\n")
    path.write_bytes(gzip.compress("".join(lines).encode(), compresslevel=6))
    return path
