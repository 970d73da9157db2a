"""The HTTP port: /metrics, the two probes, and whatever the caller adds."""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

from aiohttp import web
from prometheus_client import CollectorRegistry, generate_latest

from basketwatch.market.errors import InputError
from basketwatch.sections import HttpSettings

Probe = Callable[[], str | None]
"""Says what is wrong, if anything."""


def operations_app(
    registry: Callable[[], Awaitable[CollectorRegistry]], *, health: Probe, readiness: Probe
) -> web.Application:
    async def metrics(_: web.Request) -> web.Response:
        text_format = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        return web.Response(body=generate_latest(await registry()), headers=text_format)

    def answer(probe: Probe) -> Callable[[web.Request], Awaitable[web.Response]]:
        async def handler(_: web.Request) -> web.Response:
            fault = probe()
            return web.Response(text=f"{fault or 'ok'}\n", status=503 if fault else 200)

        return handler

    app = web.Application()
    app.router.add_get("/metrics", metrics)
    app.router.add_get("/healthz", answer(health))
    app.router.add_get("/readyz", answer(readiness))
    return app


@asynccontextmanager
async def serve(app: web.Application, settings: HttpSettings) -> AsyncIterator[str]:
    """Gives the URL that it listens on."""
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.25)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, *settings.address).start()
        except OSError as error:
            raise InputError(
                f"cannot listen on {settings.listen}: {error.strerror or error}; "
                "[http] listen sets the address, as --listen does for demo and watch"
            ) from None
        host, port = runner.addresses[0][:2]
        yield f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    finally:
        await runner.cleanup()
