"""What runs next, on a clock that the test winds, with jobs that end only when it says so."""

from datetime import date

import pytest
from msgspec.structs import replace

from basketwatch.bounds.budget import Budget
from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.book import Target
from basketwatch.market.quote import Quote
from basketwatch.market.times import SECOND
from basketwatch.monitor.agenda import Agenda, Task
from basketwatch.monitor.alerts import opportunity
from basketwatch.monitor.alerts.portfolio_alerts import EVENTS_AT_A_TIME
from basketwatch.monitor.book_monitor import BookMonitor
from basketwatch.monitor.quotes.table import QuoteTable
from basketwatch.monitor.replay import play_now, play_until
from basketwatch.monitor.tightening import PASS
from tests.support.driver import PAIR, REFERENCES, START, dated, target
from tests.support.fair_markets import at_the_money, index_and_stocks, index_chains, mispricing
from tests.support.markets import jiggled, spread_market

STAR = [(0, i) for i in range(1, 6)]
BOTH = ("breaches and conflicts", "opportunities")


class Rig:
    """The service's monitor. Jobs of the tasks that are `stuck` never end, and others end when it runs."""

    def __init__(self, book=PAIR, wanted=BOTH[:1], stuck=(), **rules):
        self.jobs, self.started, self.stuck = [], [], set(stuck)
        self.agenda = Agenda(lambda job: (self.jobs.append(job), self.started.append(job.turn.task)))
        self.agenda.now = START
        table = QuoteTable(book, AlertRules(**rules))
        self.monitor = BookMonitor(table, self.agenda, bounds="in spare time", wanted=wanted)

    def send(self, *quotes, at=None):
        self.agenda.now = self.agenda.now if at is None else START + round(at * SECOND)
        self.monitor.table.mirror(
            [(quote.contract, quote, self.agenda.now) for quote in quotes], self.agenda.now
        )
        self.monitor.take(self.agenda.now)

    def end(self, job, **budget):
        self.jobs.remove(job)
        self.agenda.finish(job, job.work(Budget(**{"steps": min(job.turn.steps, 20)} | budget)))

    def run(self, until=None):
        """The events up to then, or at this moment."""
        events, end = [], self.agenda.now if until is None else START + round(until * SECOND)
        while True:
            events += play_now(self.agenda)
            if job := next((job for job in self.jobs if job.turn.task not in self.stuck), None):
                self.end(job)
            elif self.agenda.due() <= end:
                self.agenda.now = self.agenda.due()
            else:
                self.agenda.now = end
                return events

    def story(self, until=None):
        return [(event.kind, event.data.reason or event.data.state) for event in self.run(until)]


def test_of_the_actions_that_are_due_the_first_task_goes_first_and_then_the_longest_wait():
    agenda, done = Agenda(), []
    for name, task, time in (
        ("c", Task.ORDERS, 1),
        ("b", Task.ALERTS, 3),
        ("a", Task.ALERTS, 2),
        ("d", Task.LAPSE, 9),
    ):
        agenda.set(task, lambda name=name: done.append(name), time)
    agenda.now = 5
    assert (list(play_now(agenda)), done, agenda.due()) == ([], ["a", "b", "c"], 9)


def test_an_action_runs_once_at_the_earliest_of_its_times_unless_cancelled_or_resting():
    agenda, times = Agenda(), []

    def action():
        times.append(agenda.now)

    for time in 5, 3, 7:
        agenda.set(Task.SCREEN, action, time)
    list(play_until(agenda, 10))
    agenda.set(Task.SCREEN, action, 12)
    agenda.cancel(action)
    list(play_until(agenda, 20))
    agenda.set(Task.SCREEN, action, 21)
    agenda.rest(Task.SCREEN, 25)
    list(play_until(agenda, 30))
    assert times == [3, 25]


def test_a_breach_is_sent_before_any_tightening_or_search():
    book, quotes = spread_market(6, STAR)
    rig = Rig(book, BOTH)
    rig.send(*quotes, Quote("MEAN", "call", 95, 30))
    assert rig.story() == [("breach", "opened")]
    assert Task.TIGHTEN not in rig.started and Task.SEARCH not in rig.started


