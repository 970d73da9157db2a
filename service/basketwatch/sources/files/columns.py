"""Which column holds what, told from the headings and from how well the cells fit them."""

import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from enum import IntEnum
from functools import lru_cache
from operator import itemgetter
from typing import NamedTuple

from basketwatch.market.contract import OptionType
from basketwatch.sources.decoding.spellings import TYPES, is_given, shown
from basketwatch.sources.files.options import Unsettled
from basketwatch.sources.files.tables import HEADER_WITHIN, Cell, Row
from basketwatch.sources.files.text import printable

_PRICE = "{0} {0}price {0}px best{0} best{0}price top{0} top{0}price {0}premium px{0} cf{0}"
_SIZE = "{0}size {0}qty {0}quantity {0}sz {0}amount {0}volume {0}vol best{0}size best{0}amount best{0}qty"
_SIZE += " top{0}quantity"
HEADINGS = {  # without case, spaces or punctuation; of several in one file, the first listed counts
    field: names.split()
    for field, names in {
        "symbol": "contractsymbol optionsymbol osi osisymbol occsymbol optionticker instrumentname "
        "contractname contractid localsymbol contract instrument option symbol sym ticker",
        "underlying": "root rootsymbol optionroot underlyingsymbol underlyingticker underlying "
        "underlyingname underlier actsymbol stockowner chainsymbol ticker symbol asset",
        "class": "tradingclass optionclass",
        "type": "optiontype opttype optiontyp cpflag putcall callput callorput putorcall right optionright "
        "putcallind cp pc type contracttype kind",
        "strike": "strike strikeprice strikepx strikepr strikeprc exerciseprice k",
        "expiry": "expiry expiration expirydate expirationdate expiredate expirydt expdate exdate expires "
        "expirdate optionexpiration expir exp maturity maturitydate striketime "
        "lasttradedateorcontractmonth",
        "bid": _PRICE.format("bid") + " bp bo",
        "ask": f"{_PRICE.format('ask')} {_PRICE.format('offer')} ap ao",
        "bid_size": _SIZE.format("bid") + " bs bq",
        "ask_size": f"{_SIZE.format('ask')} {_SIZE.format('offer')} as aq",
        "ts": "ts timestamp quotetimestamp quotedatetime quoteunixtime quotetime creationtimestamp "
        "quotetimeinlong tsrecv tsevent updatetime datetime time created e",
        "quote_date": "quotedate datadate asofdate asof tradedate date",
        "last_trade": "biddate lasttradedate lasttradetime lasttrade lastupdated updatedat updated",
        "price_magnifier": "pricemagnifier",
        "coin_price": "coinprice indexprice estimateddeliveryprice underlyingprice",
        "style": "exercisestyle optionexercisestyle exercisetype exerstyle exstyle optionstyle contractstyle "
        "expirationstyle amereuro americaneuropean style exercise",
        "multiplier": "multiplier contractmultiplier pricemultiplier premiummultiplier sharespercontract "
        "contractsize ctval pointvalue mult lotsize marketlot lot",
        "settlement": "settlement settlementtype settletype settlementtime ampm expirytod "
        "amsettlement amsetflag",
        "exchange": "exchange exchangename exch venue mic publisherid",
        "currency": "currency ccy",
        "priced_in": "inverse isinverse quotecurrency premiumcurrency",
    }.items()
}
SPEC_FIELDS = ("style", "multiplier", "settlement", "exchange", "currency", "priced_in")
"""They tell of a contract, and no quote needs them."""
_LOOSELY = {  # for a field that no heading above gives, if the cells fit
    "strike": re.compile("strike(price)?$"),
    "expiry": re.compile("expir|maturity"),
    "last_trade": re.compile("^(last|latest)?(trade|sale)(d?at|datetime|time)|lasttrade.*(date|time)"),
    "multiplier": re.compile("multiplier|contract(size|unit)|sharesper|lotsize"),
}
_KNOWN = {name for names in HEADINGS.values() for name in names}
_OF_QUOTES = _KNOWN - {name for field in SPEC_FIELDS for name in HEADINGS[field]}
_SIDES = {word: kind for word, kind in TYPES.items() if kind in ("call", "put")}
_QUALIFIER = re.compile(r"[0-9]+|eod|close|open")
_FLATTENED = re.compile(r"^((last|latest)[ _]?quote|details)(\.|[ _](?=bid|ask))", re.IGNORECASE)
"""JSON made into a table has headings such as last_quote.bid."""
_UNIT = re.compile(r"\(.*\)\s*$|(?<=[a-z])[ _](?:usd|eur|gbp|inr)$", re.IGNORECASE)


class Layout(NamedTuple):
    """Where one quote is in a row. A chain with calls and puts side by side has two."""

    columns: dict[str, int]
    type: OptionType | None = None

    def given(self, row: Row) -> dict[str, Cell]:
        """The row's cells by field, less the blank ones."""
        cells = row.cells
        return {f: cells[i] for f, i in self.columns.items() if i < len(cells) and is_given(f, cells[i])}


