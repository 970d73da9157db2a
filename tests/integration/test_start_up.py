"""Signals that come before the service is ready for them."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.brokers import wait_for
from tests.support.running import Running, mispriced, publish, write_config

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("verb", ["run", "bridge"])
def test_a_sighup_during_start_up_is_a_reload_after_it(tmp_path, mqtt, kafka, verb):
    keys = {"feed": "bridge" if verb == "bridge" else "mqtt"}
    config = write_config(tmp_path, mqtt=mqtt, kafka=kafka, kafka_keys=keys)
    real = config.rename(tmp_path / "real.toml")
    os.mkfifo(config)
    run = Running(config, verb)

    def hang_up_while_it_reads():
        with config.open("w") as pipe:
            wait_for(lambda: run.process).send_signal(signal.SIGHUP)
            real.replace(config)
            pipe.write(config.read_text())

    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])  # the child would inherit an earlier test's
    with ThreadPoolExecutor() as pool:
        sent = pool.submit(hang_up_while_it_reads)
        with run:
            sent.result()
            assert len(run.wait(lambda: run.logs("reloaded"))) == 1


def test_a_worker_that_is_still_loading_survives_its_groups_signals(tmp_path, mqtt):
    run = Running(write_config(tmp_path, mqtt=mqtt))

    def signal_the_worker():
        [pid] = wait_for(lambda: run.process and run.worker_pids())
        for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
            os.kill(pid, number)

    with ThreadPoolExecutor() as pool:
        sent = pool.submit(signal_the_worker)
        with run:
            sent.result()
            publish(mqtt, mispriced())
            run.wait_states("opened")
            assert len(run.worker_pids()) == 1
