"""`basketwatch bridge`: live quotes to the Kafka topic that replicas share."""

import argparse
import asyncio
from pathlib import Path

from basketwatch.app.config.settings import load_settings
from basketwatch.app.live.bridge import Bridge
from basketwatch.app.live.lifetime import run_until_signal
from basketwatch.app.live.probe import check_credentials
from basketwatch.app.live.reload import Reloader
from basketwatch.logs import configure_logs


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="the replicas' configuration")


def run(args: argparse.Namespace) -> int:
    settings = load_settings(args.config)
    check_credentials(None if settings.source else settings.mqtt, settings.kafka)
    configure_logs()

    async def main(stop: asyncio.Event) -> None:
        bridge = Bridge(settings)
        reloader = Reloader(args.config, bridge)
        async with bridge, bridge.tasks.running(reloader.run()):
            await bridge.tasks.wait(stop)

    run_until_signal(main)
    return 0
