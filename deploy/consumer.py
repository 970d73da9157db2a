"""An example consumer: follows the breach topic, drops repeats, and keeps the open breaches.

    python consumer.py [BOOTSTRAP_SERVERS [TOPIC]]

It needs only aiokafka. It reads from the start each time, since that is how it learns what is open.
"""

import asyncio
import json
import sys
from collections import OrderedDict
from contextlib import suppress
from typing import Any

from aiokafka import AIOKafkaConsumer


class Breaches:
    def __init__(self, memory: int = 100_000) -> None:
        """`memory` is how many closed breaches to remember. Repeats come soon after their originals."""
        self.open: dict[str, dict[str, Any]] = {}
        """The latest `data` of each, by `breach_id`."""
        self._seen: dict[str, set[str]] = {}
        self._closed: OrderedDict[str, None] = OrderedDict()
        self._memory = memory

    def apply(self, event: dict[str, Any]) -> bool:
        """Whether the event was news."""
        if event["type"] != "basketwatch.breach.v1":
            return False
        breach = event["data"]["breach_id"]
        # The first closing event is final: a replica that has lost its book can still deliver late ones.
        if breach in self._closed or event["id"] in self._seen.get(breach, ()):
            return False
        if event["data"]["state"] in ("opened", "updated"):
            self.open[breach] = event["data"]
            self._seen.setdefault(breach, set()).add(event["id"])
        else:
            self.open.pop(breach, None)  # its opening may be older than the topic's retention
            self._seen.pop(breach, None)
            self._closed[breach] = None
            if len(self._closed) > self._memory:
                self._closed.popitem(last=False)
        return True


async def follow(servers: str = "127.0.0.1:9092", topic: str = "basketwatch.breaches") -> None:
    breaches = Breaches()
    client = AIOKafkaConsumer(topic, bootstrap_servers=servers.split(","), auto_offset_reset="earliest")
    async with client:
        async for record in client:
            event = json.loads(record.value)
            if breaches.apply(event):
                data = event["data"]
                what = f"{data['state']:<8} {event['subject']} {data['side']} edge {data['edge']:.6g}"
                print(f"{event['time']} {what}; {len(breaches.open)} open", flush=True)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        asyncio.run(follow(*sys.argv[1:]))
