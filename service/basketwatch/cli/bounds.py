"""`basketwatch bounds`: opportunities, bounds, breaches and conflicts for a snapshot of quotes."""

import signal
import sys
from argparse import ArgumentParser, Namespace
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from threading import Event

import msgspec
from msgspec.structs import replace

from basketwatch.app.config.settings import Settings, load_settings
from basketwatch.app.coverage import check_coverage, describe_outcomes
from basketwatch.app.input_doubts import DOUBT, with_doubts
from basketwatch.app.timed_solve import not_covering, solve_now, without_expired
from basketwatch.cli.arguments import add_as_of, add_config, seconds
from basketwatch.cli.file_arguments import add_file_options, file_options
from basketwatch.cli.progress import progress
from basketwatch.market.results import BookResult
from basketwatch.monitor.analysis.snapshot import Progress
from basketwatch.sinks.display.figures import counted, figure, some
from basketwatch.sinks.display.ranking import RANKINGS, rank
from basketwatch.sinks.display.spreadsheet import write_csv, write_orders_csv
from basketwatch.sources.files import read_quotes

_ANSWER = ("book", "expiry", "verdict", "unchecked", "opportunities")


def configure(parser: ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument(
        "quotes", type=Path, nargs="+", metavar="QUOTES", help="files of quotes; - is standard input"
    )
    output = parser.add_mutually_exclusive_group()
    output.add_argument(
        "--tickets", action="store_true", help="print the ticket of each opportunity, breach and conflict"
    )
    output.add_argument(
        "--json", action="store_true", help="print the whole result, with its portfolios, as JSON"
    )
    output.add_argument("--csv", action="store_true", help="print a row for each target and conflict")
    parser.add_argument(
        "--opportunities", action="store_true", help="print only those; with --csv, a row for each leg"
    )
    parser.add_argument(
        "--rank",
        choices=RANKINGS,
        default="profit",
        help="list opportunities by most profit, least capital or highest yearly return (default: profit)",
    )
    parser.add_argument("--all", action="store_true", help="print every row and ticket, however many")
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw the bounds into a .png, .svg or .pdf file"
    )
    parser.add_argument(
        "--time-limit",
        type=seconds,
        metavar="SECONDS",
        help="stop tightening after this long, with proven values; spend what is left on the verdict",
    )
    parser.add_argument(
        "--method",
        choices=("auto", "paper"),
        default="auto",
        help="paper: the published algorithm, from cold for each bound; far slower",
    )
    add_as_of(parser, "that of the latest quote, else today")
    add_file_options(parser)


def run(args: Namespace) -> int:
    settings = load_settings(args.config)
    if args.plot:
        from basketwatch.sinks.display import plot  # matplotlib is slower to import than a book to solve

        plot.check_plot_path(args.plot)
    files = read_quotes(args.quotes, file_options(args, settings.books), settings.feed)
    _note(*files.decisions(), *files.report())
    _note(*check_coverage(settings.books, files.quotes))
    alive = without_expired(settings.books, files.quotes, files.quote_date)
    quotes, expired = (files.quotes, []) if args.keep_stale else alive
    _note(*(f"left out: {note}" for note in expired), *["  --keep-stale keeps them"] * bool(expired))
    with _interruption() as interrupted, _showing_progress() as note_progress:
        results, outcomes = solve_now(
            settings.books,
            quotes,
            settings.alerts,
            as_of=args.as_of or files.quote_date,
            time_limit=args.time_limit,
            method=args.method,
            interrupted=interrupted.is_set,
            progress=note_progress,
        )
    results = [not_covering(result, [*expired, *files.passed_over()]) for result in results]
    results = with_doubts(results, settings.books, quotes, args.as_of or files.quote_date)
    _note(*describe_outcomes(outcomes))
    _note(*_warnings(results))
    if interrupted.is_set():
        _note("interrupted: these values are proven, but may not be sharp")

    _write(args, settings, results)
    if args.plot and (left_out := plot.write_plot(results, args.plot)):
        _note(f"{args.plot} has no room for {counted(left_out, 'more chain')}; a book's expiry picks fewer")
    return 130 if interrupted.is_set() else 0


def _write(args: Namespace, settings: Settings, results: Sequence[BookResult]) -> None:
    if args.json:
        best_first = partial(rank, by=args.rank)
        ranked = [replace(r, opportunities=tuple(sorted(r.opportunities, key=best_first))) for r in results]
        books = [{key: getattr(r, key) for key in _ANSWER} if args.opportunities else r for r in ranked]
        sys.stdout.buffer.writelines((msgspec.json.encode({"books": books}), b"\n"))
    elif args.csv and args.opportunities:
        write_orders_csv(results, sys.stdout, args.rank)
    elif args.csv:
        write_csv(results, sys.stdout)
    else:
        _print_for_reading(args, settings, results)


def _print_for_reading(args: Namespace, settings: Settings, results: Sequence[BookResult]) -> None:
    # rich is slow to import, and JSON and CSV have no use for it.
    from rich.console import Console

    from basketwatch.cli.answer import print_answer
    from basketwatch.cli.findings import count_found, print_findings

    console = Console()
    print_answer(
        console, settings, results, args.rank, tickets=args.tickets, whole=args.all or args.opportunities
    )
    if not args.opportunities:
        print_findings(console, settings.books, results, tickets=args.tickets, whole=args.all)
    if not args.tickets and any(
        r.opportunities or (count_found(r) and not args.opportunities) for r in results
    ):
        sys.stdout.flush()
        _note("add --tickets to see each trade with what it assumes")


def _warnings(results: Sequence[BookResult]) -> Iterator[str]:
    """Each once for its book, with the expiries that it is about unless that is all of several.

    A doubt of the input comes last, next to the answer that it is about.
    """
    expiries = defaultdict(list)
    for result in results:
        for text in dict.fromkeys(result.warnings):
            expiries[result.book, text].append(result.expiry)
    counts = Counter(result.book for result in results)
    for (book, text), days in sorted(expiries.items(), key=lambda entry: entry[0][1].startswith(DOUBT)):
        dated = "" if 1 < len(days) == counts[book] else some(map(str, filter(None, days)), 3)
        yield f"warning: {book}{dated and ' '}{dated}: {text}"


def _note(*lines: str) -> None:
    for line in lines:
        print(line, file=sys.stderr)


@contextmanager
def _interruption() -> Iterator[Event]:
    """The first Ctrl-C asks the solver to stop, and a second one stops the program."""
    interrupted = Event()

    def interrupt(*_: object) -> None:
        interrupted.set()
        signal.signal(signal.SIGINT, before)

    before = signal.signal(signal.SIGINT, interrupt)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, before)


@contextmanager
def _showing_progress() -> Iterator[Progress]:
    line = "solving"

    def note(book: str, sharp: int, total: int, gap: float | None) -> None:
        nonlocal line
        widest = "unknown" if gap is None else figure(gap, 3)
        line = f"{book}: {sharp:,} of {total:,} bounds sharp, widest gap {widest} (Ctrl-C stops)"

    with progress(lambda: line):
        yield note
