"""The sparse LP on several underlyings at once. Its duals are hedges, but its solutions prove nothing."""

from collections.abc import Iterable, Mapping

import numpy as np

from basketwatch.bounds.budget import Task
from basketwatch.bounds.conflicts import LEAST_PENALTY
from basketwatch.bounds.curves.coupling import Distribution
from basketwatch.bounds.curves.curve_rows import CurveRows, mass_column
from basketwatch.bounds.hedge import Goal
from basketwatch.bounds.highs import Lp
from basketwatch.bounds.links.cuts import Cuts, Link, share_knots
from basketwatch.bounds.links.linked_hedge import LinkedHedge
from basketwatch.bounds.links.relations import relations_among
from basketwatch.bounds.references import CASH, References, holdings_of, sides_where
from basketwatch.bounds.space import Floats, Ints
from basketwatch.bounds.tolerances import IMPROVEMENT, TOLERANCE, UNITS
from basketwatch.bounds.work import Work
from basketwatch.market.book import Book
from basketwatch.market.contract import Contract, QuoteSide

PIVOTS_PER_STEP = 1_000
MAX_ROUNDS = 300
ROUNDS_AFTER_A_MISS = 8
"""The first miss is a proof already. The least total miss can take hundreds of rounds."""
SPARE_CUT_ENTRIES = 20_000
"""Past this many, and five for each knot, the model starts again without its cuts."""
LEANING = 1e-2
LEANING_FOR_A_GOAL = 1e-3
ASSET_PENALTY = 10.0
"""Of missing an asset's quote, beside a basket's."""


