"""Work that runs side by side until one piece of it ends."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

_HEAD_START = 0.3
"""How long a host has to itself before the next is asked too."""
_T = TypeVar("_T")


async def until_one_fails(*works: Awaitable[object]) -> None:
    """Raises what it raised, and not a group of exceptions."""
    tasks = [asyncio.ensure_future(work) for work in works]
    try:
        await asyncio.gather(*tasks)
    finally:
        while left := [task for task in tasks if not task.done()]:  # aiokafka can swallow a cancellation
            for task in left:
                task.cancel()
            await asyncio.wait(left, timeout=0.1)


async def first_answer(attempts: Sequence[Callable[[], Awaitable[_T]]]) -> _T:
    """Starts each when the one before has failed or had its head start. A success ends them all."""
    waiting, running = list(attempts), set["asyncio.Future[_T]"]()
    failures: list[BaseException] = []
    try:
        while waiting or running:
            if waiting:
                running.add(asyncio.ensure_future(waiting.pop(0)()))
            done, running = await asyncio.wait(
                running, timeout=_HEAD_START if waiting else None, return_when=asyncio.FIRST_COMPLETED
            )
            failures += [error for task in done if (error := task.exception()) is not None]
            for task in done:
                if task.exception() is None:
                    return task.result()
    finally:
        for task in running:
            task.cancel()
            task.add_done_callback(lambda ended: ended.cancelled() or ended.exception())  # marks it as seen
    # A host that refused the credentials says more than one that is down.
    absent = (TimeoutError, ConnectionError)
    raise min(failures, key=lambda error: isinstance(error, absent), default=OSError("no broker is known"))
