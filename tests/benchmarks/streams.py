"""Time per quote: `replay --bounds` as a whole, less start-up, against warm HiGHS on the same quotes."""

import tempfile
import time
from pathlib import Path

import msgspec
import numpy as np

from basketwatch.app.config.settings import load_settings
from basketwatch.cli.replay import write_events
from basketwatch.market.contract import Contract
from basketwatch.market.events import BoundsEvent, Event
from basketwatch.monitor.replay import Replay
from basketwatch.sources.files import FileOptions, read_messages
from tests.benchmarks.baselines import AllVertices, SplitMarginals
from tests.benchmarks.books import files_of
from tests.benchmarks.release import RELEASE, release_tree, usages
from tests.support.shared import ROOT

REPEATS = 3


def _fail(error):
    raise error


def messages_of(settings, ticks):
    return read_messages(ticks, FileOptions(), settings.feed, _fail)


def timed_replay(settings, ticks, output):
    """Seconds for the opening snapshot, and seconds for each later line."""
    marks, lines = [], 0

    def counted():
        nonlocal lines
        for message in messages_of(settings, ticks):
            lines = message.line - 1
            yield message

    def events():
        for event in Replay(settings.books, settings.alerts, bounds=True).run(counted()):
            yield event
            if not marks and isinstance(event, BoundsEvent):
                marks.append(time.perf_counter())

    start = time.perf_counter()
    write_events(events(), output)
    output.flush()
    return marks[0] - start, (time.perf_counter() - marks[0]) / lines


def _ours(settings, ticks):
    """Seconds for each quote, and the bounds by line."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "events.jsonl"
        with path.open("wb") as output:
            _, seconds = timed_replay(settings, ticks, output)
        events = msgspec.json.Decoder(Event).decode_lines(path.read_bytes())
    return seconds, {event.data.seq: event.data.targets for event in events if isinstance(event, BoundsEvent)}


def _race(name, baseline_for, compared):
    config, _, ticks = files_of(name)
    settings = load_settings(config)
    snapshot, *rest = messages_of(settings, ticks)
    ours, theirs = [], []
    for _ in range(REPEATS):
        seconds, bounds = _ours(settings, ticks)
        ours.append(seconds)
        baseline = baseline_for(settings.books[0], snapshot.quotes, bounds[1])
        start = time.perf_counter()
        expected = [baseline.bounds(message.quotes[0]) for message in rest]
        theirs.append((time.perf_counter() - start) / len(rest))
    targets, worst = bounds[1], 0.0
    for message, values in zip(rest, expected, strict=True):
        targets = bounds.get(message.line, targets)
        worst = max(worst, np.abs(np.array(compared(targets)) - values).max())
    assert worst < 1e-6, f"the answers differ by {worst}"
    us, them = np.median(ours), np.median(theirs)
    return [
        f"{name}, {2 * len(targets)} bounds a quote: {us * 1e6:.0f} µs a quote; baseline, {len(values)} "
        f"a quote: {them * 1e6:.0f} µs; {them / us:.1f} times as fast; answers within {worst:.0e}"
    ]


def _contract(target):
    return Contract(target.underlying, target.type, target.strike)


def crack():
    return _race(
        "crack",
        lambda book, quotes, targets: AllVertices(book, quotes, [_contract(target) for target in targets]),
        lambda targets: [value for target in targets for value in (target.lower, target.upper)],
    )


def dow30():
    def at_the_money(targets):
        calls = [target for target in targets if target.type == "call"]
        return next((call for call in calls if call.strike == 335), calls[len(calls) // 2])

    return _race(
        "dow30",
        lambda book, quotes, targets: SplitMarginals(book, quotes, _contract(at_the_money(targets))),
        lambda targets: [at_the_money(targets).upper],
    )


def streams():
    """`replay --bounds` as a process, less one that stops after the opening snapshot."""
    lines = []
    for name in ("crack", "dow30"):
        config, _, ticks = files_of(name)
        with tempfile.TemporaryDirectory() as folder:
            opening = Path(folder) / "opening.jsonl"
            opening.write_text(ticks.read_text().partition("\n")[0])
            commands = [
                (tree, "replay", config, quotes, "--bounds")
                for tree in (ROOT, release_tree())
                for quotes in (ticks, opening)
            ]
            seconds = np.array([usages(*commands) for _ in range(7)])[..., 0]
        ratios = (seconds[:, 0] - seconds[:, 1]) / (seconds[:, 2] - seconds[:, 3])
        lines.append(
            f"{name}: a quote takes {np.median(ratios):.2f} times the CPU that it takes in {RELEASE} "
            f"({ratios.min():.2f} to {ratios.max():.2f})"
        )
    return lines


def spreads():
    lines = []
    for name in ("trio", "spreads6", "spreads10"):
        config, _, ticks = files_of(name)
        seconds, _ = _ours(load_settings(config), ticks)
        lines.append(f"{name}: {seconds * 1e3:.2f} ms a quote, tightening included")
    return lines
