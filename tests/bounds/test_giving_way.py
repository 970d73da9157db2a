"""In a live book a large LP runs on another thread, and quotes are taken in meanwhile."""

import threading
from concurrent.futures import Future
from functools import cache
from random import Random
from types import SimpleNamespace

import numpy as np
import pytest

from basketwatch.bounds import highs
from basketwatch.bounds.budget import Budget
from basketwatch.bounds.flows import flows
from basketwatch.bounds.generation import master
from basketwatch.bounds.generation.column_generation import ColumnGeneration
from basketwatch.bounds.generation.phases import PhaseOneMaster
from basketwatch.bounds.hedge import Goal
from basketwatch.bounds.references import References
from basketwatch.bounds.solver import Solver
from basketwatch.bounds.space import Space
from basketwatch.bounds.work import Work
from basketwatch.market.contract import Contract
from tests.support.markets import index_market, spread_market
from tests.support.seeds import seeds

IMPATIENT = {"pause": lambda: True, "wanted": lambda: True}


def limits_of(quotes):
    return {quote.contract: (quote.bid, quote.ask) for quote in quotes}


class SlowThread:
    """Stands in for the pool. A run ends after a seeded number of looks, so that a failure repeats."""

    def __init__(self, seed):
        self.random, self._jobs = Random(seed), {}
        self.given_way = self.waited_out = 0

    def submit(self, function, *arguments):
        self._jobs[future := Future()] = lambda: future.set_result(function(*arguments))
        return future

    def wait(self, futures, timeout=None):
        [future] = futures
        self.waited_out += timeout is None and not future.done()
        if not future.done() and (timeout is None or self.random.random() < 0.25):
            self._jobs.pop(future)()
        self.given_way += not future.done()
        return SimpleNamespace(done=future.done())


@pytest.mark.parametrize("seed", seeds(share=0.5))
@pytest.mark.parametrize("few_references", [0, flows.FEW_REFERENCES], ids=["flows", "points"])
def test_quotes_that_come_during_a_run_never_spoil_a_bound(seed, few_references, monkeypatch):
    monkeypatch.setattr(flows, "FEW_REFERENCES", few_references)
    thread = SlowThread(seed)
    for name, value in (("_ASIDE", thread), ("wait", thread.wait), ("LARGE_ENTRIES", 0)):
        monkeypatch.setattr(highs, name, value)
    monkeypatch.setattr(master, "ENTRIES_PER_STEP", 300)
    book, quotes = spread_market(5, [(0, 1), (1, 2), (2, 3), (3, 4)], seed)
    goals = [Goal(Contract("MEAN", "call", 95.0), side) for side in ("lower", "upper")]
    wide, nudged, narrow = 0.1, 0.0999, 0.0

    def widened(by):
        return {quote.contract: (quote.bid - by, quote.ask + by) for quote in quotes}

    @cache
    def sharp_of(width):
        cold = Solver(book, Work())
        cold.update(widened(width), goals)
        cold.tighten(Budget())
        return cold.outer

    def tighten(sharp, until=lambda: False):
        while live.busy and not until():
            live.tighten(Budget(**IMPATIENT))
            assert (live.outer <= sharp + 1e-6).all() and (live.inner >= sharp - 1e-6).all()

    live = Solver(book, work := Work(live=True))
    live.update(widened(wide), goals)
    for ways in (1, 2, 4, 8):
        tighten(sharp_of(wide))
        live.update(widened(nudged), [])  # so that the masters run again, and are optimal at once
        tighten(sharp_of(nudged), until=lambda enough=thread.given_way + ways: thread.given_way >= enough)
        live.update(widened(narrow), [])
        tighten(sharp := sharp_of(narrow))
        assert live.outer == pytest.approx(sharp, abs=1e-6)
        live.update(widened(wide), [])
    assert (thread.given_way > 20, thread.waited_out, work.faults) == (True, 0, [])


def test_a_large_master_gives_way_while_highs_is_still_at_work(monkeypatch):
    book, quotes = index_market(4, strikes=15)
    references = References(Space(book, book.assets))
    references.apply(limits_of(quotes))
    large = PhaseOneMaster(references, work := Work(live=True, budget=Budget(**IMPATIENT)))
    large.add(np.random.default_rng(0).uniform(0, references.space.high, (400, 4)))
    large.penalise(references.tie_breaks)
    go_on, attempt = threading.Event(), highs.Lp._attempt
    monkeypatch.setattr(highs.Lp, "_attempt", lambda lp: go_on.wait(30) and attempt(lp))
    assert [large.solve(references.limits) for _ in range(3)] == ["unfinished"] * 3
    assert large.midway and work.master_solves == 1
    go_on.set()
    work.budget = Budget()
    assert "optimal" in (large.solve(references.limits) for _ in range(20))


def test_phase_one_starts_from_one_goals_seed_and_not_from_them_all():
    book, quotes = index_market(4, strikes=5)
    references = References(Space(book, book.assets))
    generation = ColumnGeneration(references, work := Work())
    generation.fit.update(limits_of(quote for quote in quotes if quote.underlying in book.assets))
    random = np.random.default_rng(0)
    for strike in range(100, 150):
        points = random.uniform(0, references.space.high, (100, 4))
        generation.seed_goal(Goal(Contract("INDEX", "call", strike), "lower"), points)
    generation.step_phase_one()
    assert 100 <= work.columns_generated < 200
