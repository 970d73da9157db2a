"""A thread for calls that block on the disk. Alerts wait for its hand-overs, and an executor's are slower."""

import asyncio
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, TypeVar

_T = TypeVar("_T")


class DiskThread:
    """Makes the calls in the order in which they were given, even those that nobody awaits any more."""

    def __init__(self, name: str) -> None:
        self._loop = asyncio.get_running_loop()
        self._calls: SimpleQueue[tuple[Callable[[], Any], asyncio.Future[Any]] | None] = SimpleQueue()
        threading.Thread(target=self._run, name=name, daemon=True).start()

    def call(self, function: Callable[[], _T]) -> "asyncio.Future[_T]":
        future = self._loop.create_future()
        self._calls.put((function, future))
        return future

    def stop(self) -> None:
        """After the calls that it has been given."""
        self._calls.put(None)

    def _run(self) -> None:
        for function, future in iter(self._calls.get, None):
            try:
                outcome = future.set_result, function()
            except Exception as error:
                outcome = future.set_exception, error
            self._loop.call_soon_threadsafe(_settle, future, *outcome)


def _settle(future: "asyncio.Future[Any]", setter: Callable[[Any], None], outcome: object) -> None:
    if not future.cancelled():
        setter(outcome)
