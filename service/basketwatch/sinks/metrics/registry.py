"""A registry of one service's own, with the process's metrics in it."""

from importlib.metadata import version

from prometheus_client import CollectorRegistry, Gauge, ProcessCollector, disable_created_metrics


def new_registry() -> CollectorRegistry:
    disable_created_metrics()  # type: ignore[no-untyped-call]  # a second series for every counter
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    build = Gauge("basketwatch_build_info", "Always 1.", ["version"], registry=registry)
    build.labels(version("basketwatch")).set(1)
    return registry
