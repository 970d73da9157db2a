"""How lately a book's chains have ticked, and so which of them can be believed."""

from collections.abc import Mapping
from datetime import date
from typing import Literal

from msgspec import Struct

from basketwatch.market.times import SECOND

LONGEST_PAUSE = 15 * SECOND
STALE_REMEMBERED = 60 * SECOND

ChainKey = tuple[date | None, str]
"""An expiry and an underlying. A spot has no expiry."""

ChainStatus = Literal["live", "quiet", "silent", "stale"]
"""A quiet chain has paused, but its quotes still count. Those of a silent one have been dropped for their
age, and those of a stale one are too old already when they arrive."""


class ChainActivity(Struct, frozen=True, gc=False):
    status: ChainStatus
    age: int | None
    """Of its newest quote; None if that is unknown, as of a retained message without a `ts`."""


def pause_of(lifetime: int | None) -> int:
    """How long a feed may pause before that is worth a word: well before its quotes are dropped."""
    return LONGEST_PAUSE if lifetime is None else min(lifetime // 2, LONGEST_PAUSE)


def chain_activity(
    ticks: Mapping[ChainKey, int], came_stale: Mapping[ChainKey, int], lifetime: int | None, now: int
) -> dict[ChainKey, ChainActivity]:
    """`ticks` has the time from which each chain's newest quote ages, or a negative one if it is unknown."""
    pause, chains = pause_of(lifetime), {}
    for chain, tick in ticks.items():
        age = None if tick < 0 else max(now - tick, 0)
        status: ChainStatus
        if age is not None and (lifetime is None or age <= lifetime):
            status = "live" if age <= pause else "quiet"
        else:
            status = "stale" if now - came_stale.get(chain, 0) <= STALE_REMEMBERED else "silent"
        chains[chain] = ChainActivity(status, age)
    return chains