class Body:
    """The rows under a header, and what their columns hold. Each column is drawn out once."""

    def __init__(self, header: Sequence[Cell], rows: Sequence[Row], layouts: Sequence[Layout] = ()) -> None:
        self.header, self.rows, self.layouts = header, rows, layouts
        self._by_row = [row.cells for row in rows]
        self.widths = set(map(len, self._by_row))
        self.sample = [c for c in self._by_row[:HEADER_WITHIN] if len(c) >= len(header) - 1 and c != header]
        """The first rows that are whole, by which a column is judged."""
        self._cells: dict[int, list[Cell]] = {}
        self._distinct: dict[int, set[Cell]] = {}

    def sampled(self, i: int, field: str = "") -> list[str]:
        return [str(cells[i])[:100] for cells in self.sample if i < len(cells) and is_given(field, cells[i])]

    def cells(self, i: int) -> list[Cell]:
        """None where a row is too short."""
        if i not in self._cells:
            is_whole = all(i < width for width in self.widths)
            cell = itemgetter(i) if is_whole else lambda row: row[i] if i < len(row) else None
            self._cells[i] = list(map(cell, self._by_row))
        return self._cells[i]

    def distinct(self, i: int) -> set[Cell]:
        if i not in self._distinct:
            self._distinct[i] = set(self.cells(i))
        return self._distinct[i]

    def columns_of(self, *fields: str) -> list[int]:
        return [side.columns[field] for side in self.layouts for field in fields if field in side.columns]

    def unused(self, besides: str) -> list[int]:
        """With the columns of one field."""
        used = self.columns_of(*HEADINGS.keys() - {besides})
        return [i for i in range(len(self.header)) if i not in used]

    def headings_of(self, *fields: str) -> str:
        return " ".join(str(self.header[i]).lower() for i in self.columns_of(*fields))

    def cells_of(self, *fields: str) -> set[Cell]:
        return {cell for i in self.columns_of(*fields) for cell in self.distinct(i)}

    def texts_of(self, *fields: str) -> set[str]:
        return {cell for cell in self.cells_of(*fields) if isinstance(cell, str)}

    def described(self) -> str:
        fields: dict[int, str] = {}
        for columns, _ in self.layouts:  # of the fields that share a column, the one that it serves
            symbol = {columns["symbol"]: "symbol"} if "symbol" in columns and "strike" not in columns else {}
            fields |= {i: field for field, i in columns.items()} | symbol
        named = ((field, str(self.header[i])) for i, field in sorted(fields.items()))
        words = (f if squeezed(name) == squeezed(f) else f"{f} from {shown(name)}" for f, name in named)
        return ", ".join(dict.fromkeys(words))


class Aptness(IntEnum):
    """How well a column's cells suit a field."""

    GOOD, POOR, LAST, NONE = range(4)


class _Heading(NamedTuple):
    name: str
    side: OptionType | None = None
    qualifier: str = ""
    """What tells bid_1545 from bid_eod."""


def count_headings(cells: Sequence[Cell]) -> int:
    return len({_heading(cell).name for cell in cells if isinstance(cell, str)} & _OF_QUOTES)


@lru_cache(maxsize=4096)
def fields_headed(text: str) -> frozenset[str]:
    """Those that a heading may mean."""
    return frozenset(field for field, names in HEADINGS.items() if _heading(text).name in names)


def is_position(name: str) -> bool:
    return re.fullmatch("[0-9]{1,3}", name) is not None


def find_layouts(
    header: Sequence[Cell],
    above: Sequence[Cell],
    chosen: Mapping[str, str],
    fit: Callable[[str, int], Aptness] = lambda *_: Aptness.GOOD,
) -> list[Layout]:
    """`above` is the row over the header, which may say which half of a chain is the calls."""
    written = ["" if cell is None else str(cell) for cell in header]
    headings = [_heading(text) for text in written]
    if not any(fields_headed(text) & {"bid", "ask"} for text in written):
        headings = [_glossed(text) or heading for text, heading in zip(written, headings, strict=True)]
    if any(squeezed(text) in ("biddate", "askdate") for text in written):  # Tradier's is the last trade's
        headings = [_Heading("") if heading.name == "tradedate" else heading for heading in headings]
    headings = _sided(headings, [*above, *written])
    picked = {f: _position(written, f, n) for f, n in chosen.items() if n != "none" or n in written}
    fields = [field for field in HEADINGS if field not in chosen]
    sides = {heading.side for heading in headings if heading.name in HEADINGS["bid"] + HEADINGS["ask"]}
    if None in sides or not sides or picked.keys() & {"bid", "ask", "type"}:
        sides = {headings[picked["bid"]].side if "bid" in picked else None}
    return [Layout(_columns(written, headings, s, picked, fields, fit), s) for s in sorted(sides, key=str)]


def has_column(header: Sequence[Cell], name: str) -> bool:
    return any(squeezed(str(cell)) == squeezed(name) for cell in header)


@lru_cache(maxsize=4096)
def squeezed(text: str) -> str:
    return re.sub(r"[\W_]", "", text.lower())


