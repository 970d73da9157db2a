"""Every tolerance, from the finest up. Each is a fraction of a span, the width of an underlying's range.

None of them enters a proof: a hedge's cash is a floor of its payoff, however its quantities were found.
"""

UNITS = 100.0
"""What a span, and a probability of 1, measure in every LP. HiGHS's tolerances are absolute."""

FIT = 1e-11
"""How far an expected payoff may miss a quote."""
TOLERANCE = FIT * UNITS
"""The same in an LP's units, for HiGHS."""
IMPROVEMENT = 2 * FIT
"""The least reduced cost that makes a column. Any less and HiGHS might not let it in."""
ROUNDING = 1e-11
"""A loss, beside the size of a payoff, that is only the rounding of its parts."""
DUST = 3e-10
"""A position this small beside the one that it hedges is dropped, before pricing."""


def sharpness(span: float) -> float:
    """A gap this small needs no more work."""
    return min(2e-10 * span, 2e-7)


def rounding(span: float) -> float:
    """The greatest edge that is no arbitrage: 1e-6, unless prices are tiny or huge."""
    return max(1e-9 * span, min(1e-6, 1e-7 * span))
