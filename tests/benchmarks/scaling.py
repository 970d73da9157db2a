"""Time and memory on generated indices, each in a process of its own."""

import multiprocessing
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median

from msgspec.structs import replace

from basketwatch.app.config.settings import Settings, load_settings
from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.message import Message
from basketwatch.monitor.replay import Replay
from basketwatch.sources.decoding.decoder import encode_quotes
from tests.benchmarks.books import files_of
from tests.benchmarks.streams import messages_of, timed_replay
from tests.support.markets import index_market, jiggled


def _mebibytes(field):
    status = dict(line.split(":") for line in Path("/proc/self/status").read_text().splitlines())
    return int(status[field].split()[0]) / 1024


def _apart(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _replay_index(book, ticks):
    before = _mebibytes("VmRSS")
    with Path(os.devnull).open("wb") as output:
        start_up, per_quote = timed_replay(Settings(books=(book,)), ticks, output)
    return start_up, per_quote, _mebibytes("VmHWM") - before, _mebibytes("VmHWM")


def indices():
    lines = []
    for assets in (30, 100, 300, 500):
        book, quotes = index_market(assets)
        with tempfile.TemporaryDirectory() as folder:
            ticks = Path(folder) / "ticks.jsonl"
            ticks.write_bytes(
                b"\n".join(map(encode_quotes, [quotes, *([q] for q in jiggled(quotes, 5_000))]))
            )
            runs = [_apart(_replay_index, book, ticks) for _ in range(3)]
            start_up, per_quote, growth, peak = map(median, zip(*runs, strict=True))
        lines.append(
            f"{assets} assets, {len(quotes):,} quotes: start-up {start_up:.2f} s, "
            f"{per_quote * 1e6:.0f} µs a quote, {growth:.0f} MiB above the imports, {peak:.0f} MiB in all"
        )
    return lines


def _soak(name, total):
    """Resident memory after each fifth of a stream that plays a book's ticks back and forth."""
    config, _, stream = files_of(name)
    settings = load_settings(config)
    snapshot, *ticks = messages_of(settings, stream)
    live, undo = {quote.contract: quote for quote in snapshot.quotes}, []
    for (quote,) in (tick.quotes for tick in ticks):
        undo.append(live[quote.contract])
        live[quote.contract] = quote
    loop = [tick.quotes[0] for tick in ticks] + undo[::-1]
    readings = []

    def messages():
        yield Message([replace(quote, ts=None) for quote in snapshot.quotes], 1, received=1)
        for line in range(1, total + 1):
            yield Message([replace(loop[(line - 1) % len(loop)], ts=None)], line + 1, received=line * 10**6)
            if line % (total // 5) == 0:
                readings.append(_mebibytes("VmRSS"))

    for _ in Replay(settings.books, AlertRules(stale_after="1h"), bounds=True).run(messages()):
        pass
    return readings


def memory():
    return [
        f"{name}, MiB after each 200,000 of a million quotes: "
        + ", ".join(f"{reading:.0f}" for reading in _apart(_soak, name, 1_000_000))
        for name in ("crack", "dow30")
    ]
