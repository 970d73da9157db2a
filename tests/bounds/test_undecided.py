"""A conflict among baskets ends only when a distribution refutes it. Until then it stands or is undecided."""

import numpy as np
import pytest

from basketwatch.bounds.brackets import Brackets
from basketwatch.bounds.flows import flows as flows_module
from basketwatch.bounds.flows.flows import Flows
from basketwatch.bounds.generation.joint_fit import JointFit
from basketwatch.bounds.generation.pricers import SearchPricer
from basketwatch.bounds.hedge import Goal
from basketwatch.bounds.references import References
from basketwatch.bounds.space import Space
from basketwatch.bounds.work import Work
from basketwatch.market.contract import Contract
from tests.support.markets import spread_market

CHAIN = [(0, 1), (1, 2), (2, 3), (3, 4)]


@pytest.fixture(autouse=True)
def flows_on_any_book(monkeypatch):
    monkeypatch.setattr(flows_module, "FEW_REFERENCES", 0)
    monkeypatch.setattr(flows_module, "FIRST_REST", 0)


class Fitting:
    """Phase I on five assets, with a bid on one spread that is far too high."""

    def __init__(self, links, spread):
        book, quotes = spread_market(5, links)
        self.fair = {quote.contract: (quote.bid, quote.ask) for quote in quotes}
        self.bad = Contract(spread, "call", 10.0)
        del self.fair[Contract(spread, "call", -10.0)]
        self.brackets, work = Brackets(references := References(Space(book, book.assets))), Work()
        self.flows = Flows(self.brackets, work, self.brackets.hedge)
        self.fit = JointFit(self.brackets, SearchPricer(references, work), work, self.flows)
        self.fit.update(self.fair | {self.bad: (60.0, None)})
        assert list(self.steps())[-1] == [self.bad]

    def steps(self):
        """The contracts that are blamed after each."""
        self.fit.wanted = True
        while self.fit.wanted:
            self.fit.step()
            yield [conflict.contract for conflict in self.fit.conflicts]


def test_a_conflict_that_flows_cannot_see_stands_while_it_pays():
    fitting = Fitting([*CHAIN, (0, 4)], "A0_A4")
    fitting.fit.update({fitting.bad: (61.0, None)})
    assert all(blamed == [fitting.bad] for blamed in fitting.steps())
    assert not fitting.fit.undecided


def test_a_conflict_that_flows_blame_on_another_side_is_undecided_until_a_distribution_fits():
    fitting = Fitting([*CHAIN, (0, 4)], "A0_A4")
    [conflict] = fitting.fit.conflicts
    leg = next(contract for contract, held in conflict.hedge.positions.items() if held < 0)
    fitting.fit.update({leg: (None, -1.0)})
    steps = [(fitting.bad in blamed, fitting.fit.undecided) for blamed in fitting.steps()]
    assert (False, False) not in steps[:-1] and (False, True) in steps
    assert fitting.brackets.has_distribution and not fitting.fit.undecided


def test_a_distribution_that_flows_find_for_a_bound_refutes_a_conflict():
    fitting, proven = Fitting(CHAIN, "A3_A4"), np.array([-np.inf])
    fitting.brackets.watch({0: Goal(Contract("MEAN", "call", 95.0), "upper")})
    fitting.fit.update({fitting.bad: (bid := fitting.fair[fitting.bad][0], bid + 0.001)})
    assert fitting.fit.undecided and not fitting.fit.conflicts
    while fitting.flows.busy(unfinished := fitting.brackets.unfinished(proven)):
        fitting.flows.step(unfinished, ())
    assert fitting.brackets.has_distribution and not fitting.fit.undecided
    fitting.fit.update({fitting.bad: (bid + 0.01, None)})
    assert not fitting.brackets.has_distribution and not fitting.fit.undecided
