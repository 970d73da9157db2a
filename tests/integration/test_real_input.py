"""Real quotes through the programs that users run: Mosquitto, kcat and Prometheus."""

import json
import subprocess
from urllib.parse import quote

import pytest

from tests.support.brokers import Server, free_port, mosquitto, program
from tests.support.running import Running, call, command, http_get, kafka_events, write_config
from tests.support.shared import shared

pytestmark = pytest.mark.slow


def prometheus(folder, target):
    config, port = folder / "prometheus.yml", free_port()
    job = {"job_name": "basketwatch", "scrape_interval": "1s", "static_configs": [{"targets": [target]}]}
    config.write_text(json.dumps({"scrape_configs": [job]}))
    options = [f"--config.file={config}", f"--storage.tsdb.path={folder}/data"]
    return Server([program("prometheus"), *options, f"--web.listen-address=127.0.0.1:{port}"], port, folder)


def query(server, expression):
    status, text = http_get(f"http://{server.address}/api/v1/query?query={quote(expression)}")
    return sum(float(row["value"][1]) for row in json.loads(text)["data"]["result"]) if status == 200 else 0


def test_trio_from_publish_to_kcat_verify_and_prometheus(tmp_path, kafka):
    trio, kcat = shared("books/trio"), program("kcat")
    spoiled = tmp_path / "spoiled.jsonl"
    spoiled.write_text(json.dumps(call("TRIO", 195, 9.5, 9.9)))
    with mosquitto(tmp_path) as mqtt:
        config = write_config(tmp_path, (trio / "book.toml").read_text(), mqtt=mqtt, kafka=kafka)
        with Running(config) as run, prometheus(tmp_path, run.url.removeprefix("http://")) as server:
            for file in (trio / "quotes.csv", trio / "ticks.jsonl", spoiled):
                done = command("publish", config, file, "--speed", "max")
                assert done.returncode == 0, done.stderr
            run.wait(lambda: any(event["data"]["quote"] == 9.5 for event in kafka_events(kafka)))
            assert run.metric("quotes_total", outcome="invalid") == 0
            run.wait(lambda: query(server, 'basketwatch_open_breaches{book="trio"}') >= 1)
            solves = run.wait(lambda: query(server, "basketwatch_master_solves_total"))
            words = [kcat, "-C", "-e", "-q", "-b", kafka.address, "-t", f"{kafka.prefix}.breaches"]
            read = subprocess.run(words, capture_output=True, text=True, timeout=60, check=True).stdout
    breach = next(data for line in read.splitlines() if (data := json.loads(line)["data"])["quote"] == 9.5)
    assert (breach["state"], breach["underlying"], breach["side"]) == ("opened", "TRIO", "upper")
    assert breach["edge"] == pytest.approx(9.5 - breach["bound"])
    verified = command("verify", config, "-", input=read)
    assert verified.returncode == 0, verified.stdout
    print(f"bound {breach['bound']}, seq {breach['seq']}, {solves:g} LP solves; {verified.stdout}")
