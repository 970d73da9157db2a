"""The live page's routes: its files, and the JSON that it polls. Nothing here changes the service."""

import math
import time
from collections.abc import Awaitable, Callable
from importlib.resources import files

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from basketwatch.sinks.overview import Overview
from basketwatch.sinks.web.page_state import compose

_MAX_AGE = 0.25
"""Browsers share an overview for this many seconds, so that many cost the solvers no more than one."""

_CONTENT_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def add_page(app: web.Application, overview: Callable[[], Awaitable[Overview]]) -> None:
    latest: Overview | None = None
    taken = -math.inf

    async def screen(request: web.Request) -> web.Response:
        nonlocal latest, taken
        if latest is None or time.monotonic() - taken > _MAX_AGE:
            latest, taken = await overview(), time.monotonic()
        choice = {key: request.query.get(key) for key in ("book", "expiry", "alert", "axis")}
        body = msgspec.json.encode(compose(latest, **choice))
        return web.Response(body=body, content_type="application/json", headers=_HEADERS)

    app.router.add_get("/page/screen.json", screen)
    for file in (files(__package__) / "static").iterdir():
        if content_type := _CONTENT_TYPES.get(file.name.rpartition(".")[2]):
            route = "/" if file.name == "index.html" else f"/page/{file.name}"
            app.router.add_get(route, _serve(file.read_bytes(), content_type))


def _serve(body: bytes, content_type: str) -> Handler:
    async def handler(_: web.Request) -> web.Response:
        return web.Response(body=body, content_type=content_type, charset="utf-8", headers=_HEADERS)

    return handler
