import pytest

from basketwatch.app.drafting.weights import read_weights
from basketwatch.market.errors import InputError
from basketwatch.sources.files import FileOptions


@pytest.fixture
def write(tmp_path):
    def write(content):
        (path := tmp_path / "quotes").write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def weights(write):
    return lambda content: read_weights(write(content), FileOptions(), ["A", "B"])


@pytest.mark.parametrize(
    "content",
    [
        "basket,asset,weight\nS,A,2/3\nS,B,-1.5\nT,B,1",
        "Our baskets\nWeight;Ticker;Index\n2/3;A;S\n-1,5;B;S\n1;B;T\n",
        "S,A,2/3\nS,B,-1.5\nT,B,1",
        "asset,S,T\nA,2/3,\nB,-1.5,1",
        ",A,B\nS,2/3,-1.5\nT,-,1",
        '{"S": {"A": "2/3", "B": -1.5}, "T": {"B": 1}}',
        '[book.baskets]\nS = { A = "2/3", B = -1.5 }\nT = { B = 1 }',
    ],
)
def test_named_baskets(weights, content):
    assert weights(content) == ({"S": {"A": "2/3", "B": -1.5}, "T": {"B": 1}}, False, (), None)


@pytest.mark.parametrize(
    ("content", "in_percent"),
    [
        ("A,0.35\nB,0.65", False),
        ('[{"symbol": "A", "weight": 0.35}, {"symbol": "B", "weight": 0.65}]', False),
        ("Name,Ticker,Weight (%)\nAce,A,35\nBee,B,65\nTotal,,100", True),
        ("asset,weight\nA,35%\nB,65 %", True),
    ],
)
def test_one_basket_without_a_name(weights, content, in_percent):
    assert weights(content) == ({None: {"A": 0.35, "B": 0.65}}, in_percent, (), None)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("asset,weight\nA,1\nA,2", "line 3: 'A' is in its basket twice"),
        ("asset,weight\nA,\nB,2", "line 2: a weight needs both"),
        ("asset,weight\nA,half", "line 2: a weight must be a number"),
        ("asset,weight\nA,0,5", "line 2: the row has 3 cells"),
        ("asset,weight\n", "holds no weights"),
    ],
)
def test_bad_weights(weights, content, cause):
    with pytest.raises(InputError, match=cause):
        weights(content)


HOLDINGS = """Ticker,Name,Asset Class,Weight (%),Shares
A,Ace,Equity,60,"1,500.00"
NA,National,Equity,30,500
CASH,Pathward Financial,Equity,1,10
USD,USD CASH,Cash,9,900
ESM7,EMINI JUN 27,Futures,0,2
-,US DOLLAR,,0,5
Total,,,100,"2,917.00"
Holdings are subject to change.
"""


@pytest.mark.parametrize(
    ("title", "outstanding"),
    [('Fund\nShares Outstanding,"1,000.00"\n', None), ("Shares Outstanding,7\n", 1000)],
)
def test_a_funds_holdings_are_shares_over_its_own(write, title, outstanding):
    read = read_weights(write(title + HOLDINGS), FileOptions(), [], outstanding)
    assert read == (
        {None: {"A": 1.5, "NA": 0.5, "CASH": 0.01}},
        False,
        ["USD CASH", "EMINI JUN 27", "US DOLLAR"],
        None,
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (HOLDINGS.replace("Weight (%)", "Market Value"), "give --shares-outstanding"),
        ("Shares Outstanding,many\n" + HOLDINGS, "line 1: the shares outstanding must be a number"),
        (
            "Shares Outstanding,9\n" + HOLDINGS.replace(",500\n", ",-\n"),
            "line 4: 'NA' has no number of shares",
        ),
    ],
)
def test_bad_holdings(weights, content, cause):
    with pytest.raises(InputError, match=cause):
        weights(content)


def test_shares_without_percentages_beside_them_are_units(weights):
    assert weights("ticker,shares\nA,2\nB,3").baskets == {None: {"A": 2, "B": 3}}