class LinkedLp:
    """`references` has some baskets and all their assets, each on its own axis.

    Their owners keep them up with the quotes, and each question starts from them as they then are.
    """

    def __init__(self, book: Book, references: Mapping[str, References], work: Work) -> None:
        self.references, self._work = references, work
        self._baskets = [name for name in references if name in book.baskets]
        self._relations = relations_among(book, self._baskets)
        self._least_mass = next(iter(references.values())).least_mass
        self._targets: dict[str, set[float]] = {}
        self._start()

    def _start(self) -> None:
        self._lp = Lp(self._work, PIVOTS_PER_STEP, may_give_way=True)
        self._mass = mass_column(self._lp, self._least_mass)
        self._curves = {name: CurveRows(r, self._lp, self._mass) for name, r in self.references.items()}
        self._loaded = dict.fromkeys(self._curves, -1)
        self._elastic = list(self._baskets)
        self._cuts: list[Cuts] = []
        self._links: dict[int, Link] = {}
        """By row: the relations' forwards, and then the cuts."""
        self._entries = 0
        self._values = self._eased = np.empty(0)
        """By column, the last solution; and by slack, the misses that were taken for rounding."""
        self._fitting: Floats | None = None
        """By row, the values of a solution that missed no quote and broke no cut."""

    @property
    def is_exact(self) -> bool:
        """Whether its solutions are distributions after all, as every basket is a multiple of one asset."""
        return all(len(relation) == 2 for relation in self._relations)

    def watch(self, targets: Iterable[Contract]) -> None:
        for name, _, strike in targets:
            self._targets.setdefault(name, set()).add(strike or 0.0)
            self._loaded[name] = -1

    def least(self, goal: Goal) -> Task[LinkedHedge | None]:
        """The best hedge of a goal whose target is watched; None if no curves fit the quotes."""
        yield from self._load()
        curve = self._curves[goal.target.underlying]
        terms, _ = curve.price_of(goal.target)
        slacks = self._slacks()
        self._lp.limit_columns(slacks, 0.0, self._eased if len(self._eased) == len(slacks) else 0.0)
        columns, costs = np.array([*terms], np.intp), goal.sign * np.array([*terms.values()])
        self._fitting = None
        self._aim(columns, costs, LEANING_FOR_A_GOAL)
        for rounds in range(MAX_ROUNDS, -1, -1):
            if not (yield from self._solve()):
                return None
            if not (rounds and self._add(self._broken())):
                break
        fitting = self._values
        self._aim(columns, costs, 0.0)
        for rounds in range(MAX_ROUNDS, -1, -1):
            yield from self._solve(feasible=True)
            as_good = (self._values - fitting)[columns] @ costs > -IMPROVEMENT * UNITS
            if as_good or not (rounds and self._add(self._broken())):
                break
        self._values = fitting
        return self._hedge(curve.scale, goal)

    def arbitrage(self) -> Task[tuple[list[QuoteSide], LinkedHedge] | None]:
        """Phase I: the sides that it misses, the worst first, and the best trade on a unit of each."""
        if (yield from self._load()):
            return None
        self._fitting, patience, aimed = None, ROUNDS_AFTER_A_MISS, None
        for rounds in range(MAX_ROUNDS, -1, -1):
            leaning = self._entries > 0 and patience == ROUNDS_AFTER_A_MISS
            if aimed != (leaning, len(self._elastic)):
                scale, aimed = self._aim_at_misses(leaning=leaning), (leaning, len(self._elastic))
            if not (yield from self._solve(feasible=len(self._elastic) == len(self._curves))):
                self._elastic = list(self._curves)  # the assets' own quotes disagree about the rate
                continue
            missed, cuts = self._missed(), self._broken()
            patience -= bool(missed)
            if missed and not leaning and not (cuts and patience > 0 and rounds):
                return missed, self._hedge(scale, None)
            if not self._add(cuts) and not missed:
                self._fitting = np.array(self._lp.highs.getSolution().row_value)
                self._eased = self._values[self._slacks()].clip(0)
                break
        return None

    @property
    def fits(self) -> bool:
        """Whether the last Phase I ended on curves that fit."""
        return self._fitting is not None

    def value(self, goal: Goal) -> float:
        """In the last solution. No hedge of the goal from this LP is worth more."""
        curve = self._curves[goal.target.underlying]
        terms, constant = curve.price_of(goal.target)
        return goal.sign * (float(self._values[[*terms]] @ [*terms.values()]) / curve.scale + constant)

    def marginal(self, underlying: str) -> Distribution:
        """In the last solution."""
        return self._curves[underlying].distribution(self._values)

    def _load(self) -> Task[bool]:
        """Take in the quotes. Says whether the last solution is known to fit them."""
        if self._entries > SPARE_CUT_ENTRIES + 5 * len(self._values):
            self._start()
        rows, grown = self._lp.rows, not self._cuts
        for count, (name, curve) in enumerate(self._curves.items(), 1):
            if self._loaded[name] < 0:  # building 500 curves at once would keep quotes waiting
                curve.extend(self._targets.get(name, ()))
                if not count % 16:
                    self._lp.hand_over()
                    yield
        moved = [name for name, seen in self._loaded.items() if seen != self.references[name].version]
        for name in moved:
            self._curves[name].extend(self._targets.get(name, ()))
        if grown := grown or self._lp.rows > rows:
            self._lay_out()
        changes = []
        for name in moved:
            changes += self._curves[name].load(self.references[name].limits)
            self._loaded[name] = self.references[name].version
        if grown or (fitting := self._fitting) is None:
            return False
        return all(least - TOLERANCE <= fitting.item(row) <= most + TOLERANCE for row, least, most in changes)

    def _lay_out(self) -> None:
        share_knots(self._relations, self._curves)
        self._cuts = [Cuts([(self._curves[n], a) for n, a in r.items()]) for r in self._relations]
        areas = {name: curve.areas() for name, curve in self._curves.items()}
        self._areas = (
            np.concatenate([columns for columns, _ in areas.values()]),
            np.concatenate(
                [area * (1 if name in self._baskets else -1) for name, (_, area) in areas.items()]
            ),
        )
        for cuts in self._cuts[: 0 if self._links else len(self._baskets)]:
            self._link(cuts.forwards(), equal=True)

    def _aim(self, columns: Ints, costs: Floats, leaning: float) -> None:
        """Of all the curves that are best, those with dear assets and cheap baskets break the fewest cuts.

        `leaning` that way saves most of the rounds. The duals are a hedge only once it is 0 again.
        """
        objective = np.zeros(self._lp.columns)
        objective[self._areas[0]] = self._areas[1] * leaning / len(self._curves)
        objective[columns] += costs
        self._lp.set_objective(objective.nonzero()[0], objective[objective != 0])

    def _aim_at_misses(self, *, leaning: bool) -> float:
        """Returns the scale of the objective."""
        scale: float = min(self._curves[name].scale for name in self._baskets or self._curves)
        costs = [np.empty(0)]
        for name in self._elastic:
            curve = self._curves[name]
            curve.add_slacks()
            penalty = max(scale / curve.scale, LEAST_PENALTY) * (
                1.0 if name in self._baskets else ASSET_PENALTY
            )
            costs.append(penalty * curve.references.tie_breaks[1 : len(curve.rows)].ravel())
        self._lp.limit_columns(self._slacks(), 0.0, np.inf)
        self._aim(self._slacks(), np.concatenate(costs), LEANING * leaning)
        return scale

    def _slacks(self) -> Ints:
        return np.concatenate([np.empty(0, np.intp), *(self._curves[name].slacks for name in self._elastic)])

    def _solve(self, *, feasible: bool = False) -> Task[bool]:
        while True:
            yield
            status = self._lp.run(feasible=feasible)
            self._work.budget.steps -= 1 + self._lp.rows / 1_000 + self._lp.pivots / 20
            if status != "unfinished":
                self._values = np.array(self._lp.highs.getSolution().col_value)
                return status == "optimal"

    def _broken(self) -> list[Link]:
        mass = 1.0 if self._mass is None else self._values.item(self._mass) / UNITS
        return [cut for cuts in self._cuts for cut in cuts.broken(self._values, mass)]

    def _add(self, cuts: list[Link]) -> bool:
        for cut in cuts:
            self._link(cut)
            self._entries += len(cut.columns)
        return bool(cuts)

    def _link(self, link: Link, *, equal: bool = False) -> None:
        self._links[link.add_to(self._lp, self._mass, equal=equal)] = link

    def _missed(self) -> list[QuoteSide]:
        missed: dict[QuoteSide, float] = {}
        for name in self._elastic:
            curve = self._curves[name]
            misses, references = curve.misses(self._values), curve.references
            for side in sides_where(misses > references.negligible[: len(misses)]):
                missed[references.quote_side(side)] = misses.item(side) / curve.scale
        return sorted(missed, key=lambda side: -missed[side])

    def _hedge(self, scale: float, goal: Goal | None) -> LinkedHedge:
        """The duals as quantities. The links' duals split what is left of the goal among the underlyings,
        and each one's least value is cash. So the hedge holds however exact the duals are.
        """
        duals = np.array([*self._lp.highs.getSolution().row_dual, 0.0])
        linked, cash, hedge = np.zeros(len(self._values)), 0.0, {}
        for place, (row, link) in enumerate(self._links.items()):
            if (dual := duals.item(row) / scale) > 0 or (dual and place < len(self._baskets)):
                linked[link.columns] += dual * link.values
                cash -= dual * link.constant
        for name, curve in self._curves.items():
            knots, quantities = np.array(curve.knots), curve.quantities(duals, scale)
            slopes = linked[curve.knot_columns].cumsum()[:-1] * curve.scale
            of_links = np.concatenate([[0.0], slopes * np.diff(knots)]).cumsum()
            own_goal = goal if goal is not None and goal.target.underlying == name else None
            cash += float((curve.residual(own_goal, quantities) - of_links).min())
            if quantities.any():
                hedge[name] = holdings_of(quantities, 0.0)
                del hedge[name][CASH]
        return LinkedHedge(cash, hedge)
