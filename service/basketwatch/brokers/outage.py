"""A broker that cannot be used, and how long to wait for it."""

import asyncio
import random
import time
from typing import Literal, NamedTuple


class BrokerError(Exception):
    """The message names the broker and the cause, holds no secret, and is fit to show."""


class ForbiddenError(BrokerError):
    """The broker is up, and denies us a topic. Only an operator can put that right."""


class Verdict(NamedTuple):
    """Of trying a broker."""

    label: Literal["ok", "warning", "FAILED"]
    text: str


class Backoff:
    """Waits that double from 0.1 s to 5 s, and start again once a connection has lasted."""

    _FIRST, _LONGEST = 0.1, 5.0

    def __init__(self) -> None:
        self._delay = self._FIRST
        self._last_try = time.monotonic()

    async def wait(self) -> None:
        if time.monotonic() - self._last_try > self._LONGEST:
            self._delay = self._FIRST
        await asyncio.sleep(self._delay * random.uniform(0.5, 1))  # so that replicas do not return in step
        self._delay = min(2 * self._delay, self._LONGEST)
        self._last_try = time.monotonic()