@lru_cache(maxsize=4096)
def _heading(text: str) -> _Heading:
    text = _FLATTENED.sub("", text[:100])
    name = squeezed(_UNIT.sub("", re.sub(r"\.1$", "", text)))  # pandas renames a second Bid to Bid.1
    if name in _KNOWN:
        return _Heading(name)
    for word, side in _SIDES.items():
        if name == word and len(word) > 2:  # Cboe heads its symbols Calls and Puts
            return _Heading("contractsymbol", side)
        for rest in name.removeprefix(word), name.removesuffix(word):
            if rest in _KNOWN and len(rest) > 2:
                return _Heading(rest, side)
    qualifier = _QUALIFIER.search(name)
    if qualifier and (rest := name.replace(qualifier[0], "")) in _KNOWN and re.search("bid|ask|offer", rest):
        return _Heading(rest, None, qualifier[0])
    return _Heading(name)


def _glossed(text: str) -> _Heading | None:
    """A heading in another language may give the English in brackets, as "Precio de compra (Bid)" does."""
    match = re.fullmatch(r"(.*)\((bid|ask|offer)\)", text[:100].lower())
    return _Heading(match[2]) if match and not re.search(r"\b(iv|vol|size|qty|delta)", match[1]) else None


def _sided(headings: list[_Heading], labels: Sequence[Cell]) -> list[_Heading]:
    """Where a chain repeats its headings, give the first of each to one side and the second to the other."""
    bids = [i for i, heading in enumerate(headings) if heading.name in HEADINGS["bid"]]
    if len(bids) != 2 or headings[bids[0]] != headings[bids[1]]:
        return headings
    named = [_SIDES[word] for cell in labels for word in re.findall(r"\b(?:call|put)s?\b", str(cell).lower())]
    strike_between = any(heading.name in HEADINGS["strike"] for heading in headings[bids[0] : bids[1]])
    types = sum(heading.name in HEADINGS["type"] for heading in headings)
    asks = [i for i, heading in enumerate(headings) if heading.name in HEADINGS["ask"]]
    has_halves = len(asks) != 2 or max(bids[0], asks[0]) < min(bids[1], asks[1])
    if types == 1 or not has_halves or not (strike_between or len(set(named)) == 2):
        return headings
    order: list[OptionType] = ["put", "call"] if named[-2:] == ["put", "call"] else ["call", "put"]
    return [
        heading._replace(side=order[heading in headings[:i]]) if headings.count(heading) == 2 else heading
        for i, heading in enumerate(headings)
    ]


def _position(written: list[str], field: str, name: str) -> int:
    if is_position(name) and 1 <= int(name) <= len(written):
        return int(name) - 1
    found = [i for i, text in enumerate(written) if text == name]
    found = found or [i for i, text in enumerate(written) if squeezed(text) == squeezed(name)]
    if len(found) == 1:
        return found[0]
    if found:
        cure = f"choose as in --column {field}={found[0] + 1}"
        raise Unsettled(f"several columns are headed {shown(name)}: {cure}")
    raise Unsettled(f"no column is headed {shown(name)}; there are {', '.join(map(shown, written[:40]))}")


def _columns(
    written: list[str],
    headings: list[_Heading],
    side: OptionType | None,
    picked: dict[str, int],
    fields: list[str],
    fit: Callable[[str, int], Aptness],
) -> dict[str, int]:
    columns = dict(picked)
    # Choosing bid_eod chooses ask_eod and their sizes too.
    qualifier = next((headings[picked[field]].qualifier for field in ("bid", "ask") if field in picked), None)
    free = [i for i, h in enumerate(headings) if h.side in (None, side) and i not in picked.values()]
    for field in fields:
        found = [i for name in HEADINGS[field] for i in free if headings[i].name == name]
        if not found and field in _LOOSELY:
            loose = (i for i in free if _LOOSELY[field].search(headings[i].name))
            found = [i for i in loose if i not in columns.values() and fit(field, i) is Aptness.GOOD][:1]
        found = sorted((i for i in found if fit(field, i) is not Aptness.NONE), key=lambda i: fit(field, i))
        if field.startswith(("bid", "ask")):
            found = [i for i in found if headings[i].qualifier == qualifier] or found
            if all(len(headings[i].qualifier) <= 2 for i in found):  # the levels of a book, of which the top
                levels = {i: int(headings[i].qualifier or -1) for i in found}
                found = [i for i in found if levels[i] == min(levels.values())]
        if not found:
            continue
        rivals = found if field in ("bid", "ask") else [i for i in found if headings[i] == headings[found[0]]]
        if len(rivals) > 1 and field in ("bid", "ask", "strike", "expiry"):
            names = [written[i] for i in rivals]
            choices = names if len(set(map(squeezed, names))) == len(names) else [str(i + 1) for i in rivals]
            options = " or ".join(f"--column {shlex.quote(f'{field}={choice}')}" for choice in choices)
            raise Unsettled(f"there are {len(rivals)} {field} columns: choose with {printable(options)}")
        columns[field] = found[0]
    return columns
