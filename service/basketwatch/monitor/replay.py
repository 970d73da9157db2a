"""A recorded stream through the monitors, on its own clock. Work is counted, never timed."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from datetime import date

from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.book import Book
from basketwatch.market.errors import InputError
from basketwatch.market.events import AlertEvent, Event
from basketwatch.market.message import Message
from basketwatch.market.quote import Quote
from basketwatch.monitor.agenda import Agenda
from basketwatch.monitor.book_monitor import BookMonitor, Wanted
from basketwatch.monitor.quotes.latest import LatestQuotes
from basketwatch.monitor.quotes.stream_clock import clocked
from basketwatch.monitor.quotes.table import Outcome
from basketwatch.trades.discount import counts_days

STEPS_PER_LINE = 5_000


def play_now(agenda: Agenda) -> Iterator[AlertEvent]:
    while (events := agenda.step()) is not None:
        yield from events


def play_until(agenda: Agenda, time: int) -> Iterator[AlertEvent]:
    """What `run` would do before then, if no quote came."""
    while (due := agenda.due()) < time:
        agenda.now = max(int(due), agenda.now)
        yield from play_now(agenda)


class Replay:
    """All the books share one agenda, so a line costs nothing in a book that it does not quote.

    `on_line` is given each line's time, before the clock moves on to it.
    """

    def __init__(
        self,
        books: Iterable[Book],
        rules: AlertRules,
        *,
        bounds: bool,
        opportunities: bool = False,
        as_of: date | None = None,
        on_line: Callable[[int], None] = lambda _: None,
    ) -> None:
        self._latest = LatestQuotes(books, rules, live=True)
        self.agenda, self._on_line = Agenda(), on_line
        self.monitors: dict[str, BookMonitor] = {}
        """By book, from the first line on."""
        self._bounds, self._opportunities, self._as_of = bounds, opportunities, as_of
        self.now = 0
        """The time of the last line; 0 in a stream without times."""
        self.outcomes: Counter[Outcome] = Counter()
        self.unmatched: deque[Quote] = deque(maxlen=1_000)
        """The latest that no book took."""
        self.out_of_order: Quote | None = None
        """The first that was."""
        self.faults: Counter[str] = Counter()
        """Solver failures, once the stream has ended."""
        self.warnings: list[str] = []
        """Of the books as they stand then, each once."""

    def run(self, messages: Iterable[Message]) -> Iterator[Event]:
        """With `opportunities`, those come in place of breaches and conflicts."""
        return self._play(messages, ["opportunities" if self._opportunities else "breaches and conflicts"])

    def events(self, messages: Iterable[Message]) -> Iterator[Event]:
        """With `opportunities`, those come as well."""
        more: list[Wanted] = ["opportunities"] if self._opportunities else []
        return self._play(messages, ["breaches and conflicts", *more])

    def _play(self, messages: Iterable[Message], wanted: list[Wanted]) -> Iterator[Event]:
        latest, agenda, monitors, gap = self._latest, self.agenda, self.monitors, 0
        for message, now in clocked(messages):
            self._on_line(now)
            if not monitors:
                monitors |= self._monitors(wanted, timed=now > 0)
            agenda.seq = message.line
            if now > self.now:
                yield from play_until(agenda, now)
            agenda.now, self.now, gap = now, now, now - self.now
            for monitor in monitors.values() if message.feed_lost else ():
                yield from monitor.lose_feed("feed_lost")
            self._file(message, now)
            changed, latest.changed = latest.changed, {}
            for name in changed:
                monitors[name].take(now)
            yield from play_now(agenda)
            for name in (monitors if message.feed_lost else changed) if self._bounds else ():
                yield from monitors[name].bounds_events(now)
        yield from self._finish(monitors, gap)

    def _monitors(self, wanted: list[Wanted], *, timed: bool) -> dict[str, BookMonitor]:
        for name, table in self._latest.tables.items():
            if not timed and self._as_of is None and counts_days(table.book):
                raise InputError(
                    f"the quotes have no times, and the rate of {name!r} needs their day: give --as-of"
                )
        return {
            name: BookMonitor(
                table,
                self.agenda,
                bounds="on every quote" if self._bounds else "unread",
                wanted=wanted,
                steps=STEPS_PER_LINE,
                timed=timed,
                as_of=self._as_of,
            )
            for name, table in self._latest.tables.items()
        }

    def _file(self, message: Message, now: int) -> None:
        outcomes = self._latest.accept(message.quotes, now, retained=message.retained)
        applied = outcomes.count("applied")
        if applied:
            self.outcomes["applied"] += applied
        for quote, outcome in zip(message.quotes, outcomes, strict=True) if applied < len(outcomes) else ():
            self.outcomes[outcome] += outcome != "applied"
            if outcome == "unmatched":
                self.unmatched.append(quote)
            elif outcome == "out_of_order":
                self.out_of_order = self.out_of_order or quote

    def _finish(self, monitors: dict[str, BookMonitor], gap: int) -> Iterator[AlertEvent]:
        """Confirm what the last line left standing, unless the stream was cut off in a move.

        `gap` is the time between its last two lines.
        """
        end = self.now
        for name, monitor in monitors.items():
            self.faults.update(f"{name}: {fault}" for fault in monitor.take_work().faults)
            self.warnings += [f"{name}: {warning}" for warning in monitor.warnings()]
            if monitor.context.moving and gap < monitor.context.waits.confirm:
                monitor.lose_feed("feed_lost")
            end = max(end, self.now + 3 * monitor.context.waits.confirm)
        yield from play_until(self.agenda, end)
        for name, monitor in monitors.items():
            self.faults.update(f"{name}: {fault}" for fault in monitor.take_work().faults)
