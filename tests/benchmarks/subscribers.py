"""What the live benchmarks compare `run` with. Each is a process: `python -m ... NAME ARGUMENTS`."""

import asyncio
import os
import sys
import time

import aiomqtt
import uvloop
from aiokafka import AIOKafkaProducer

from basketwatch.sections import MqttSettings
from basketwatch.sources import mqtt
from basketwatch.sources.decoding.decoder import decode_quotes


async def iterate(url, count):
    """aiomqtt as its manual shows it, and nothing but decoding. Prints when it has read `count` messages."""
    async with aiomqtt.Client(*MqttSettings(url=url).address) as client:
        await client.subscribe("quotes/#")
        print("ready", flush=True)
        left = int(count)
        async for message in client.messages:
            decode_quotes(message.payload)
            if not (left := left - 1):
                print(time.time(), flush=True)


async def handover(url, count):
    """The same through our own MQTT adapter, which reads in blocks and skips the iterator."""

    class Counter:
        left = int(count)

        def up(self):
            print("ready", flush=True)

        def message(self, payload, topic, retained):
            decode_quotes(payload)
            self.left -= 1
            if not self.left:
                print(time.time(), flush=True)

    await mqtt.listen(MqttSettings(url=url), Counter())


async def forward(url, root, servers, topic, folder=None):
    """Decodes every message and copies those of ROOT/probe to Kafka: the brokers' own latency.

    Given a folder, it first syncs each to the same block of a file there: the least that an outbox can do.
    """
    file = folder and os.open(f"{folder}/{root}", os.O_WRONLY | os.O_CREAT | os.O_DSYNC)
    async with (
        aiomqtt.Client(*MqttSettings(url=url).address) as client,
        AIOKafkaProducer(bootstrap_servers=servers, enable_idempotence=True) as producer,
    ):
        await producer.partitions_for(topic)
        await client.subscribe(f"{root}/#")
        print("ready", flush=True)
        async for message in client.messages:
            decode_quotes(message.payload)
            if message.topic.value == f"{root}/probe":
                if file:
                    os.pwrite(file, message.payload.ljust(4096), 0)
                await producer.send(topic, message.payload)


if __name__ == "__main__":
    subscriber = {"iterate": iterate, "handover": handover, "forward": forward}[sys.argv[1]]
    with asyncio.Runner(loop_factory=uvloop.new_event_loop) as runner:
        runner.run(subscriber(*sys.argv[2:]))
