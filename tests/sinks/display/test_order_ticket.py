from datetime import timedelta

import pytest
from msgspec.structs import astuple, replace

from basketwatch import Asset, Book, Dividend
from basketwatch.market.order import Order, OrderLeg
from basketwatch.sinks.display.figures import displayed, money
from basketwatch.sinks.display.order_ticket import order_ticket
from tests.support.orders import EXPIRY, ORDER, THIRDS

REVERSAL = Order(
    underlying="A",
    profit=1234.5,
    sized=False,
    assumes=("rate", "dividends", "borrow"),
    legs=(
        OrderLeg("A", None, "spot", None, -1000, 100.0),
        OrderLeg("A", EXPIRY, "put", 100.0, -10, 6.0, size=10),
        OrderLeg("A", EXPIRY, "call", 100.0, 10, 4.125, size=2000),
    ),
)


def test_an_order_is_whole_contracts_at_displayed_prices():
    ticket = order_ticket(THIRDS, EXPIRY, ORDER)
    assert (ticket.title, ticket.book) == ("Opportunity in IDX", "b 2027-03-02")
    assert (
        ticket.profit
        == "At least 213.30, in today's money and after fees. It needs no capital, apart from margin."
    )
    assert [astuple(line) for line in ticket.orders[:2]] == [
        ("Sell", "IDX 2 Mar 2027 100 call", "9", "5.25", "10", "100", "0.65", ""),
        ("Buy", "A 2 Mar 2027 100 call", "3", "5.00", "50", "100", "0.65", ""),
    ]
    assert ticket.finding == "It takes in 225.00 today, before fees of 11.70."
    assert ticket.risks == ()
    assert (
        'European exercise is assumed for IDX. If it is not, set exercise = "american".' in ticket.assumptions
    )


def test_it_states_each_fact_that_the_profit_rests_on():
    assets = {"A": Asset(max=400, dividend_yield=(0, 0.02), borrow=0.005)}
    book = Book("b", assets, rate=(0.03, 0.055), multiplier=100, exercise="american")
    ticket = order_ticket(book, EXPIRY, REVERSAL)
    assert astuple(ticket.orders[0]) == ("Sell", "A shares", "1,000", "100.00", "assumed", "1", "0", "")
    assert ticket.finding == (
        "It takes in 101,875.00 today, and the book states no fees. "
        "All that follows, up to expiry, costs at most 100,640.50 in today's money."
    )
    assert "assumed size" in ticket.risks[0]
    said = " ".join(ticket.assumptions)
    for words in ("earns 3% a year", "loan costs 5.5%", "A 0% a year to 2% a year", "at most: A 0.5%"):
        assert words in said
    assert "5.5%" not in " ".join(order_ticket(book, EXPIRY, replace(REVERSAL, assumes=())).assumptions)


@pytest.mark.parametrize(
    ("answer", "advice"), [("exercise", "exercise the options"), ("hold", "hold the stock")]
)
def test_it_says_how_to_answer_an_assignment(answer, advice):
    order = replace(ORDER, legs=(replace(ORDER.legs[0], if_assigned=answer), *ORDER.legs[1:]))
    said = " ".join(order_ticket(replace(THIRDS, exercise="american"), EXPIRY, order).assumptions)
    assert f"the American calls on IDX are assigned: then {advice}" in said
    assert "European" not in said


@pytest.mark.parametrize(
    ("facts", "kind", "answer", "warns"),
    [
        ({}, "call", "exercise", True),
        ({"dividend_yield": (0, 0.02)}, "call", "exercise", True),
        ({"dividends": (Dividend(ex=EXPIRY, amount=0.5),)}, "call", "exercise", True),
        ({"dividends": (Dividend(ex=EXPIRY + timedelta(1), amount=0.5),)}, "call", "exercise", False),
        ({"dividends": (0, 0)}, "call", "exercise", False),
        ({"kind": "future"}, "call", "exercise", False),
        ({}, "put", "exercise", False),
        ({"dividend_yield": 0.02}, "call", "hold", False),
    ],
)
def test_it_warns_where_a_late_answer_to_an_assignment_owes_a_dividend(facts, kind, answer, warns):
    book = Book("b", {"A": Asset(max=400, **facts)}, exercise="american")
    sold = OrderLeg("A", EXPIRY, kind, 100.0, -10, 6.0, size=10, if_assigned=answer)
    order = replace(ORDER, underlying="A", legs=(sold, OrderLeg("A", EXPIRY, kind, 95.0, 10, 5.0, size=10)))
    assert any("ex-dividend date of A" in risk for risk in order_ticket(book, EXPIRY, order).risks) == warns


@pytest.mark.parametrize("rate", [None, 0.04])
def test_a_return_is_beyond_interest_only_in_a_book_that_counts_some(rate):
    order = replace(ORDER, capital=10_000.0, annual_return=0.02, assumes=("rate",))
    ticket = order_ticket(replace(THIRDS, rate=rate), EXPIRY, order)
    assert ("beyond interest" in ticket.profit) == bool(rate)


def test_money_is_never_rounded_up_and_prices_are_never_rounded():
    assert [money(m) for m in (0, 0.004, 0.999, 0.29, 1e6)] == [
        "0.00",
        "0.004",
        "0.99",
        "0.29",
        "1,000,000.00",
    ]
    assert [displayed(p) for p in (5, 0.1, 0.031254, 64250.5)] == ["5.00", "0.10", "0.031254", "64,250.50"]
