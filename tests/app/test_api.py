import math
import subprocess
import sys
from datetime import UTC, date, datetime

import numpy as np
import pytest

import basketwatch as bw
from tests.support.desk import BOOK, QUOTES


def modules_after(code):
    report = "import sys; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", f"{code}; {report}"], text=True).split())


def test_the_crack_book_in_three_lines():
    [book] = bw.load_books(str(BOOK))
    [result] = bw.solve(book, iter(bw.read_quotes(QUOTES)))
    assert result.targets[0].upper.value == pytest.approx(0.3453959, abs=1e-6)


def test_one_result_for_each_expiry():
    book = bw.Book("a", {"A": bw.Asset(max=10)}, rate=0.1)
    expiries = [date(2029, 1, 1), date(2028, 1, 2)]
    quotes = [bw.Quote("A", "call", 5, 1, 2, expiry=expiry) for expiry in expiries]
    results = bw.solve(book, quotes, as_of=date(2028, 1, 2))
    assert [(r.expiry, r.discount) for r in results] == [(expiries[1], 1), (expiries[0], math.exp(-0.1))]


def test_bad_input_raises():
    [book] = bw.load_books(BOOK)
    with pytest.raises(bw.InputError, match="no quote matches"):
        bw.solve(book, [bw.Quote("OTHER", "call", 1, 1, 2)])
    with pytest.raises(bw.InputError, match="time_limit"):
        bw.solve(book, [], time_limit=math.nan)
    for path in (str(BOOK), BOOK):
        with pytest.raises(bw.InputError, match="such as read_quotes gives"):
            bw.solve(book, path)
    with pytest.raises(bw.InputError, match="each path as an argument"):
        bw.read_quotes([BOOK])


def test_options_fill_in_a_file_and_unused_rows_are_logged(tmp_path, caplog):
    path = tmp_path / "chain.csv"
    path.write_text("type,strike,bid,ask\ncall,5,1,2\ncall,6,,\n")
    assert bw.read_quotes(path, options=bw.FileOptions(underlying="A")) == [bw.Quote("A", "call", 5, 1, 2)]
    assert "used 1 of 2 rows" in caplog.text


def test_every_public_name_is_there_and_no_other():
    assert all(getattr(bw, name).__name__ == name for name in bw.__all__)
    assert not hasattr(bw, "Budget")


def test_imports_stay_light():
    assert not modules_after("from basketwatch import Book, Quote") & {"numpy", "highspy"}
    heavy = {"aiohttp", "aiokafka", "aiomqtt", "matplotlib", "prometheus_client", "rich"}
    assert not modules_after("from basketwatch import *") & heavy


def test_a_notebooks_dates_and_arrays_are_taken():
    target = bw.Target("A", np.array([100, 110]), ("call",))
    book = bw.Book("b", {"A": bw.Asset(max=300)}, targets=(target,), expiry="2027-05-14", rate=0.05)
    stamp = datetime(2027, 1, 5, tzinfo=UTC)
    quote = bw.Quote("A", "call", np.int64(100), np.float32(4), 5, expiry=datetime(2027, 5, 14), ts=stamp)
    [result] = bw.solve(book, [quote], as_of="2026-05-14")
    assert (result.expiry.isoformat(), result.discount) == ("2027-05-14", pytest.approx(np.exp(-0.05)))
    assert result.targets[0].upper.portfolio.legs[0].ts == "2027-01-05T00:00:00+00:00"
    with pytest.raises(bw.InputError, match="one Book"):
        bw.solve([book], [quote])
    with pytest.raises(bw.InputError, match="assets must be Asset"):
        bw.Book("b", {"A": {"max": 300}})


_NOTEBOOK = """
import sys
import highspy
import basketwatch as bw
from basketwatch.examples import CRACK

def own():
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 3)
    highs.maximize(highs.addVariable(ub=2))
    return highs.getObjectiveValue()

def ours():
    [result] = bw.solve(*bw.load_books(CRACK / "book.toml"), bw.read_quotes(CRACK / "quotes.csv"))
    return round(result.targets[0].upper.value, 4), result.warnings

print(*(globals()[name]() for name in sys.argv[1:]), sep="\\n")
"""


@pytest.mark.slow
@pytest.mark.parametrize("order", [("own", "ours", "own"), ("ours", "own", "ours")])
def test_a_notebook_can_use_highs_itself_with_more_threads(order):
    done = subprocess.run(
        [sys.executable, "-c", _NOTEBOOK, *order], capture_output=True, text=True, check=True
    )
    assert done.stdout.splitlines() == [{"own": "2.0", "ours": "(0.3454, ())"}[name] for name in order]
