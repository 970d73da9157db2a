"""`basketwatch demo`: the whole service on a simulated market."""

import asyncio
import logging
import sys
from argparse import ArgumentParser, Namespace
from functools import partial

from basketwatch.app.config.settings import Settings, load_settings
from basketwatch.app.live.lifetime import run_until_signal
from basketwatch.app.live.tasks import Tasks
from basketwatch.app.simulation import feed_market, publish_market
from basketwatch.cli.arguments import seconds
from basketwatch.cli.foreground import serve_in_foreground, stop_after
from basketwatch.cli.live_table import render
from basketwatch.examples import CRACK
from basketwatch.logs import configure_logs
from basketwatch.sections import HttpSettings, MqttSettings, SolverSettings


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--duration", type=seconds, metavar="SECONDS", help="stop after this long (default: at Ctrl-C)"
    )
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument(
        "--listen",
        metavar="HOST:PORT",
        help=f"where to serve the live page and metrics (default: {HttpSettings().listen}, or a free port)",
    )
    mode.add_argument(
        "--publish",
        metavar="URL",
        help="run no service: send the market to this MQTT broker, mqtt://HOST:PORT",
    )


def run(args: Namespace) -> int:
    [book] = load_settings(CRACK / "book.toml", environ={}).books
    settings = Settings(books=(book,), solver=SolverSettings(workers=1))
    broker = None if args.publish is None else MqttSettings(url=args.publish)
    configure_logs(logging.WARNING if sys.stdout.isatty() and broker is None else logging.INFO)

    async def main(stop: asyncio.Event) -> None:
        if broker is None:
            feed = partial(feed_market, book)
            await serve_in_foreground(settings, args.listen, args.duration, stop, render, feed)
        else:
            stop_after(args.duration, stop)
            tasks = Tasks()
            async with tasks.running(publish_market(book, broker)):
                await tasks.wait(stop)

    run_until_signal(main)
    return 0
