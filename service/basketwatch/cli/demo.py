"""`basketwatch demo`: the whole service on a simulated market."""

import asyncio
import logging
import sys
from argparse import ArgumentParser, Namespace
from contextlib import AsyncExitStack

from msgspec.structs import replace
from rich.console import Console
from rich.live import Live

from basketwatch.app.config.settings import Settings, load_settings
from basketwatch.app.live.lifetime import run_until_signal
from basketwatch.app.live.service import Service
from basketwatch.app.live.tasks import Tasks
from basketwatch.app.simulation import feed_market, publish_market
from basketwatch.cli.arguments import seconds
from basketwatch.cli.live_table import render
from basketwatch.cli.replay import write_events
from basketwatch.examples import CRACK
from basketwatch.logs import configure_logs
from basketwatch.market.errors import InputError
from basketwatch.market.events import Event
from basketwatch.sections import HttpSettings, MqttSettings, SolverSettings

_REDRAW = 0.25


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
            await _serve(settings, args.listen, args.duration, stop)
        else:
            _stop_after(args.duration, stop)
            tasks = Tasks()
            async with tasks.running(publish_market(book, broker)):
                await tasks.wait(stop)

    run_until_signal(main)
    return 0


async def _serve(settings: Settings, listen: str | None, duration: float | None, stop: asyncio.Event) -> None:
    on_terminal = sys.stdout.isatty()
    failures: list[OSError] = []

    def print_event(event: Event) -> None:
        try:
            write_events([event], sys.stdout.buffer, flush=True)
        except OSError as error:  # as under `| head`; the service must stop before this is raised
            failures.append(error)
            stop.set()

    async with AsyncExitStack() as stack:

        async def start(address: str) -> Service:
            service = Service(
                replace(settings, http=HttpSettings(listen=address)),
                feed=lambda intake: feed_market(settings.books[0], intake),
                emit=(lambda _: None) if on_terminal else print_event,
            )
            return await stack.enter_async_context(service)

        try:
            service = await start(listen or settings.http.listen)
        except InputError:
            if listen:
                raise
            service = await start("127.0.0.1:0")
        _stop_after(duration, stop)
        if on_terminal:
            await stack.enter_async_context(service.tasks.running(_show_table(service)))
        await service.wait(stop)
    if failures:
        raise failures[0]


def _stop_after(duration: float | None, stop: asyncio.Event) -> None:
    if duration is not None:
        asyncio.get_running_loop().call_later(duration, stop.set)


async def _show_table(service: Service) -> None:
    console = Console()
    with Live(console=console, auto_refresh=False) as live:
        while True:
            live.update(render(await service.overview(), service.url, console.height), refresh=True)
            await asyncio.sleep(_REDRAW)
