"""An example consumer: follows opportunities and breaches, drops repeats, and keeps those that are open.

    python consumer.py [BOOTSTRAP_SERVERS [TOPIC...]]

It needs only aiokafka. It reads from the start each time, since that is how it learns what is open.
"""

import asyncio
import json
import sys
from collections import OrderedDict
from typing import Any

from aiokafka import AIOKafkaConsumer
from aiokafka.errors import KafkaError

ID_FIELDS = {"basketwatch.opportunity.v1": "opportunity_id", "basketwatch.breach.v1": "breach_id"}
OPEN = ("opened", "updated")


class Alerts:
    def __init__(self, memory: int = 100_000) -> None:
        """`memory` is how many closed alerts to remember. Repeats come soon after their originals."""
        self.open: dict[str, dict[str, Any]] = {}
        """The latest `data` of each, by `opportunity_id` or `breach_id`."""
        self._seen: dict[str, set[str]] = {}
        self._closed: OrderedDict[str, None] = OrderedDict()
        self._memory = memory

    def apply(self, event: dict[str, Any]) -> bool:
        """Whether the event was news."""
        if event["type"] not in ID_FIELDS:
            return False
        alert = event["data"][ID_FIELDS[event["type"]]]
        # The first closing event is final: a replica that has lost its book can still deliver late ones.
        if alert in self._closed or event["id"] in self._seen.get(alert, ()):
            return False
        if event["data"]["state"] in OPEN:
            self.open[alert] = event["data"]
            self._seen.setdefault(alert, set()).add(event["id"])
        else:
            self.open.pop(alert, None)  # its opening may be older than the topic's retention
            self._seen.pop(alert, None)
            self._closed[alert] = None
            if len(self._closed) > self._memory:
                self._closed.popitem(last=False)
        return True


def describe(event: dict[str, Any]) -> str:
    data = event["data"]
    if "legs" in data:
        return f"profit {data['profit']:.2f}" + ("" if data["sized"] else " at an assumed size")
    return f"{data['side']} edge {data['edge']:.6g}"


def describe_leg(leg: dict[str, Any]) -> str:
    strike = None if leg["strike"] is None else f"{leg['strike']:.12g}"
    contract = " ".join(filter(None, (leg["underlying"], leg["expiry"], strike, leg["type"])))
    return f"{'buy' if leg['contracts'] > 0 else 'sell'} {abs(leg['contracts'])} {contract} at {leg['price']}"


async def follow(servers: str = "127.0.0.1:9092", *topics: str) -> None:
    alerts = Alerts()
    topics = topics or ("basketwatch.opportunities", "basketwatch.breaches")
    client = AIOKafkaConsumer(*topics, bootstrap_servers=servers.split(","), auto_offset_reset="earliest")
    async with client:
        async for record in client:
            event = json.loads(record.value)
            if alerts.apply(event):
                data = event["data"]
                what = f"{data['state']:<8} {event['subject']} {describe(event)}"
                # A closing event repeats the last order, which must no longer be sent.
                legs = data.get("legs", ()) if data["state"] in OPEN else ()
                order = "".join(f"\n  {describe_leg(leg)}" for leg in legs)
                print(f"{event['time']} {what}; {len(alerts.open)} open{order}", flush=True)


if __name__ == "__main__":
    try:
        asyncio.run(follow(*sys.argv[1:]))
    except KafkaError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        pass
