"""The service with no state and no Kafka: a live table on a terminal, and otherwise its events."""

import asyncio
import sys
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack

from msgspec.structs import replace
from rich.console import Console
from rich.live import Live
from rich.text import Text

from basketwatch.app.config.settings import Settings
from basketwatch.app.live.intake import Intake
from basketwatch.app.live.service import Service
from basketwatch.cli.replay import write_events
from basketwatch.market.errors import InputError
from basketwatch.market.events import Event
from basketwatch.sections import HttpSettings
from basketwatch.sinks.overview import Overview

_REDRAW = 0.25

Render = Callable[[Overview, str, int], Text]
"""Given the page's address and the terminal's height."""


async def serve_in_foreground(
    settings: Settings,
    listen: str | None,
    duration: float | None,
    stop: asyncio.Event,
    render: Render,
    feed: Callable[[Intake], Awaitable[None]] | None = None,
) -> None:
    """Without `listen`, a free port is taken if the usual one is not."""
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
                feed=feed,
                emit=(lambda _: None) if on_terminal else print_event,
            )
            return await stack.enter_async_context(service)

        try:
            service = await start(listen or settings.http.listen)
        except InputError:
            if listen:
                raise
            service = await start("127.0.0.1:0")
        stop_after(duration, stop)
        if on_terminal:
            await stack.enter_async_context(service.tasks.running(_show_table(service, render)))
        await service.wait(stop)
    if failures:
        raise failures[0]


def stop_after(duration: float | None, stop: asyncio.Event) -> None:
    if duration is not None:
        asyncio.get_running_loop().call_later(duration, stop.set)


async def _show_table(service: Service, render: Render) -> None:
    console = Console()
    with Live(console=console, auto_refresh=False) as live:
        while True:
            live.update(render(await service.overview(), service.url, console.height), refresh=True)
            await asyncio.sleep(_REDRAW)
