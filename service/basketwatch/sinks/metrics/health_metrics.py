"""Whether each book is really being watched."""

from collections.abc import Iterator, Mapping
from typing import get_args

from prometheus_client.core import GaugeMetricFamily, Metric

from basketwatch.market.times import SECOND
from basketwatch.monitor.quotes.activity import ChainStatus
from basketwatch.sinks.health import Status, Vitals, diagnose


def health_metrics(books: Mapping[str, Vitals]) -> Iterator[Metric]:
    def family(name: str, text: str, *labels: str) -> GaugeMetricFamily:
        return GaugeMetricFamily(f"basketwatch_{name}", text, labels=["book", *labels])

    statuses = family("book_status", "1 for the status that the book is in.", "status")
    chains = family("chains", "Underlyings at an expiry, by how lately they ticked.", "status")
    lag = family("solver_lag_seconds", "How far the solver may be behind the market.")
    age = family("quote_age_seconds", "The age of the book's newest quote, or NaN.")
    for book, vitals in books.items():
        (present, _), counts = diagnose(vitals), vitals.chains_by_status()
        for status in get_args(Status):
            statuses.add_metric([book, status], status == present)
        for status in get_args(ChainStatus):
            chains.add_metric([book, status], counts[status])
        lag.add_metric([book], vitals.lag / SECOND)
        age.add_metric([book], float("nan") if vitals.age is None else vitals.age / SECOND)
    yield from (statuses, chains, lag, age)
