from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from tests.support.live_page import Ticking, chromium

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    page = browser.new_page(viewport={"width": 1440, "height": 900})
    yield page
    page.close()


@pytest.fixture
def desk(page, mqtt, tmp_path):
    """Starts the service and opens its page. Any script error, broken policy or other host fails the test."""
    faults = []
    with ExitStack() as running:

        def start(books, market=(), **sections):
            run = running.enter_context(Ticking(tmp_path, mqtt, books, market, **sections))
            page.on("pageerror", lambda error: faults.append(error))
            page.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
            page.on("request", lambda request: run.url in request.url or faults.append(request.url))
            assert "default-src 'none'" in page.goto(run.url).headers["content-security-policy"]
            return run

        yield start
    assert faults == []
