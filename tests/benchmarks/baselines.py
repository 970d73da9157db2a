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
