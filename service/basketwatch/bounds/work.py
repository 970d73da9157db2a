"""What one expiry's solvers share: the totals of what they did, and how much time they have."""

from collections import Counter
from dataclasses import dataclass, field

from basketwatch.bounds.budget import Budget


@dataclass
class Totals:
    master_solves: int = 0
    """LPs that HiGHS ran."""
    solves_skipped: int = 0
    """LPs that a quote was shown not to need."""
    simplex_iterations: int = 0
    columns_generated: int = 0
    columns_pruned: int = 0
    pricing_calls: Counter[str] = field(default_factory=Counter)
    """By method: "vertices", "forest", "search" or "milp"."""
    faults: list[str] = field(default_factory=list)
    """Failures, each of which was met with a cold start or by withholding an alert."""

    def add(self, other: "Totals") -> None:
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)

    def take(self) -> "Totals":
        """They start again from nothing."""
        taken = Totals()
        for name, value in vars(Totals()).items():
            setattr(taken, name, getattr(self, name))
            setattr(self, name, value)
        return taken


@dataclass
class Work(Totals):
    budget: Budget = field(default_factory=Budget)
    """Of the tightening that is under way. Each step charges its cost to this."""
    live: bool = False
    """Whether quotes wait for each step."""
