"""Reading files of quotes."""

import csv
import gzip
import tempfile
import time
from pathlib import Path
from statistics import median

from basketwatch.sources.decoding.mapping import FeedSettings
from basketwatch.sources.files import FileOptions, read_messages, read_quotes
from tests.support.days import write_day
from tests.support.shared import SHARED

GOOG_DAY = SHARED / "feeds/goog_minutes_2015-12-24.csv.gz"
RUNS = 5


def _fail(error):
    raise error


def _dict_reader(path):
    with gzip.open(path, "rt", newline="") as file:
        return sum(1 for _ in csv.DictReader(file))


def _stream(path):
    return sum(len(message.quotes) for message in read_messages(path, FileOptions(), FeedSettings(), _fail))


def _snapshot(path):
    [tally] = read_quotes([path], FileOptions(), FeedSettings()).tallies
    return tally.used + tally.unused.total()


def _timed(read, path):
    start = time.process_time()
    return read(path), time.process_time() - start


def _compare(name, path):
    """The readers take turns, so that a change in the machine's speed falls on all."""
    runs = [[_timed(read, path) for read in (_dict_reader, _stream, _snapshot)] for _ in range(RUNS)]
    [rows] = {count for run in runs for count, _ in run}
    lines = [f"{name}, {rows:,} rows: csv.DictReader {median(run[0][1] for run in runs):.2f} s of CPU"]
    for place, use in enumerate(("as a stream, for replay", "as a snapshot, for bounds"), 1):
        seconds, ratio = (
            median(run[place][1] for run in runs),
            median(run[place][1] / run[0][1] for run in runs),
        )
        lines.append(f"  {use}: {seconds:.2f} s, {ratio:.1f} times as long")
    return lines


def reading():
    if GOOG_DAY.exists():
        return _compare("The GOOG day", GOOG_DAY)
    with tempfile.TemporaryDirectory() as folder:
        return _compare("A generated day", write_day(Path(folder) / "day.csv.gz"))
