"""Bounds from single-asset quotes alone, for all strikes of a basket at once."""

import numpy as np

from basketwatch.bounds.hedge import Hedge
from basketwatch.bounds.separable.ceiling import Ceiling
from basketwatch.bounds.separable.marginal import Marginals
from basketwatch.bounds.space import Floats


class Envelope:
    """The most that calls on `sign` times a basket can be worth; with sign -1, its puts.

    A call on a sum pays no more than calls on its parts whose strikes add up to its own. The cheapest
    split raises whichever part's strike saves most, so merging the ceilings' segments by slope gives the
    bound at every strike. Assets that move in lockstep attain it.
    """

    def __init__(self, weights: dict[str, float], marginals: Marginals, sign: float) -> None:
        self._slots = {asset: slot for slot, asset in enumerate(weights)}
        self._parts: list[tuple[Ceiling, float]] = [
            (marginals[asset].ceilings[sign if weight > 0 else -sign], abs(weight))
            for asset, weight in weights.items()
        ]
        self._seen: list[object] = [None] * len(weights)
        self._forwards = [0.0] * len(weights)
        self._low = sum(weight * ceiling.knots[0] for ceiling, weight in self._parts)
        self._high = sum(weight * ceiling.knots[-1] for ceiling, weight in self._parts)
        # All parts' segments, by slope.
        self._slopes, self._lengths, self._owners = np.empty(0), np.empty(0), np.empty(0, np.intp)
        self.follow(list(weights))

    def follow(self, assets: list[str]) -> bool:
        """Merge again if any of these assets' ceilings moved."""
        slots = (self._slots[asset] for asset in assets if asset in self._slots)
        moved = [slot for slot in slots if self._parts[slot][0].segments is not self._seen[slot]]
        if not moved:
            return False
        kept = self._owners != moved[0] if len(moved) == 1 else ~np.isin(self._owners, moved)
        slopes, lengths, owners = [self._slopes[kept]], [self._lengths[kept]], [self._owners[kept]]
        for slot in moved:
            ceiling, weight = self._parts[slot]
            self._seen[slot], self._forwards[slot] = ceiling.segments, weight * ceiling.forward
            slopes.append(ceiling.segments[0])
            lengths.append(weight * ceiling.segments[1])
            owners.append(np.full(len(slopes[-1]), slot))
        unsorted = np.concatenate(slopes)
        order = unsorted.argsort(kind="stable")  # merges sorted runs in linear time
        self._slopes = unsorted[order]
        self._lengths, self._owners = np.concatenate(lengths)[order], np.concatenate(owners)[order]
        self.forward = sum(self._forwards)
        # The first segment starts at the low end, where the call is the forward less the strike.
        self._knots = np.concatenate(((self._low,), self._lengths)).cumsum()
        self._prices = np.concatenate(((self.forward - self._low,), self._slopes * self._lengths)).cumsum()
        self._prices[-1] = 0.0
        return True

    def values(self, strikes: Floats) -> Floats:
        return np.asarray(np.interp(strikes, self._knots, self._prices) + np.maximum(self._low - strikes, 0))

    def hedge(self, strike: float) -> Hedge:
        """A hedge of minus the call."""
        hedge, owners = Hedge(min(strike - self._low, 0.0)), self._owners
        if strike >= self._high:
            return hedge
        taken = min(int(np.searchsorted(self._knots[1:], strike)), len(owners) - 1)
        counts = np.bincount(owners[:taken], minlength=len(self._parts)).tolist()
        splits = [ceiling.knots[count] for (ceiling, _), count in zip(self._parts, counts, strict=True)]
        rest = strike - sum(weight * split for (_, weight), split in zip(self._parts, splits, strict=True))
        if strike > self._low:
            splits[owners[taken]] += rest / self._parts[owners[taken]][1]
        for (ceiling, weight), split in zip(self._parts, splits, strict=True):
            hedge.add(ceiling.hedge(split), weight)
        return hedge

    def forward_hedge(self) -> Hedge:
        """A hedge of minus the signed basket."""
        hedge = Hedge()
        for ceiling, weight in self._parts:
            hedge.add(ceiling.forward_hedge(), weight)
        return hedge


class Index:
    """The targets on one underlying: sharp upper bounds, and Jensen's lower bounds."""

    def __init__(self, weights: dict[str, float], marginals: Marginals) -> None:
        self._envelopes = {sign: Envelope(weights, marginals, sign) for sign in (1.0, -1.0)}
        self._targets = {sign: np.empty(0, np.intp) for sign in self._envelopes}
        self._strikes = {sign: np.empty(0) for sign in self._envelopes}

    def watch(self, target: int, sign: float, strike: float) -> None:
        self._targets[sign] = np.append(self._targets[sign], target)
        self._strikes[sign] = np.append(self._strikes[sign], sign * strike)

    def write(self, outer: Floats, assets: list[str], *, everything: bool) -> None:
        """Follow these assets, and write the bounds that they moved into `outer`, by goal."""
        for sign, envelope in self._envelopes.items():
            if envelope.follow(assets) or everything:
                outer[1::2][self._targets[sign]] = -envelope.values(self._strikes[sign])
                # The greatest forward on one side is the least on the other.
                outer[::2][self._targets[-sign]] = np.maximum(-envelope.forward - self._strikes[-sign], 0)

    def hedge(self, sign: float, strike: float, *, upper: bool) -> Hedge:
        if upper:
            return self._envelopes[sign].hedge(sign * strike)
        opposite = self._envelopes[-sign]
        if -opposite.forward <= sign * strike:
            return Hedge()
        hedge = opposite.forward_hedge()
        hedge.cash -= sign * strike
        return hedge
