"""What runs next, on clocks that the test winds."""

from collections import deque
from datetime import date

import pytest
from highspy import HighsModelStatus
from msgspec.structs import replace

from basketwatch.bounds.curves.lower_bounds import BasketLowerBounds
from basketwatch.bounds.generation import master, pricers
from basketwatch.bounds.highs import Lp
from basketwatch.bounds.routes.decomposition import Decomposition
from basketwatch.bounds.routes.search import Search
from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.book import Target
from basketwatch.market.quote import Quote
from basketwatch.market.times import SECOND
from basketwatch.monitor import opportunities
from basketwatch.monitor.analysis.analysis import Analysis
from basketwatch.monitor.book_monitor import BookMonitor
from basketwatch.monitor.schedule import (
    FLOOD_SHARE,
    LATE,
    MILP_GRACE,
    ORDER_GRACE,
    ORDER_WAIT,
    SLICE,
    Batch,
    FeedGap,
    Schedule,
)
from tests.support.driver import PAIR, REFERENCES, START, dated, target
from tests.support.fair_markets import index_chains
from tests.support.markets import index_market, jiggled, spread_market

STAR = [(0, i) for i in range(1, 6)]


class Rig:
    """An inbox whose clocks move only when told, and the schedule that reads it."""

    def __init__(self, book=PAIR, *, opportunities=False, **rules):
        self.seq, self.seconds, self.beats = 0, 0.0, 0
        self.inputs = deque()
        self.monitor = BookMonitor(book, AlertRules(**rules), opportunities=opportunities)
        self.schedule = Schedule(self.monitor, self, self.beat)

    def beat(self):
        self.beats += 1

    def now(self):
        return START + round(self.seconds * SECOND)

    def stopwatch(self):
        return self.seconds

    def waited(self):
        return self.seconds - self.inputs[0][0] if self.inputs else None

    def take(self):
        return self.inputs.popleft()[1]

    def post(self, item):
        self.inputs.append((self.seconds, item))

    def send(self, *quotes):
        self.post(Batch([(quote, self.now()) for quote in quotes]))

    def run(self):
        """Until it is idle: each step's kind, and the states of its events."""
        steps = iter(self.schedule.step, None)
        return [(step.kind, *(e.data.reason or e.data.state for e in step.events)) for step in steps]


@pytest.fixture
def slow(monkeypatch):
    """Makes each call of a function take some seconds of a rig's time, and then do something more."""

    def install(rig, owner, name, seconds, then=lambda: None):
        real = getattr(owner, name)

        def slowly(*arguments, **keywords):
            rig.seconds += seconds
            then()
            return real(*arguments, **keywords)

        monkeypatch.setattr(owner, name, slowly)

    return install


def test_quotes_come_first_then_timers_and_then_tightening():
    book, quotes = spread_market(6, STAR)
    rig = Rig(book, hold="1s")
    rig.send(*quotes, Quote("MEAN", "call", 95, 30))
    rig.send(quotes[0])
    assert [rig.schedule.step().kind for _ in "12"] == ["quotes", "quotes"]
    rig.seconds = 1
    assert rig.run()[:2] == [("timers", "opened"), ("tightening",)]


def test_a_timer_never_fires_on_a_quote_whose_correction_is_waiting():
    rig = Rig(hold="5s")
    rig.send(*REFERENCES, target(12))
    rig.run()
    assert rig.schedule.due() == START + 5 * SECOND
    rig.seconds = 6
    rig.send(target(10))
    assert rig.run() == [("quotes",)]


def test_an_order_follows_its_breach_and_gives_way_to_a_correction():
    rig = Rig(opportunities=True, confirm="0s")
    rig.send(*REFERENCES, target(12))
    rig.send(target(10))
    assert rig.run()[:3] == [("quotes", "opened"), ("quotes", "repriced"), ("orders",)]
    rig.send(target(12))
    assert rig.run()[:2] == [("quotes", "opened"), ("orders", "opened")]


def test_a_flood_of_quotes_does_not_starve_the_orders():
    rig, kinds = Rig(opportunities=True), []
    rig.send(*REFERENCES, target(12))
    for _ in range(5):
        rig.send(REFERENCES[0])
        kinds.append(rig.schedule.step().kind)
        rig.seconds += ORDER_WAIT * 0.6
    assert kinds == ["quotes", "quotes", "orders", "orders", "quotes"]  # the second is for the joint check


