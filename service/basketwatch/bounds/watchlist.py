"""The goals that one part of a route works on, and whose turn it is."""

from bisect import bisect_left
from collections.abc import Collection
from typing import Protocol

import numpy as np

from basketwatch.bounds.hedge import Goal, Hedge
from basketwatch.bounds.space import Floats, Ints


class Watchlist:
    """A goal's **index** is its position here. Its **place** is its position in the route's arrays."""

    def __init__(self) -> None:
        self.goals: list[Goal] = []
        self.indices: dict[Goal, int] = {}
        self.places: Ints = np.empty(0, np.intp)

    def watch(self, goals: dict[int, Goal]) -> None:
        """Add goals, given by their places."""
        self.indices.update((goal, index) for index, goal in enumerate(goals.values(), len(self.goals)))
        self.goals += goals.values()
        self.places = np.append(self.places, np.array([*goals], np.intp))

    def next_in_turn(self, indices: list[int], turn: int, urgent: Collection[Goal]) -> int:
        """The first of these from `turn` on, going round; of the urgent ones alone, if there are any."""
        indices = [index for index in indices if urgent and self.goals[index] in urgent] or indices
        return indices[bisect_left(indices, turn) % len(indices)]


class Tightened(Protocol):
    """A watchlist with a floor under each of its goals."""

    indices: dict[Goal, int]
    places: Ints

    @property
    def outer(self) -> Floats: ...

    def hedge(self, goal: Goal) -> Hedge:
        """The proof of its value in `outer`."""
