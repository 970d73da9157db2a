"""Questions to a book's solver, and its last answers. Many who ask the same cost it no more than one."""

import asyncio
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field

from basketwatch.app.workers.protocol import Look
from basketwatch.market.times import SECOND
from basketwatch.sinks.overview import Question, Sight

_SHARED_FOR = SECOND // 5
_PATIENCE = 0.25
_REMEMBERED = 32


@dataclass(slots=True)
class _Asked:
    answered: asyncio.Event = field(default_factory=asyncio.Event)
    sight: Sight | None = None


class Looks:
    """Of one book, for as long as its quotes are not voided."""

    def __init__(self) -> None:
        self._asked: dict[Question, _Asked] = {}

    def ask(self, look: Look, send: Callable[[Look], None]) -> asyncio.Event:
        """Set once `last` is fresh."""
        asked = self._asked.pop(look.question, None)
        if asked is None:
            asked = _Asked()
            send(look)
        elif asked.answered.is_set() and asked.sight and time.time_ns() - asked.sight.time > _SHARED_FOR:
            asked.answered.clear()
            send(look)
        self._asked[look.question] = asked
        if len(self._asked) > _REMEMBERED:
            del self._asked[next(iter(self._asked))]
        return asked.answered

    def answer(self, question: Question, sight: Sight) -> None:
        if asked := self._asked.get(question):
            asked.sight = sight
            asked.answered.set()

    def last(self, question: Question) -> Sight | None:
        asked = self._asked.get(question)
        return asked.sight if asked else None


async def wait_briefly(answers: Iterable[asyncio.Event]) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(_PATIENCE):
            for answered in answers:
                await answered.wait()
