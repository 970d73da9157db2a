"""`basketwatch record`: saves the live feed for `replay`."""

import asyncio
import os
import sys
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from basketwatch.app.config.settings import load_settings
from basketwatch.app.live.lifetime import run_until_signal
from basketwatch.app.live.live_feed import follow_beside
from basketwatch.app.live.tasks import Tasks
from basketwatch.cli.arguments import add_config, seconds
from basketwatch.logs import configure_logs
from basketwatch.market.errors import InputError
from basketwatch.sinks.display.figures import counted
from basketwatch.sources.files.recording import HEADER, gap_line, message_line
from basketwatch.sources.files.text import name_of


def configure(parser: ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument(
        "file",
        nargs="?",
        default="-",
        metavar="FILE",
        help="a recording to start or add to (default: print it)",
    )
    parser.add_argument(
        "--duration", type=seconds, metavar="SECONDS", help="default: until SIGINT or SIGTERM"
    )


def run(args: Namespace) -> int:
    settings = load_settings(args.config)
    configure_logs()

    async def main(stop: asyncio.Event) -> None:
        tasks = Tasks()
        if args.duration is not None:
            asyncio.get_running_loop().call_later(args.duration, tasks.stop)
        async with tasks.running(follow_beside(settings, recorder)):
            await tasks.wait(stop)

    try:
        with _opened(args.file) as descriptor:
            recorder = _Recorder(descriptor)
            run_until_signal(main)
    except OSError as error:
        print(f"basketwatch: {args.file}: cannot write: {error.strerror}", file=sys.stderr)
        return 1
    if not recorder.ever_up:
        feed = settings.source.venue if settings.source else f"MQTT broker {settings.mqtt.url}"
        print(f"basketwatch: {feed} was never reached", file=sys.stderr)
        return 1
    print(f"recorded {counted(recorder.messages, 'message')}", file=sys.stderr)
    return 0


class _Recorder:
    """Writes each line at once and unbuffered, so that a kill loses at most part of one."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._flowing = False
        self.ever_up = False
        self.messages = 0
        self._write(HEADER)

    def up(self) -> None:
        self.ever_up = True

    def message(self, payload: bytes, topic: str, retained: bool) -> None:
        self._write(message_line(payload, topic, time.time_ns(), retained))
        self._flowing = True
        self.messages += 1

    def down(self) -> None:
        if self._flowing:
            self._write(gap_line(time.time_ns()))
        self._flowing = False

    def _write(self, line: bytes) -> None:
        while line:
            line = line[os.write(self._descriptor, line) :]


@contextmanager
def _opened(name: str) -> Iterator[int]:
    """At the start of a line, in a file that is empty or a recording."""
    if name == "-":
        yield sys.stdout.fileno()
        return
    if name.endswith(".gz"):
        raise InputError(f"{name_of(name)}: a recording is plain text; to compress it, pipe it through gzip")
    try:
        file = Path(name).open("a+b", buffering=0)  # noqa: SIM115
    except OSError as error:
        raise InputError(f"{name_of(name)}: {error.strerror}") from None
    with file:
        if os.fstat(file.fileno()).st_size:
            file.seek(0)
            if file.read(len(HEADER)) != HEADER:
                raise InputError(f"{name_of(name)}: this file exists, and is no recording to add to")
            file.seek(-1, os.SEEK_END)
            if file.read(1) != b"\n":
                file.write(b"\n")
        yield file.fileno()
