"""What a careful user of highspy would write: warm LPs whose row limits follow the quotes."""

import highspy
import numpy as np
from scipy import sparse

from tests.support.oracle import pays, vertices


def _warm_lp(costs, matrix, least, most):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    matrix = sparse.csr_array(matrix)
    highs.addVars(len(costs), np.zeros(len(costs)), np.full(len(costs), np.inf))
    highs.changeColsCost(len(costs), np.arange(len(costs)), costs)
    highs.addRows(len(least), least, most, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    highs.run()
    return highs


def _limits(quote):
    return -np.inf if quote.bid is None else quote.bid, np.inf if quote.ask is None else quote.ask


class AllVertices:
    """One LP for each bound, over all the vertices of that bound's own arrangement."""

    def __init__(self, book, snapshot, targets):
        self._rows = {quote.contract: row for row, quote in enumerate(snapshot)}
        least, most = np.array([*map(_limits, snapshot), (1, 1)]).T
        self._lps = []
        for target in targets:
            points = vertices(book, [*snapshot, target])
            matrix = np.array([*(pays(book, quote, points) for quote in snapshot), np.ones(len(points))])
            for sign in (1, -1):
                self._lps.append((sign, _warm_lp(sign * pays(book, target, points), matrix, least, most)))

    def bounds(self, quote):
        """The lower and upper bound of each target, after one quote."""
        row, limits, values = self._rows[quote.contract], _limits(quote), []
        for sign, highs in self._lps:
            highs.changeRowBounds(row, *limits)
            highs.run()
            values.append(sign * highs.getObjectiveValue())
        return values


class SplitMarginals:
    """One LP for the upper bound of one index call.

    Each asset's marginal is split into the mass on which the call is exercised and the rest, and all
    assets agree on how much that is.
    """

    def __init__(self, book, snapshot, target):
        self._rows, blocks, shares, costs, limits = {}, [], [], [], []
        for asset, weight in book.weights(target.underlying).items():
            quotes = [quote for quote in snapshot if quote.underlying == asset]
            ends = book.assets[asset]
            grid = np.unique([ends.min, ends.max, *(quote.strike for quote in quotes if quote.strike)])
            payoffs = [[quote.contract.payoff(price) for price in grid] for quote in quotes]
            blocks.append(np.tile([*payoffs, np.ones(len(grid))], 2))
            shares.append([np.repeat([1.0, 0.0], len(grid))])
            costs += [-weight * grid, np.zeros(len(grid))]
            self._rows |= {quote.contract: row for row, quote in enumerate(quotes, len(limits))}
            limits += [*map(_limits, quotes), (1, 1)]
        matrix = sparse.block_array(
            [[sparse.block_diag(blocks), None], [sparse.block_diag(shares), -np.ones((len(shares), 1))]]
        )
        least, most = np.array(limits + [(0, 0)] * len(shares)).T
        self._highs = _warm_lp(np.concatenate([*costs, [target.strike]]), matrix, least, most)

    def bounds(self, quote):
        if (row := self._rows.get(quote.contract)) is not None:
            self._highs.changeRowBounds(row, *_limits(quote))
            self._highs.run()
        return [-self._highs.getObjectiveValue()]


def _call_curve(strikes, top):
    """Rows that make a distribution of the call prices at these knots, with its mass as one more column."""
    knots = np.unique([0.0, top, *strikes])
    widths, count = np.diff(knots), len(knots)
    slopes = sparse.diags_array([-1 / widths, 1 / widths], offsets=[0, 1], shape=(count - 1, count)).tocsr()
    convex = sparse.vstack([slopes[[0]], slopes[1:] - slopes[:-1]])
    return knots, sparse.hstack([convex, sparse.eye_array(count - 1, 1)])


class ChainLp:
    """One sparse LP in a chain's call prices, whose objective changes from bound to bound."""

    def __init__(self, targets, greatest_factor, least_factor, top):
        knots, convex = _call_curve([target["strike"] for target in targets], top)
        self._knots, count = {strike: place for place, strike in enumerate(knots.tolist())}, len(knots)
        prices = sparse.lil_array((len(targets) + 2, count + 1))
        for row, target in enumerate(targets):
            columns, weights = self._price(target)
            prices[row, columns] = weights
        prices[-2, count - 1] = prices[-1, count] = 1
        limits = [(0, np.inf)] * (count - 1)
        limits += [(t["bid"] or -np.inf, np.inf if t["ask"] is None else t["ask"]) for t in targets]
        least, most = np.array([*limits, (0, 0), (least_factor, greatest_factor)]).T
        self._highs = _warm_lp(np.zeros(count + 1), sparse.vstack([convex, prices]), least, most)

    def _price(self, target):
        strike, knots = target["strike"], self._knots
        if target["type"] == "call":
            return [knots[strike]], np.ones(1)
        return [knots[strike], 0, len(knots)], np.array([1.0, -1.0, strike])

    def bound(self, target, side):
        (columns, weights), sign = self._price(target), 1 if side == "lower" else -1
        self._highs.changeColsCost(len(columns), np.array(columns), sign * weights)
        self._highs.run()
        value = sign * self._highs.getObjectiveValue()
        self._highs.changeColsCost(len(columns), np.array(columns), 0 * weights)
        return value


def best_trade_lp(quotes, factor):
    """The most that a chain's displayed sizes take in: the least that they must be missed by, by duality."""
    knots, convex = _call_curve([quote.strike for quote in quotes], 1e3 * max(q.strike for q in quotes))
    count, rows = len(knots), np.arange(len(quotes))
    strikes, puts = np.array([(quote.strike, quote.type == "put") for quote in quotes]).T
    prices = sparse.coo_array(
        (
            np.concatenate([np.ones(len(rows)), -puts, puts * strikes]),
            (np.tile(rows, 3), np.concatenate([knots.searchsorted(strikes), 0 * rows, 0 * rows + count])),
        )
    )
    misses, ends = sparse.eye_array(len(rows)), sparse.eye_array(2, count + 1, k=count - 1)
    matrix = sparse.block_array([[convex, None, None], [prices, misses, -misses], [ends, None, None]])
    least, most = np.array([(0, np.inf)] * (count - 1) + [*map(_limits, quotes), (0, 0), (factor, factor)]).T
    sizes = [quote.bid_size or 0 for quote in quotes] + [quote.ask_size for quote in quotes]
    return _warm_lp(np.append(np.zeros(count + 1), sizes), matrix, least, most).getObjectiveValue()