def test_inputs_are_taken_in_order():
    rig = Rig()
    rig.send(*REFERENCES, target(12))
    rig.post(AlertRules(min_edge=2))
    rig.post(AlertRules())
    rig.post(FeedGap())
    rig.send(target(12))
    expected = [
        ("quotes", "opened"),
        ("rules", "repriced"),
        ("rules", "opened"),
        ("gap", "feed_lost"),
        ("quotes",),
    ]
    assert rig.run()[:5] == expected


def test_tightening_runs_in_slices_and_gives_way_to_a_quote(slow):
    book, quotes = spread_market(6, STAR)
    rig = Rig(book)
    slow(rig, Search, "step", SLICE / 4.5)
    rig.send(*quotes)
    rig.schedule.step()
    assert rig.schedule.step().seconds == pytest.approx(5 * SLICE / 4.5)
    rig.send(quotes[0])
    assert rig.schedule.busy
    assert rig.schedule.step().kind == "quotes"


def test_in_a_flood_tightening_still_gets_its_share(slow):
    book, quotes = spread_market(6, STAR, correlation=0.9)
    rig = Rig(book)
    slow(rig, Search, "update", 0.009)
    slow(rig, Search, "step", 0.001)
    rig.send(*quotes)
    for quote in jiggled(quotes, 30):
        rig.send(quote)
    spent = {"quotes": 0.0, "tightening": 0.0}
    while rig.inputs:
        step = rig.schedule.step()
        spent[step.kind] += step.seconds
    assert spent["tightening"] / sum(spent.values()) == pytest.approx(FLOOD_SHARE, abs=0.01)


def test_a_quote_that_arrives_during_a_milp_cuts_it_short_after_the_grace(monkeypatch):
    book, quotes = spread_market(6, STAR, correlation=0.9)
    rig, real, waits = Rig(book), pricers.lowest_by_milp, []

    def long_milp(payoff, start, abort, nodes):
        rig.send(quotes[0])
        while not abort():
            rig.seconds += 0.01
        waits.append(rig.waited())
        return real(payoff, start, abort, nodes)

    monkeypatch.setattr(pricers, "lowest_by_milp", long_milp)
    rig.send(*quotes)
    while not waits:
        rig.schedule.step()
    assert waits == [pytest.approx(MILP_GRACE, abs=0.011)]
    assert rig.beats >= 25
    assert rig.schedule.step().kind == "quotes"


def test_a_large_index_tightens_only_once_its_quotes_pause():
    book, quotes = index_market(10, strikes=20)
    rig = Rig(book)
    rig.send(*quotes)
    rig.run()
    rig.seconds = 0.01
    rig.send(Quote(*quotes[0].contract, ask=quotes[0].ask))
    assert rig.run() == [("quotes",)]
    assert rig.schedule.due() == rig.now() + SECOND // 10
    rig.seconds += 0.1
    assert rig.run() == [("timers",), ("tightening",)]


def test_a_pass_that_quotes_overtake_is_not_begun_again_until_they_pause(slow):
    book, quotes = index_market(10, strikes=20)
    rig, couplings = Rig(book), []
    slow(rig, BasketLowerBounds, "_couple", 0, lambda: couplings.append(rig.seconds))
    slow(rig, Decomposition, "step", SLICE / 3)
    rig.send(*quotes)
    for quote in jiggled(quotes, 200):
        rig.send(quote)
        rig.schedule.step(), rig.schedule.step()
        rig.seconds += 0.001
    assert len(couplings) <= 2  # the slice that ends the first may begin a second
    assert not rig.schedule.busy
    rig.seconds += 0.1
    rig.run()
    assert not rig.monitor.expiries[None].busy
    assert rig.monitor.gap == pytest.approx(0, abs=1e-6)


def test_expiries_take_turns_at_tightening(slow):
    book, quotes = spread_market(6, STAR)
    rig = Rig(book)
    rig.send(*dated(quotes, date(2026, 5, 15)), *dated(quotes, date(2026, 6, 19)))
    rig.schedule.step()
    slow(rig, Search, "step", SLICE / 10)
    while rig.schedule.step() and not any(
        view.gap == pytest.approx(0, abs=1e-6) for view in rig.monitor.views()
    ):
        pass
    assert all(view.gap is not None for view in rig.monitor.views())


