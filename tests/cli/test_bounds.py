import csv
import io
import json
import math
import signal
from itertools import combinations

import numpy as np
import pytest

from tests.support.desk import BOOK, MISPRICED, QUOTES, command, process

ONE_STOCK = """
[[book]]
name = {name}
{terms}
assets = {{ {name} = {{ max = 400 }} }}
baskets = {{ TWO = {{ {name} = 2 }} }}
targets = [{{ underlying = "TWO", strikes = [200], types = ["call"] }}]
"""


def one_stock(tmp_path, *quotes, name="X", terms=""):
    (tmp_path / "book.toml").write_text(ONE_STOCK.format(name=json.dumps(name), terms=terms))
    (tmp_path / "quotes.jsonl").write_text("\n".join(json.dumps({"underlying": name} | q) for q in quotes))
    return tmp_path / "book.toml", tmp_path / "quotes.jsonl"


def call(strike, bid, ask, **more):
    return {"type": "call", "strike": strike, "bid": bid, "ask": ask} | more


@pytest.fixture
def hard_book(tmp_path):
    """Twenty assets tied by spread options: many minutes from sharp."""
    endings = np.exp(np.random.default_rng(0).normal(0, 0.3, (500, 20))).clip(0, 4)
    pairs = [pair for pair in combinations(range(20), 2) if pair[1] - pair[0] < 4]
    lines = ["[[book]]", 'name = "hard"', *(f"assets.A{i}.max = 4" for i in range(20))]
    lines += [f"baskets.ALL.A{i} = 0.05" for i in range(20)]
    lines += [f"baskets.S{i}_{j} = {{ A{i} = 1, A{j} = -1 }}" for i, j in pairs]
    lines += ['targets = [{ underlying = "ALL", strikes = [0.9, 1, 1.1] }]']
    chains = [(f"A{i}", endings[:, i], (0, 0.8, 1, 1.2)) for i in range(20)]
    chains += [(f"S{i}_{j}", endings[:, i] - endings[:, j], (-0.2, 0, 0.2)) for i, j in pairs]
    rows = ["underlying,type,strike,bid,ask"]
    for name, prices, strikes in chains:
        for strike in strikes:
            fair = np.maximum(prices - strike, 0).mean()
            rows.append(f"{name},call,{strike},{fair - 0.001:.5f},{fair + 0.001:.5f}")
    (tmp_path / "hard.toml").write_text("\n".join(lines))
    (tmp_path / "hard.csv").write_text("\n".join(rows))
    return tmp_path / "hard.toml", tmp_path / "hard.csv"


def test_the_table_shows_bounds_quotes_and_the_breach(capsys):
    status, out, err = command(capsys, "bounds", BOOK, QUOTES, MISPRICED)
    assert status == 0
    assert "0.05  0.116860  0.352000  0.356000  0.345396  sell, edge 0.006604" in out
    assert "1 breach, 0 conflicts; 10 bounds, all sharp." in out
    assert "used 20 of 20 rows" in err
    assert "--tickets" in err


def test_a_narrow_terminal_cuts_no_number(capsys, monkeypatch):
    wide = command(capsys, "bounds", BOOK, QUOTES, MISPRICED, "--tickets").out
    monkeypatch.setenv("COLUMNS", "20")
    assert command(capsys, "bounds", BOOK, QUOTES, MISPRICED, "--tickets").out == wide
    assert "Sell         1  CRACK321 0.05 call   0.352" in wide


def test_json_holds_the_portfolios_at_full_precision(capsys):
    [book] = json.loads(command(capsys, "bounds", BOOK, QUOTES, "--json").out)["books"]
    assert (book["book"], book["expiry"], book["discount"]) == ("crack", None, 1)
    assert (book["conflicts"], book["excluded"]) == ([], [])
    target = book["targets"][0]
    assert (target["strike"], target["bid"], target["ask"], target["breach"]) == (0.05, None, None, None)
    assert (target["lower"]["value"], target["upper"]["value"]) == pytest.approx(
        (0.1168602, 0.3453959), abs=1e-6
    )
    for bound in target["lower"], target["upper"]:
        options = [leg for leg in bound["portfolio"]["legs"] if leg["type"] != "forward"]
        cost = bound["portfolio"]["cash"] + sum(leg["quantity"] * leg["price"] for leg in options)
        assert cost == pytest.approx(bound["value"], abs=1e-12)


def test_the_papers_method_agrees(capsys, tmp_path):
    files = one_stock(tmp_path, call(90, 14, 15), call(110, 4, 5))
    auto, paper = (command(capsys, "bounds", *files, "--method", method).out for method in ("auto", "paper"))
    assert "20.0000" in auto
    assert paper == auto


