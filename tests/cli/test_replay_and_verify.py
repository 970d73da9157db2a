import json
import subprocess

import msgspec
import pytest

from basketwatch import read_quotes
from tests.support.desk import BOOK, QUOTES, command, process


def target(bid):
    return json.dumps(
        {"underlying": "CRACK321", "type": "call", "strike": 0.05, "bid": bid, "ask": bid + 0.01}
    )


OPENING = msgspec.json.encode(read_quotes(QUOTES)).decode()
STREAM = [OPENING, target(0.3), target(0.36), target(0.3)]


@pytest.fixture
def save(tmp_path):
    def save(lines, encoding="utf-8"):
        path = tmp_path / "lines.jsonl"
        path.write_text("".join(f"{line}\n" for line in lines), encoding)
        return path

    return save


@pytest.fixture
def events(capsys, save):
    return command(capsys, "replay", BOOK, save(STREAM), "--bounds").out.splitlines()


def story(lines):
    return [
        (e["type"].split(".")[1], e["data"].get("state"), e["data"]["seq"]) for e in map(json.loads, lines)
    ]


def test_replay_prints_a_breachs_life_and_the_same_bytes_each_time(capsys, save, events):
    assert story(events) == [("bounds", None, 1), ("breach", "opened", 3), ("breach", "resolved", 4)]
    status, out, err = command(capsys, "replay", BOOK, save(STREAM))
    assert (status, out.splitlines()) == (0, events[1:])
    assert err == "23 quotes (23 applied), 2 events\n"


def test_an_unreadable_line_is_named_and_the_replay_goes_on(capsys, save):
    status, out, err = command(capsys, "replay", BOOK, save([OPENING, '{"underlying": ', target(0.36)]))
    assert status == 2
    assert story(out.splitlines()) == [("breach", "opened", 3)]
    assert "lines.jsonl, line 2: " in err
    assert "1 line could not be read" in err
    assert command(capsys, "replay", BOOK, save([OPENING, "{", target(0.36)]), "--skip-bad-rows")[:2] == (
        0,
        out,
    )


def test_a_stream_that_matches_no_book_is_an_error(capsys, save):
    status, _, err = command(capsys, "replay", BOOK, save([target(1).replace("CRACK321", "OTHER")]))
    assert status == 2
    assert "no quote matches any book" in err


def test_replay_pipes_into_verify(save):
    with (
        process("replay", BOOK, save(STREAM), "--bounds", stderr=subprocess.DEVNULL) as replay,
        process("verify", BOOK, "-", stdin=replay.stdout) as verify,
    ):
        out, _ = verify.communicate()
    assert (verify.returncode, out) == (0, "1 proven, 0 refuted; 2 bounds or closing events skipped\n")


@pytest.mark.parametrize(
    "wrap",
    [
        lambda line: f"crack/-/CRACK321/call/0.05\t{line}",
        lambda line: json.dumps({"offset": 1, "payload": line}),
    ],
    ids=["kcat -K", "kcat -J"],
)
def test_verify_reads_what_kcat_prints(capsys, save, events, wrap):
    status, out, _ = command(capsys, "verify", BOOK, save(map(wrap, events), "utf-16"))
    assert status == 0
    assert out.startswith("1 proven, 0 refuted")


@pytest.mark.parametrize(
    ("forgery", "cause"),
    [({"edge": 0.5}, "not the edge of 0.5"), ({"book": "\x1b[2J"}, r"has no book named '\x1b[2J'")],
)
def test_verify_refutes_a_forged_event_and_goes_on(capsys, save, events, forgery, cause):
    forged = json.loads(events[1])
    forged["data"] |= forgery
    forged["id"] = "\x1b[2J"
    status, out, _ = command(capsys, "verify", BOOK, save([json.dumps(forged), events[1]]))
    assert status == 1
    assert "line 1: breach" in out
    assert cause in out
    assert "\x1b" not in out
    assert out.endswith("1 proven, 1 refuted\n")


@pytest.mark.parametrize(
    "line", ["hello", "[1]", target(1), '{"type": "basketwatch.breach.v1"}', '{"a":' * 5000]
)
def test_verify_refuses_what_is_no_event(capsys, save, events, line):
    status, _, err = command(capsys, "verify", BOOK, save([events[1], line]))
    assert status == 2
    assert "line 2: not a basketwatch event" in err


def test_a_file_of_the_wrong_kind_gets_the_step_that_works(capsys, save):
    assert "replay --opportunities" in command(capsys, "verify", BOOK, save(['{"books": []}'])).err
    assert "the first argument" in command(capsys, "replay", BOOK.with_name("quotes.csv"), BOOK).err


def test_verify_needs_only_what_the_proof_needs(capsys, save, events):
    event = json.loads(events[1])
    del event["subject"], event["time"]
    for field in "size", "profit", "quote_ts", "early_assignment", "depends_on_range":
        del event["data"][field]
    assert command(capsys, "verify", BOOK, save([json.dumps(event)])).out == "1 proven, 0 refuted\n"
