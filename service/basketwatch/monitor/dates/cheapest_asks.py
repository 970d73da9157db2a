"""The American asks that are worth buying for one expiry: its own, and those of later ones.

An ask is left out if a mix of others, and some cash, pays as much for no more. What stays is the lower hull
of the calls and that of the puts. A put is written with its strike negated, so that both fall to the right.

The live screen compiles this loop. A snapshot calls it as it stands, and so need not load Numba.
"""

import numpy as np

from basketwatch.bounds.space import Floats

IS_PUT, STRIKE, SLOT, PRICE, IS_LATER = range(5)
"""The columns of a hull. A chain's own options have the first three, and both are sorted by the first two."""
NO_ASKS = np.empty((0, 5))


def cheapest_asks(
    own: Floats, later: Floats, shown: Floats, before: Floats, hull: Floats
) -> tuple[int, bool, bool]:
    """Writes the `hull` of `own`, at the table's prices, and of the next expiry's hull.

    Returns its size, whether it differs from the one `before`, and whether its later asks do.
    """
    size = first = mine = theirs = 0
    while mine < len(own) or theirs < len(later):
        is_later = mine == len(own) or (
            theirs < len(later)
            and (later[theirs, IS_PUT], later[theirs, STRIKE]) < (own[mine, IS_PUT], own[mine, STRIKE])
        )
        source, row = (later, theirs) if is_later else (own, mine)
        mine, theirs = mine + (not is_later), theirs + is_later
        strike, price = source[row, STRIKE], shown[2 * int(source[row, SLOT]) + 1]
        if size and source[row, IS_PUT] != hull[size - 1, IS_PUT]:
            first = size
        if np.isnan(price) or (size > first and price >= hull[size - 1, PRICE]):
            continue
        while size > first:
            slope = -1.0  # of the edge that leads to the last corner. Cash is as good as any steeper one.
            if size > first + 1:
                slope = hull[size - 1, PRICE] - hull[size - 2, PRICE]
                slope /= hull[size - 1, STRIKE] - hull[size - 2, STRIKE]
            if price - hull[size - 1, PRICE] > slope * (strike - hull[size - 1, STRIKE]):
                break
            size -= 1
        hull[size, IS_PUT], hull[size, SLOT] = source[row, IS_PUT], source[row, SLOT]
        hull[size, STRIKE], hull[size, PRICE], hull[size, IS_LATER] = strike, price, is_later
        size += 1
    differs, later_differ, old = size != len(before), False, 0
    for new in range(size):
        differs = differs or (hull[new, SLOT], hull[new, PRICE]) != (before[new, SLOT], before[new, PRICE])
        if hull[new, IS_LATER]:
            while old < len(before) and not before[old, IS_LATER]:
                old += 1
            later_differ = (
                later_differ
                or old == len(before)
                or (hull[new, SLOT], hull[new, PRICE]) != (before[old, SLOT], before[old, PRICE])
            )
            old = min(old + 1, len(before))
    for rest in range(old, len(before)):
        later_differ = later_differ or before[rest, IS_LATER] > 0
    return size, differs, later_differ
