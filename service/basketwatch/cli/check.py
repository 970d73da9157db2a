"""`basketwatch check`: validate a configuration, and say what it would do."""

import asyncio
import logging
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Iterator
from datetime import date

from basketwatch.app.config.settings import Settings, load_settings
from basketwatch.bounds.routes.choice import describe_route
from basketwatch.brokers.outage import Verdict
from basketwatch.cli.arguments import add_config
from basketwatch.market.book import Book, Target
from basketwatch.market.exchange_hours import exchange_year
from basketwatch.market.times import day_of
from basketwatch.monitor.quotes.calendar import expired
from basketwatch.sections import MqttSettings
from basketwatch.sinks.display.figures import book_title, counted, money, printable, some
from basketwatch.sinks.notify.receiver import AppriseReceiver, receivers_of
from basketwatch.sinks.notify.wording import TRIAL
from basketwatch.trades.discount import discount_for
from basketwatch.trades.switched_off import want_facts


def configure(parser: ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument(
        "--connect",
        action="store_true",
        help="also try the brokers, and send each receiver a trial; exit status 1 if one fails",
    )


def run(args: Namespace) -> int:
    settings = load_settings(args.config)
    receivers = receivers_of(settings.notify)
    print(f"{args.config} is valid.")
    for book in settings.books:
        print(f"\nbook {book_title(book.name, book.expiry)}")
        _print(_describe_book(book, settings))
    print("\nservice")
    _print(_describe_service(settings, receivers))
    if not args.connect:
        return 0

    from basketwatch.app.live.probe import probe  # the brokers' clients are slow to import

    print("\nbrokers", flush=True)
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)  # it would repeat the answer, less clearly
    verdicts = asyncio.run(probe(settings))
    _print(verdicts)
    if receivers:
        print("\nreceivers", flush=True)
        _print(trials := asyncio.run(_send_trials(receivers)))
        verdicts += trials
    return 1 if any(label == "FAILED" for label, _ in verdicts) else 0


async def _send_trials(receivers: list[AppriseReceiver]) -> list[Verdict]:
    causes = await asyncio.gather(*(receiver.send(TRIAL) for receiver in receivers))
    return [
        Verdict("FAILED" if cause else "ok", f"receiver {receiver.name}: {cause or 'it took a trial'}")
        for receiver, cause in zip(receivers, causes, strict=True)
    ]


def _print(rows: Iterable[tuple[str, str]]) -> None:
    for label, text in rows:
        print(f"  {label:<12}{printable(text)}")


def _describe_book(book: Book, settings: Settings) -> Iterator[tuple[str, str]]:
    yield "references", some([*book.assets, *book.reference_baskets])
    yield (
        "targets",
        some(map(_describe_target, book.targets)) or "none: watched for conflicts alone, and their orders",
    )
    if book.ignore:
        yield "ignores", some(map(str, book.ignore))
    yield from _describe_routes(book)
    if book.discount == "implied" and all(book.exercise_of(name) == "american" for name in book.underlyings):
        yield "off", discount_for(book, None, date.min, ()).warning or ""
    for off in want_facts(book, book.assets):
        yield "off", off.warning
    if book.calendar and not exchange_year(book.calendar, year := day_of(time.time_ns()).year):
        yield (
            "warning",
            f"the holidays of {book.calendar} are not known for {year}, so it never closes: set hours",
        )
    if expired(book.expiry, time.time_ns()):
        yield "warning", "it has expired: bounds and replay take its quotes, but run does not"
    if settings.feed.expanded().fields.coin_price and book.discount is None and book.rate is None:
        yield "warning", 'premiums in coin seldom fit a discount factor of 1: set discount = "implied"'
    if settings.feed.expanded().fields.coin_price and not any(
        t.settlement_fee_rate for t in book.terms.values()
    ):
        yield "warning", "it states no settlement_fee_rate, which the crypto venues charge"


def _describe_routes(book: Book) -> Iterator[tuple[str, str]]:
    """A rate that is a range, or unknown, ties the assets together, and so can change the route."""
    styles = {book.exercise_of(name) for name in book.underlyings}
    may_be_implied = book.discount == "implied" and "european" in styles
    least_mass = 1.0 if may_be_implied else discount_for(book, date.max, date.min, ()).least_mass
    yield "route", (route := describe_route(book, least_mass))
    if may_be_implied and (otherwise := describe_route(book, 0.0)) != route:
        yield "route", f"in an expiry whose quotes imply no discount factor, {otherwise}"
    if "american" in styles:
        yield "route", "American options are solved both as European twins and as exercised when assigned"


def _describe_target(target: Target) -> str:
    strikes = "every quoted strike" if target.strikes is None else counted(len(set(target.strikes)), "strike")
    return f"{target.underlying} {' and '.join(f'{kind}s' for kind in target.types)} at {strikes}"


def _describe_service(settings: Settings, receivers: list[AppriseReceiver]) -> Iterator[tuple[str, str]]:
    kafka = settings.kafka
    if settings.source is not None and (kafka is None or kafka.feed == "mqtt"):
        yield (
            "quotes",
            f"{settings.source.venue}, at {settings.source.url or 'its own address'}, as [source] says",
        )
    elif kafka is None or kafka.feed == "mqtt":
        yield "quotes", f"{settings.mqtt.url}, topics {some(settings.mqtt.topics)}"
    else:
        yield "quotes", f"Kafka topic {kafka.topic('quote')}"
    if (
        settings.source is not None
        and settings.mqtt != MqttSettings()
        and not (kafka and kafka.feed == "topic")
    ):
        yield "warning", "[source] is read in place of [mqtt], which only `publish` uses"
    yield (
        "events",
        f"Kafka at {kafka.bootstrap_servers}, topics {kafka.topic_prefix}.*" if kafka else "standard output",
    )
    if receivers or settings.notify.min_profit:
        names = some(f"receiver {receiver.name}" for receiver in receivers) or "nobody: there is no URL"
        yield "notify", f"orders over {money(settings.notify.min_profit)}, to {names}"
    yield "http", settings.http.listen
    yield "state", settings.state.dir