def test_csv_has_targets_and_conflicts_and_no_formula(capsys, tmp_path):
    files = one_stock(tmp_path, call(100, 7, 8), call(150, 1, 2), call(160, 3, 4), name="=1+1")
    target, conflict = csv.DictReader(io.StringIO(command(capsys, "bounds", *files, "--csv").out))
    assert (target["book"], target["underlying"], target["bid"]) == ("'=1+1", "TWO", "")
    assert (float(target["lower"]), float(target["upper"])) == pytest.approx((14, 16))
    assert (conflict["underlying"], conflict["type"]) == ("'=1+1", "conflict")
    assert float(conflict["edge"]) >= 1


def test_names_are_not_markup(capsys, tmp_path):
    files = one_stock(tmp_path, call(100, 7, 8), call(110, 9, 10), name="[/bold]$^{$:smile:")
    status, out, _ = command(capsys, "bounds", *files, "--tickets", "--plot", tmp_path / "plot.svg")
    assert status == 0
    assert "Conflict in [/bold]$^{$:smile:" in out
    assert "[/bold]$^{$:smile:" in (tmp_path / "plot.svg").read_text()


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("SVG", b"<?xml")])
def test_plot(capsys, tmp_path, suffix, start):
    path = tmp_path / f"plot.{suffix}"
    assert command(capsys, "bounds", BOOK, QUOTES, MISPRICED, "--json", "--plot", path).status == 0
    assert path.read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--plot", "plot.docx"], "must end in .png, .svg or .pdf"),
        (["--plot", "absent/plot.png"], "there is no folder absent"),
        (["--time-limit", "nan"], "must be a number of seconds"),
        (["--as-of", "tomorrow"], "must be a date"),
        (["--json", "--csv"], "not allowed with"),
    ],
)
def test_bad_options_are_refused_before_any_work(capsys, options, cause):
    status, out, err = command(capsys, "bounds", BOOK, QUOTES, *options)
    assert (status, out) == (2, "")
    assert cause in err


def test_a_rate_runs_from_the_quotes_time_unless_told(capsys, tmp_path):
    quote = call(100, 7, 8, expiry="2021-01-05", ts="2020-01-06T15:00:00Z")
    files = one_stock(tmp_path, quote, call(90, 14, 15, expiry="2021-01-05", ts=4e9), terms="rate = 0.05")

    def discount(*options):
        return json.loads(command(capsys, "bounds", *files, "--json", *options).out)["books"][0]["discount"]

    assert discount() == pytest.approx(math.exp(-0.05))
    assert discount("--as-of", "2020-12-26") == pytest.approx(math.exp(-0.05 * 10 / 365))


def test_unmatched_quotes_and_warnings_are_reported(capsys, tmp_path):
    quotes = [call(100, 7, 8, expiry=expiry) for expiry in ("2027-05-14", "2027-06-18")]
    terms = 'expiry = 2027-05-14\ndiscount = "implied"'
    files = one_stock(tmp_path, *quotes, call(1, 1, 2, underlying="Y"), terms=terms)
    status, _, err = command(capsys, "bounds", *files)
    assert status == 0
    assert "2 of 3 quotes match no book: X expiring 2027-06-18 (1), Y (1)" in err
    assert "warning: X 2027-05-14: too few strikes" in err


def test_no_match_at_all_is_an_error(capsys, tmp_path):
    files = one_stock(tmp_path, call(100, 7, 8), terms="expiry = 2027-05-14")
    status, out, err = command(capsys, "bounds", *files)
    assert (status, out) == (2, "")
    assert "the quotes are on X with no expiry (1); the books take X, TWO expiring 2027-05-14" in err


def test_a_time_limit_gives_proven_values_and_says_so(capsys, hard_book):
    status, out, _ = command(capsys, "bounds", *hard_book, "--time-limit", "0.2")
    assert status == 0
    assert "lower gap" in out
    assert "12 bounds, all proven" in out


@pytest.mark.slow
def test_ctrl_c_prints_what_is_proven(hard_book):
    with process("bounds", *hard_book, "--json") as child:
        assert any("of 12 bounds sharp" in line for line in child.stderr)
        child.send_signal(signal.SIGINT)
        out, err = child.communicate()
    assert child.returncode == 130
    assert "interrupted" in err
    targets = json.loads(out)["books"][0]["targets"]
    assert len(targets) == 6
    assert all(0 <= target["lower"]["value"] < target["upper"]["value"] < 0.3 for target in targets)