def test_a_timer_never_fires_on_a_quote_whose_correction_has_been_taken_but_not_solved():
    rig = Rig(hold="5s")
    rig.send(*REFERENCES, target(12))
    assert rig.story(4) == []
    rig.stuck = {Task.SOLVE, Task.TIGHTEN}
    rig.send(target(10), at=6)
    assert rig.story(7) == []


def test_an_order_follows_its_breach_and_is_not_sent_if_a_correction_came_during_its_search():
    rig = Rig(wanted=BOTH, stuck=[Task.SEARCH], confirm="0s")
    rig.send(*REFERENCES, target(12))
    assert rig.story() == [("breach", "opened")]
    rig.send(target(10))
    rig.stuck = set()
    assert rig.story() == [("breach", "repriced")]
    rig.send(target(12))
    assert rig.story() == [("breach", "opened"), ("opportunity", "opened")]


def test_new_rules_and_a_gap_apply_at_once():
    rig = Rig()
    rig.send(*REFERENCES, target(12))
    stories = [rig.story()]
    for rules in AlertRules(min_edge=2), AlertRules():
        rig.monitor.set_rules(rules)
        stories.append(rig.story())
    assert stories == [[("breach", state)] for state in ("opened", "repriced", "opened")]
    assert [event.data.reason for event in rig.monitor.lose_feed("feed_lost")] == ["feed_lost"]
    rig.send(target(12))
    assert rig.story(1) == []


def test_new_rules_in_the_middle_of_a_move_open_nothing():
    market = index_chains(1, 60)
    rig, opened = Rig(market.book, BOTH), []
    rig.send(*market.quotes())
    for turn, (seconds, quote) in enumerate(market.move(1, 1, 1.02)):
        opened += [event for event in rig.run(seconds) if turn > 20 and event.data.state == "opened"]
        rig.send(quote)
        if turn == 60:
            rig.monitor.set_rules(AlertRules(min_profit=1))
    assert opened + [event for event in rig.run(9) if event.data.state == "opened"] == []


def test_a_cold_start_in_the_middle_of_a_move_opens_nothing():
    market = index_chains(1, 30)
    rig, move = Rig(market.book, BOTH), market.move(-0.15, 0.3, 1.02)
    rig.monitor.context.motion.presume({START + round(t * SECOND): q.contract for t, q in move[:30]})
    rig.send(*market.quotes(), *(quote for _, quote in move[:30]))
    events = []
    for seconds, quote in move[30:]:
        events += rig.run(seconds + 0.001)
        rig.send(quote)
    assert events + rig.run(9) == []


