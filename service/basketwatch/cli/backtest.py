"""`basketwatch backtest`: what a recorded stream's orders would have made."""

import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterator
from pathlib import Path

import msgspec
from rich.console import Console
from rich.text import Text

from basketwatch.app.backtest.backtest import Backtest
from basketwatch.app.backtest.result import MISS_REASONS, BacktestResult, Fill
from basketwatch.app.config.settings import load_settings
from basketwatch.cli.arguments import add_as_of, add_config
from basketwatch.cli.file_arguments import add_file_options
from basketwatch.cli.progress import progress
from basketwatch.cli.stream_file import StreamFile
from basketwatch.cli.terminal import columns, print_lines
from basketwatch.market.errors import InputError
from basketwatch.market.times import SECOND, format_time, parse_duration
from basketwatch.sinks.display.figures import book_title, capital_figure, counted, duration, money
from basketwatch.sinks.display.ranking import rank

_FILLS_SHOWN = 10


def configure(parser: ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("ticks", type=Path, metavar="FILE", help="a stream of quotes; - is standard input")
    parser.add_argument(
        "--delay",
        type=_delay,
        default="100ms",
        metavar="DURATION",
        help="from an order's alert until it reaches the market (default: %(default)s)",
    )
    parser.add_argument("--json", action="store_true", help="print every fill and miss, as JSON")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the profit: .png, .svg or .pdf")
    add_as_of(parser, "the stream's clock")
    add_file_options(parser)


def run(args: Namespace) -> int:
    settings = load_settings(args.config)
    if args.plot:  # matplotlib is slow to import
        from basketwatch.app.backtest.profit_plot import write_profit_plot
        from basketwatch.sinks.display.plot import check_plot_path

        check_plot_path(args.plot)
    backtest = Backtest(settings.books, settings.alerts, args.delay, args.as_of)
    stream = StreamFile(args, settings)
    with progress(lambda: _so_far(backtest)):
        result = backtest.run(stream.messages)
    outcomes = backtest.replay.outcomes
    if outcomes.total() > outcomes["unmatched"]:
        if args.json:
            sys.stdout.buffer.write(msgspec.json.encode(result) + b"\n")
        else:
            print_lines(Console(), _report(result))
        sys.stdout.flush()
        if args.plot:
            write_profit_plot(result, args.plot)
    if result.fills and (gap := backtest.shortest_gap) and gap > args.delay:
        print(
            f"warning: the stream's lines are {duration(gap)} apart or more, "
            f"so it cannot show what moved within {duration(args.delay)}",
            file=sys.stderr,
        )
    stream.report(backtest.replay, counted(result.filled + result.missed, "order"))
    return 0


def _delay(text: str) -> int:
    try:
        return parse_duration("this", text)
    except InputError as error:
        raise ArgumentTypeError(str(error)) from None


def _so_far(backtest: Backtest) -> str:
    if not (quotes := backtest.replay.outcomes.total()):
        return "reading the file"
    reached = f"{counted(quotes, 'quote')}, up to {format_time(backtest.replay.now)[:19]}Z"
    return f"{reached}, {len(backtest.fills):,} filled, {len(backtest.misses):,} missed"


def _report(result: BacktestResult) -> Iterator[Text]:
    if not (sent := result.filled + result.missed):
        yield Text(f"No orders in {counted(len(result.days), 'day')}.", "bold")
        return
    delay = duration(result.delay * SECOND)
    yield Text(f"{result.filled:,} of {counted(sent, 'order')} filled, at a delay of {delay}.", "bold")
    if result.profit:
        yield Text(f"The profit is at least {money(result.profit)}, {_needing(result.capital)}.", "bold")
    if result.assumed_profit:
        assumed = f"{money(result.assumed_profit)}, {_needing(result.assumed_capital)}"
        yield Text(f"Fills on assumed sizes are left out of the profit. They make {assumed}.")
    yield Text()
    rows = [
        (
            str(day.day),
            f"{day.filled:,}",
            f"{day.missed:,}",
            money(day.profit),
            f"{day.capital:,.2f}",
            money(day.assumed_profit) if result.assumed_profit else "",
        )
        for day in result.days
    ]
    header = (f"day ({result.timezone})", "filled", "missed", "profit", "capital", "on assumed sizes")
    yield from columns(header, rows, "<>>>>>")
    yield from _best_fills(result.fills)
    yield from _misses(result)


def _needing(capital: float) -> str:
    return f"on capital of {capital:,.2f}" if capital else "on no capital"


def _best_fills(fills: list[Fill]) -> Iterator[Text]:
    best = sorted(fills, key=lambda fill: (not fill.order.sized, rank(fill.order)))[:_FILLS_SHOWN]
    rows = [
        (
            f"{fill.arrived[:10]} {fill.arrived[11:23]}",
            book_title(fill.book, fill.expiry),
            fill.order.underlying,
            f"{len(fill.order.legs):,}",
            money(fill.order.profit),
            capital_figure(fill.order),
            "" if fill.order.sized else "assumed",
        )
        for fill in best
    ]
    if rows:
        yield Text()
        yield from columns(
            ("filled at (UTC)", "book", "underlying", "legs", "profit", "capital", "sizes"), rows, "<<<>>><"
        )
    if len(fills) > len(best):
        yield Text(f"  And {len(fills) - len(best):,} more, which --json lists.")


def _misses(result: BacktestResult) -> Iterator[Text]:
    """Their profits are not summed, since one mispricing can be missed many times."""
    rows = []
    for reason, words in MISS_REASONS.items():
        if missed := [miss for miss in result.misses if miss.reason == reason]:
            best = max(missed, key=lambda miss: (miss.sized, miss.profit))
            rows.append((words, f"{len(missed):,}", money(best.profit), "" if best.sized else "assumed"))
    if rows:
        yield Text()
        yield from columns(("why missed", "orders", "best profit", "sizes"), rows, "<>><")