@pytest.mark.parametrize("rules", [{}, {"confirm": "0s"}, {"hold": "5s"}])
def test_nothing_opens_on_half_a_move_whose_rest_came_during_a_long_solve(slow, rules):
    market = index_chains(1, 20)
    rig, moved = Rig(market.book, opportunities=True, **rules), market.quotes(1.01)
    rig.send(*moved[:20], *market.quotes()[20:])
    rest = [moved[20:]]
    slow(rig, Analysis, "apply", 13, lambda: rest and rig.send(*rest.pop()))
    assert [step for step in rig.run() if len(step) > 1] == []


def test_a_long_solve_still_opens_what_the_newer_quotes_bear_out(slow):
    rig = Rig()
    rig.send(*REFERENCES, target(12))
    slow(rig, Analysis, "apply", 1, lambda: rig.send(target(12)))
    assert rig.schedule.step().events == []
    assert [event.data.state for _ in "12" for event in rig.schedule.step().events] == ["opened"]


def test_with_every_target_in_breach_the_greatest_are_sent_first_and_without_waiting_for_the_rest(slow):
    strikes = [float(strike) for strike in range(200, 260)]
    rig = Rig(replace(PAIR, targets=(Target("SUM", strikes, ("call",)),)))
    rig.send(*REFERENCES, *(Quote("SUM", "call", strike, 50) for strike in strikes))
    slow(rig, Analysis, "portfolio", LATE / 2.5)
    steps = [[event.data.edge for event in step.events] for step in iter(rig.schedule.step, None)]
    edges = [edge for step in steps for edge in step]
    assert len(steps[0]) == 3
    assert (len(edges), edges) == (len(strikes), sorted(edges, reverse=True))


def test_in_a_flood_every_expiry_gets_its_turn_however_slow_the_others_are(slow):
    rig, days = Rig(), [date(2026, month, 1) for month in range(2, 10)]
    quotes = [quote for day in days for quote in dated((*REFERENCES, target(12)), day)]
    rig.send(*quotes)
    slow(rig, Analysis, "apply", 1, lambda: rig.send(*quotes))
    steps = [rig.schedule.step() for _ in range(3 * len(days))]
    assert sorted(event.data.expiry for step in steps for event in step.events) == days


def test_it_knows_since_when_an_expiry_has_waited_to_be_solved(slow):
    rig = Rig()
    rig.send(*(quote for month in (2, 3, 4) for quote in dated(REFERENCES, date(2026, month, 1))))
    slow(rig, Analysis, "apply", 1)
    assert (rig.schedule.step().kind, rig.schedule.unsolved_since) == ("quotes", START)
    rig.run()
    assert rig.schedule.unsolved_since is None


def test_a_search_for_an_order_that_was_cut_short_is_made_again_without_a_new_quote(monkeypatch):
    rig, stalls, search = Rig(opportunities=True, confirm="0s"), [ORDER_GRACE + 1], opportunities.best_order

    def stalling(*arguments):
        rig.seconds += sum(stalls)
        return stalls.clear() if stalls else search(*arguments)

    monkeypatch.setattr(opportunities, "best_order", stalling)
    rig.send(*REFERENCES, target(30))
    assert ("orders", "opened") in rig.run()
    assert not stalls


def test_a_long_lp_gives_way_to_a_quote(monkeypatch):
    book, quotes = spread_market(6, STAR)
    rig, answers, give_way = Rig(book), [], Lp._give_way

    def watched(lp, event):
        rig.send(quotes[0])
        rig.seconds += 0.001
        give_way(lp, event)
        answers.append(lp)

    monkeypatch.setattr(master, "PIVOTS_PER_STEP", 1)
    monkeypatch.setattr(Lp, "_give_way", watched)
    rig.send(*quotes)
    while not answers:
        rig.schedule.step()
    assert answers[0].highs.getModelStatus() == HighsModelStatus.kInterrupt
    assert rig.schedule.step().kind == "quotes"
    monkeypatch.undo()
    rig.run()
    assert rig.monitor.gap == pytest.approx(0, abs=1e-6)
    assert not rig.monitor.take_work().faults
