"""The cash-settled index options whose terms their root alone tells.

A root that is also a listed stock or fund, as DAX and BTC are, must stay out: its options are American.
"""

import re
from typing import NamedTuple

from basketwatch.market.book import Exercise


class IndexRoot(NamedTuple):
    exercise: Exercise
    us_multiplier: float | None = None
    """None outside the US, where exchanges revise their lots."""


_US = "SPX SPXW SPXPM SPXQ XSP NDX NDXP XND NQX MNX RUT RUTW MRUT VIX VIXW DJX DJXW XEO MXEA MXEF MXUSA"
_ELSEWHERE = "NIFTY BANKNIFTY FINNIFTY MIDCPNIFTY NIFTYNXT50 SENSEX BANKEX ODAX OESX ESTX50 SX5E N225 NK225"
_ROOTS = {
    **dict.fromkeys(_US.split(), IndexRoot("european", 100)),
    **dict.fromkeys(_ELSEWHERE.split(), IndexRoot("european")),
    "OEX": IndexRoot("american", 100),
    "NANOS": IndexRoot("european", 1),
}
_INDEX_MARKS = re.compile(r"^(?:[$^._]|I:)|\.X$| INDEX$")


def index_root(name: str) -> IndexRoot | None:
    """Vendors mark an index as in ^SPX, $SPX.X and I:SPX."""
    return _ROOTS.get(_INDEX_MARKS.sub("", name.upper()))
