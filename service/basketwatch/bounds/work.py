"""What the solvers did."""

from collections import Counter
from dataclasses import dataclass, field, replace


@dataclass
class Work:
    """Running totals, shared by everything that solves for one book."""

    master_solves: int = 0
    """LPs that HiGHS ran."""
    solves_skipped: int = 0
    """LPs that a quote was shown not to need."""
    simplex_iterations: int = 0
    columns_generated: int = 0
    columns_pruned: int = 0
    pricing_calls: Counter[str] = field(default_factory=Counter)
    """By method: "vertices", "search" or "milp"."""
    faults: list[str] = field(default_factory=list)
    """Failures, each of which was met with a cold start or by withholding an alert."""

    def take(self) -> "Work":
        """The totals so far. They start again from nothing."""
        taken = replace(self)
        for name, value in vars(Work()).items():
            setattr(self, name, value)
        return taken
