import pytest
from msgspec.structs import replace

from basketwatch.market.quote import Quote
from basketwatch.trades.verify import refute
from tests.support.driver import PAIR, REFERENCES, Driver, target


def altered(event, **fields):
    return replace(event, data=replace(event.data, **fields))


def with_first_leg(event, **fields):
    first, *rest = event.data.portfolio.legs
    return altered(event, portfolio=replace(event.data.portfolio, legs=(replace(first, **fields), *rest)))


@pytest.fixture
def breach():
    return Driver().at(0, *REFERENCES, target(12))[0]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda e: altered(e, edge=2), "not the edge"),
        (lambda e: altered(e, bound=10, edge=2), "not the bound"),
        (lambda e: altered(e, quote=10, edge=-1), "takes nothing in"),
        (lambda e: altered(e, strike=199.999), "can lose 0.001"),
        (lambda e: altered(e, type="put"), "can lose"),
        (lambda e: altered(e, discount=0.5), "discount factor"),
        (lambda e: with_first_leg(e, strike=100.0001), "can lose 0.0001"),
        (lambda e: with_first_leg(e, underlying="Z"), "no underlying 'Z'"),
        (lambda e: with_first_leg(e, underlying="SUM", strike=200.0), "crossed quote"),
        (lambda e: with_first_leg(e, strike=None), "wrong fields"),
        (lambda e: with_first_leg(e, quantity=float("nan")), "out of range"),
    ],
)
def test_a_spoiled_breach_is_refuted(breach, spoil, cause):
    assert refute(PAIR, breach) is None
    assert cause in refute(PAIR, spoil(breach))


def test_a_false_claim_to_hold_above_the_range_is_refuted():
    (event,) = Driver().at(0, REFERENCES[2], target(207))
    assert refute(PAIR, event) is None
    assert "above the assets' max" in refute(PAIR, altered(event, depends_on_range=False))


def test_a_conflict_must_never_pay_less_than_nothing():
    (event,) = Driver().at(0, Quote("A", "call", 100, ask=6), Quote("A", "call", 110, bid=7))
    assert refute(PAIR, event) is None
    assert "can lose" in refute(PAIR, with_first_leg(event, strike=105))
