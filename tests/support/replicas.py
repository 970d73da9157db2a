"""Replicas and their bridge, each with only its own rights on Kafka."""

from collections import Counter

from tests.support.running import Running, write_config

NEVER_STALE = {"stale_after": "never"}


def program(folder, name, mqtt, kafka, books=None, feed="bridge", alerts=NEVER_STALE, ready=True, **keys):
    """A bridge if its name starts with that. Other keywords are keys of [kafka]."""
    is_bridge = name.startswith("bridge")
    user = kafka.as_user("bridge" if is_bridge else "replica")
    config = write_config(
        folder / name, books, mqtt=mqtt, kafka=user, kafka_keys={"feed": feed, **keys}, alerts=alerts
    )
    return Running(config, "bridge" if is_bridge else "run", ready=ready)


def watched(replica):
    return {sample.labels["book"] for sample in replica.samples("book_watched") if sample.value}


def shared_out(replicas, names):
    """Whether each replica watches some of the books, and each book is watched once."""
    shares = [watched(replica) for replica in replicas]
    return all(shares) and Counter(name for share in shares for name in share) == Counter(names)
