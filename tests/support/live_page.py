"""The real service on a market that keeps ticking, and Chromium to look at it."""

import json
import shutil
import threading
from contextlib import ExitStack, contextmanager, suppress

import aiomqtt
import msgspec
import pytest
from playwright.sync_api import sync_playwright

from tests.support.brokers import free_port
from tests.support.running import Running, publish, write_config


@contextmanager
def chromium():
    program = shutil.which("chromium") or pytest.skip("needs Chromium: apt-get install chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


class Ticking(Running):
    """Sends `market` again and again: quotes, or a function that makes them. Its port outlasts a restart."""

    def __init__(self, folder, mqtt, books, market=(), **sections):
        listen = {"listen": f"127.0.0.1:{free_port()}"}
        super().__init__(write_config(folder, books, mqtt=mqtt, http=listen, **sections))
        self.market, self.mqtt, self._over = market, mqtt, threading.Event()

    def __enter__(self):
        with ExitStack() as stack:
            super().__enter__()
            stack.push(super().__exit__)
            ticker = threading.Thread(target=self._tick)
            ticker.start()
            stack.callback(ticker.join)
            stack.callback(self._over.set)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *failure):
        self._stack.__exit__(*failure)

    def _tick(self):
        while not self._over.wait(0.2):
            market = self.market
            if quotes := market() if callable(market) else market:
                with suppress(aiomqtt.MqttError):  # a test may take the broker away
                    publish(self.mqtt, msgspec.json.encode(quotes))

    def opportunities(self, query=""):
        status, body = self.get(f"/api/opportunities?{query}")
        assert status == 200, body
        return json.loads(body)["opportunities"]

    def wait_status(self, status):
        self.wait_metric("book_status", 1, status=status)