@pytest.mark.parametrize("stuck", [Task.TIGHTEN, Task.RELAX, Task.SOLVE])
@pytest.mark.parametrize("name", ["S0", "INDEX"])
def test_a_job_that_never_gives_way_holds_up_no_order_in_a_chain(stuck, name):
    market = index_and_stocks(8, 9)
    rig = Rig(market.book, BOTH, [stuck])
    rig.send(*market.quotes())
    assert rig.story(1) == [] and [job.turn.task for job in rig.jobs] == [stuck]
    calls = [quote for quote in market.quotes() if (quote.underlying, quote.type) == (name, "call")]
    fair = calls[len(calls) // 2]
    rig.send(mispricing(fair, 0.1 * fair.strike)(fair))
    assert (rig.story(1.199), rig.story(1.2)) == ([], [("opportunity", "opened")])
    assert rig.jobs[0].wanted


@pytest.mark.parametrize("stuck", [Task.TIGHTEN, Task.SEARCH])
def test_nor_any_alert_of_another_expiry(stuck):
    book, quotes = spread_market(6, STAR)
    rig, may, june = Rig(book, BOTH, [stuck]), date(2026, 5, 15), date(2026, 6, 19)
    spoiled = [*quotes, Quote("MEAN", "call", 95, 30)]
    rig.send(*dated(spoiled, may))
    rig.run(0.1)
    [held] = rig.jobs
    rig.send(*dated(spoiled, june))
    events = rig.run(0.2)
    for job in rig.jobs[1:]:
        rig.end(job)
    events += rig.run(0.3)
    assert rig.jobs == [held]
    assert {(e.kind, e.data.expiry) for e in events} >= {("breach", june), ("opportunity", june)}


def test_nor_do_the_long_searches_of_a_dozen_other_chains():
    market = index_chains(13, 30)
    rig, quotes = Rig(market.book, BOTH[1:], [Task.SEARCH]), market.quotes()
    *others, last = (quote for quote in quotes if (quote.type, quote.strike) == ("call", 3994))
    rig.send(*quotes)
    for second, fair in enumerate(others, 1):
        rig.send(mispricing(fair, 30)(fair), at=second)
        rig.run(second + 0.5)
    held = list(rig.jobs)
    rig.send(mispricing(last, 30)(last), at=20)
    rig.run(20.2)
    rig.end(rig.jobs[len(held)])
    assert len(held) >= 12 and [event.data.expiry for event in rig.run()] == [last.expiry]


def test_a_search_whose_mispricing_is_gone_is_told_to_end():
    rig = Rig(wanted=BOTH, stuck=[Task.SEARCH], confirm="0s")
    rig.send(*REFERENCES, target(12))
    rig.run()
    searches = list(rig.jobs)
    assert {job.wanted for job in searches} == {False}
    rig.send(target(10))
    rig.run()
    assert {job.wanted for job in searches} == {True}


def test_an_order_shrinks_with_its_size_while_a_long_search_tries_to_improve_it():
    market = index_chains(1, 30)
    rig, fair = Rig(market.book, BOTH[1:], [Task.IMPROVE]), at_the_money(market)
    rig.send(*market.quotes())
    rig.send(spoiled := mispricing(fair, 30)(fair), at=1)
    assert rig.story(1.3)[0] == ("opportunity", "opened")
    rig.send(replace(market.quotes()[0], ask_size=51))
    rig.run(3)
    assert [job.turn.task for job in rig.jobs] == [Task.IMPROVE]
    rig.send(replace(spoiled, bid_size=10))
    [event] = rig.run()
    assert [leg.contracts for leg in event.data.legs if leg.contract == fair.contract] == [-10]


def test_a_pass_that_may_refute_a_breach_gives_way_only_to_another_chains_conflict():
    market = index_and_stocks(8, 21)
    stocks, strike = (
        [q for q in market.quotes() if q.underlying != "INDEX"],
        market.chains["INDEX", None][0] - 5,
    )
    rig, call = Rig(market.book, stuck=[Task.TIGHTEN]), stocks[20]
    rig.send(*stocks, Quote("INDEX", "call", strike, ask=1))
    assert rig.story() == [("breach", "opened")]
    rig.send(Quote("INDEX", "call", strike, ask=4.9))
    assert rig.story() == []
    [job] = rig.jobs
    rig.send(replace(call, ask=call.ask + 0.01))
    assert (rig.story(), job.turn, job.wanted) == ([], PASS, True)
    rig.send(mispricing(call, 5)(call))
    assert (rig.story(), job.turn.least) == ([], 0)
    rig.end(job, steps=0)
    assert ("conflict", "opened") in rig.story()


def test_a_clean_chain_is_solved_only_in_spare_time_or_when_it_is_read():
    market = index_chains(2, 30)
    rig, views = Rig(market.book, BOTH, [Task.TIGHTEN]), []
    rig.send(*market.quotes())
    rig.run(1)
    assert rig.started == [Task.TIGHTEN]
    rig.monitor.look([at_the_money(market).expiry], None, lambda seen, _: views.extend(seen))
    rig.run()
    assert (rig.started, [len(view.targets) for view in views]) == ([Task.TIGHTEN, Task.SOLVE], [60])


def test_in_a_flood_tightening_and_orders_still_get_their_turns():
    book, quotes = spread_market(6, STAR, correlation=0.9)
    rig, events = Rig(book, BOTH), []
    rig.send(*quotes, Quote("MEAN", "call", 95, 30))
    for turn, quote in enumerate(jiggled(quotes, 40), 1):
        events += play_now(rig.agenda)
        rig.send(quote, at=turn / 100)  # so each job ends with another quote waiting
        for job in list(rig.jobs):
            rig.end(job, steps=1)
        rig.agenda.rest(Task.TIGHTEN, rig.agenda.now + SECOND // 10 * (rig.started[-1] is Task.TIGHTEN))
    assert {Task.SOLVE, Task.TIGHTEN} <= set(rig.started)
    assert "opportunity" in {event.kind for event in events}


def test_expiries_take_turns_at_tightening():
    book, quotes = spread_market(6, STAR)
    rig = Rig(book, stuck=[Task.TIGHTEN])
    rig.send(*dated(quotes, date(2026, 5, 15)), *dated(quotes, date(2026, 6, 19)))
    turns = []
    for turn in range(1, 5):
        rig.run(turn / 50)
        turns += [day.month for day, expiry in rig.monitor.expiries.items() if expiry.solving.job]
        rig.end(rig.jobs[0], steps=1)
    assert turns == [5, 6, 5, 6]


@pytest.mark.parametrize("rules", [{}, {"confirm": "0s"}, {"hold": "5s"}])
def test_nothing_opens_on_half_a_move_whose_rest_came_during_a_long_solve(rules):
    market = index_chains(1, 20)
    rig, moved = Rig(market.book, BOTH, list(Task), **rules), market.quotes(1.01)
    rig.send(*moved[:20], *market.quotes()[20:])
    assert rig.story() == [] and rig.jobs
    rig.send(*moved[20:], at=13)
    rig.stuck = set()
    assert rig.story(20) == []


def test_a_long_solve_still_opens_what_the_newer_quotes_bear_out():
    rig = Rig(stuck=[Task.SOLVE])
    rig.send(*REFERENCES, target(12))
    rig.run(1)
    rig.send(target(12))
    rig.end(rig.jobs[0])
    assert rig.story() == [("breach", "opened")]


def test_with_every_target_in_breach_the_greatest_are_sent_first_and_without_waiting_for_the_rest():
    strikes = [float(strike) for strike in range(200, 260)]
    rig = Rig(replace(PAIR, targets=(Target("SUM", strikes, ("call",)),)))
    rig.send(*REFERENCES, *(Quote("SUM", "call", strike, 50) for strike in strikes))
    rig.agenda.step()
    rig.end(rig.jobs[0])
    steps = [[event.data.edge for event in events] for events in iter(rig.agenda.step, None) if events]
    edges = [edge for step in steps for edge in step]
    assert len(steps[0]) == EVENTS_AT_A_TIME
    assert (len(edges), edges) == (len(strikes), sorted(edges, reverse=True))


def test_in_a_flood_every_expiry_gets_its_turn_however_slow_the_others_are():
    rig, days, events = Rig(stuck=list(Task)), [date(2026, month, 1) for month in range(2, 10)], []
    quotes = [quote for day in days for quote in dated((*REFERENCES, target(12)), day)]
    for second in range(len(days) + 1):
        rig.send(*quotes, at=second)
        for job in list(rig.jobs):
            rig.end(job)
        events += rig.run()
    assert sorted(event.data.expiry for event in events) == days


def test_it_knows_since_when_an_expiry_has_waited_to_be_solved():
    rig = Rig(stuck=[Task.SOLVE])
    rig.send(*(quote for month in (2, 3, 4) for quote in dated(REFERENCES, date(2026, month, 1))))
    rig.run(1)
    assert rig.monitor.unsolved_since == START
    rig.stuck = set()
    rig.run()
    assert rig.monitor.unsolved_since is None


def test_a_search_for_an_order_that_was_cut_short_is_made_again_without_a_new_quote(monkeypatch):
    rig = Rig(wanted=BOTH, stuck=[Task.SEARCH], confirm="0s")
    rig.send(*REFERENCES, target(30))
    rig.run()
    with monkeypatch.context() as patch:
        patch.setattr(opportunity.DatedSearch, "best", lambda *arguments: None)
        rig.end(rig.jobs[0], pause=lambda: True)
    rig.stuck = set()
    assert rig.story(2) == [("opportunity", "opened")]


def test_a_finding_that_is_confirmed_while_its_chain_is_searched_has_an_order_on_its_own_legs_first():
    market = index_chains(1, 30)
    rig, fair = Rig(market.book, BOTH[1:], [Task.SEARCH]), at_the_money(market)
    rig.send(*market.quotes())
    rig.send(mispricing(fair, 30)(fair), at=1)
    rig.run(1.2)
    wide, narrow = (job for job in rig.jobs if job.turn.task is Task.SEARCH)
    rig.end(narrow)
    [first] = rig.run()
    rig.end(wide)
    assert (first.data.state, (fair.contract, "bid") in first.data.sides) == ("opened", True)
    assert all(event.data.profit > first.data.profit for event in rig.run(3))
