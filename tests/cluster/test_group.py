"""Replicas that come and go."""

import time
from contextlib import ExitStack

from basketwatch.sources.kafka.group import SESSION_TIMEOUT
from tests.support.replicas import program, shared_out, watched
from tests.support.running import book, kafka_events, mispriced, publish, still_open, target

NAMES = [f"book{number}" for number in range(12)]


def test_three_replicas_share_twelve_books_through_a_restart_a_death_and_a_stop(tmp_path, mqtt, kafka):
    books = "".join(map(book, NAMES))

    def breaches():
        """The open one of each book, or None unless there is just one."""
        events = still_open(kafka_events(kafka))
        if sorted(event["data"]["book"] for event in events) == sorted(NAMES):
            return {event["data"]["book"]: event["id"] for event in events}
        return None

    def settled(replicas):
        held = [(r.metric("open_breaches"), r.metric("events_pending")) for r in replicas]
        return shared_out(replicas, NAMES) and held == [(len(watched(r)), 0) for r in replicas] and breaches()

    def reopened(replicas, before):
        after = replicas[0].wait(lambda: settled(replicas), "one breach in each book")
        return {name for name in NAMES if after[name] != before[name]}, after

    with ExitStack() as stack:
        stack.enter_context(program(tmp_path, "bridge", mqtt, kafka, books))
        publish(mqtt, *map(mispriced, NAMES))
        replicas = [stack.enter_context(program(tmp_path, f"r{n}", mqtt, kafka, books)) for n in range(3)]
        victim, *survivors = replicas
        before = victim.wait(lambda: settled(replicas))
        its_books = watched(victim)

        victim.kill()
        began = time.monotonic()
        victim.start()
        victim.wait(lambda: watched(victim) == its_books, "its books")
        back = time.monotonic() - began
        time.sleep(SESSION_TIMEOUT + 2 - min(back, SESSION_TIMEOUT))  # when its old self would be missed
        changed, before = reopened(replicas, before)
        assert changed == its_books

        victim.kill()
        began = time.monotonic()
        survivors[0].wait(lambda: shared_out(survivors, NAMES), "the books to move")
        moved = time.monotonic() - began
        changed, before = reopened(survivors, before)
        assert changed == its_books

        its_books, last = watched(survivors[0]), survivors[1]
        survivors[0].stop()
        last.wait(lambda: shared_out([last], NAMES), "the books to move at once", SESSION_TIMEOUT - 2)
        assert reopened([last], before)[0] == its_books
        publish(mqtt, *(target(14, name) for name in NAMES))
        last.wait(lambda: not still_open(kafka_events(kafka)), "every breach to resolve")
    print(f"books came back in {back:.1f} s, and moved in {moved:.1f} s")
    assert back < 5 and moved < 15
