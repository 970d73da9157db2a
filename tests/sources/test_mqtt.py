import asyncio
import random

from basketwatch.sections import MqttSettings
from basketwatch.sources.mqtt import connect, listen


def test_messages_of_any_size_arrive_whole_and_in_order(mqtt):
    rng, settings = random.Random(0), MqttSettings(url=mqtt.url)
    sizes = [rng.choice([0, 1, 100, 127, 128, 5000, 16_384, 70_000]) for _ in range(400)] + [3_000_000, 1]
    sent, received = [rng.randbytes(size) for size in sizes], []

    async def exchange():
        subscribed, complete = asyncio.Event(), asyncio.Event()

        class Listener:
            up = subscribed.set

            def message(self, payload, topic, retained):
                received.append(payload)
                if len(received) == len(sent):
                    complete.set()

        listening = asyncio.create_task(listen(settings, Listener()))
        await subscribed.wait()
        async with connect(settings) as client:
            await asyncio.gather(*(client.publish("quotes/x", payload) for payload in sent))
            await complete.wait()
        listening.cancel()

    asyncio.run(asyncio.wait_for(exchange(), 60))
    assert received == sent
