"""The routes of the live page and of the history. Nothing here changes the service."""

from importlib.resources import files

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from basketwatch.sinks.web.history_route import answer_opportunities
from basketwatch.sinks.web.page_choice import Choice
from basketwatch.sinks.web.page_state import Desk, Refresh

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


def add_page(app: web.Application, desk: Desk) -> None:
    async def screen(request: web.Request) -> web.Response:
        state = await Refresh(desk, Choice.of(request.query)).compose()
        return web.Response(
            body=msgspec.json.encode(state), content_type="application/json", headers=_HEADERS
        )

    async def opportunities(request: web.Request) -> web.Response:
        response = await answer_opportunities(desk.history, request.query)
        response.headers.update(_HEADERS)
        return response

    app.router.add_get("/api/opportunities", opportunities)
    app.router.add_get("/page/screen.json", screen)
    for file in (files(__package__) / "static").iterdir():
        if content_type := _CONTENT_TYPES.get(file.name.rpartition(".")[2]):
            route = "/" if file.name == "index.html" else f"/page/{file.name}"
            app.router.add_get(route, _serve(file.read_bytes(), content_type))


def _serve(body: bytes, content_type: str) -> Handler:
    async def handler(_: web.Request) -> web.Response:
        return web.Response(body=body, content_type=content_type, charset="utf-8", headers=_HEADERS)

    return handler
