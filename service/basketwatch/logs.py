"""Logs go to standard error: JSON lines, or aligned text on a terminal."""

import logging
import sys
import time
from collections.abc import MutableMapping
from typing import Any

import structlog

_BURST = 20
_WINDOW = 10.0
_LONGEST_TEXT = 2000

log: structlog.stdlib.BoundLogger = structlog.wrap_logger(logging.getLogger("basketwatch"))


class Throttle:
    """Lets twenty lines of one kind through in ten seconds. The next one says how many were left out."""

    def __init__(self) -> None:
        self._windows: dict[str, tuple[float, int]] = {}

    def warning(self, event: str, **fields: object) -> None:
        if self._admit(event, fields):
            log.warning(event, **fields)

    def error(self, event: str, **fields: object) -> None:
        if self._admit(event, fields):
            log.error(event, **fields)

    def _admit(self, event: str, fields: dict[str, object]) -> bool:
        now = time.monotonic()
        start, count = self._windows.get(event, (now, 0))
        if now - start > _WINDOW:
            if count > _BURST:
                fields["suppressed"] = count - _BURST
            start, count = now, 0
        self._windows[event] = (start, count + 1)
        return count < _BURST


throttled = Throttle()
"""For anything that a feed or an outage can repeat."""


def configure_logs(level: int = logging.INFO) -> None:
    renderers: list[structlog.typing.Processor] = [structlog.processors.JSONRenderer()]
    if sys.stderr.isatty():
        plain = structlog.dev.plain_traceback  # the rich one prints local variables, passwords among them
        renderers = [_escape, structlog.dev.ConsoleRenderer(exception_formatter=plain)]
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            processors=[
                structlog.stdlib.ProcessorFormatter.remove_processors_meta,
                structlog.stdlib.add_log_level,
                structlog.processors.TimeStamper(fmt="iso", utc=True),
                structlog.processors.format_exc_info,
                *renderers,
            ]
        )
    )
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("basketwatch").setLevel(level)
    # These repeat, many times a second, failures that reach us as exceptions and are logged once.
    for library in ("aiokafka", "mqtt", "aiohttp.server"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    logging.getLogger("asyncio").addFilter(_not_an_echo)
    structlog.configure(processors=[structlog.stdlib.ProcessorFormatter.wrap_for_formatter])


def _not_an_echo(record: logging.LogRecord) -> bool:
    """A client that we have given up on leaves tasks and futures that fail with nobody to hear."""
    error = record.exc_info[1] if record.exc_info else None
    from_a_client = type(error).__module__.startswith(("aiokafka", "aiomqtt"))
    text = record.getMessage()
    return not ((from_a_client and "never retrieved" in text) or "<aiokafka." in text)


def _escape(_logger: object, _method: str, fields: MutableMapping[str, Any]) -> MutableMapping[str, Any]:
    """Text from a feed must not reach a terminal as escape codes."""
    for key, value in fields.items():
        if isinstance(value, str) and key != "exception" and not value.isprintable():
            fields[key] = ascii(value[:_LONGEST_TEXT])
    return fields
