"""What went out, what waits to, and the health of the disk that it waits on."""

from prometheus_client import CollectorRegistry, Counter, Gauge

from basketwatch.sections import EVENT_KINDS, OPTIONAL_KIND


class DeliveryMetrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        self.published = Counter(
            "basketwatch_events_published", "Events acknowledged.", ["type"], registry=registry
        )
        self.pending = Gauge(
            "basketwatch_events_pending", "Events not yet acknowledged.", ["type"], registry=registry
        )
        self.dropped = Counter(
            "basketwatch_events_dropped",
            "Events that will never be sent.",
            ["type", "reason"],
            registry=registry,
        )
        self.forbidden = Gauge(
            "basketwatch_topic_forbidden", "1 while Kafka denies the topic.", ["type"], registry=registry
        )
        self.durable = Gauge("basketwatch_outbox_durable", "0 while writes to disk fail.", registry=registry)
        self.errors = Counter(
            "basketwatch_outbox_errors",
            "Failed writes, and damaged files set aside.",
            ["cause"],
            registry=registry,
        )
        self.durable.set(1)
        for cause in ("write", "corrupt"):
            self.errors.labels(cause)
        for kind in EVENT_KINDS:
            self.published.labels(kind)
            self.pending.labels(kind)
            self.forbidden.labels(kind)
            for reason in ("rejected", "corrupt", "overflow"):
                self.dropped.labels(kind, reason)
        self.dropped.labels(OPTIONAL_KIND, "forbidden")
