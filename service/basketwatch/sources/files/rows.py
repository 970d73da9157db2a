"""Reads the quotes in a table's rows, a column at a time, so that each distinct cell is parsed once."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from functools import cache, partial
from itertools import repeat
from operator import add
from typing import Any, NamedTuple
from unicodedata import normalize

from basketwatch.market.contract import ContractType
from basketwatch.market.errors import InputError
from basketwatch.market.quote import SAME_UNITS, Quote
from basketwatch.market.times import Timestamp
from basketwatch.sources.decoding.futures import dated_future
from basketwatch.sources.decoding.globex import parse_globex
from basketwatch.sources.decoding.malformed import CONTRACT_FIELDS, malformed
from basketwatch.sources.decoding.spellings import TYPES, is_given, parse_type, shown
from basketwatch.sources.decoding.symbols import Symbol, parse_symbol
from basketwatch.sources.decoding.translator import NOT_A_QUOTE, NOT_AN_OPTION, venue_symbol
from basketwatch.sources.decoding.units import Units, rescaled, scaled
from basketwatch.sources.files.columns import SPEC_FIELDS, Layout
from basketwatch.sources.files.contents import GLOBEX_OPTION, LIKE_A_CONTRACT, is_strike_of
from basketwatch.sources.files.conventions import Conventions
from basketwatch.sources.files.entries import Entry
from basketwatch.sources.files.notes import is_trade
from basketwatch.sources.files.numbers import is_in_ticks
from basketwatch.sources.files.options import Unsettled
from basketwatch.sources.files.specs import GLOBEX, UNKNOWN, Spec, read_spec
from basketwatch.sources.files.tables import NESTED, Cell, Row
from basketwatch.sources.files.titles import Titles, type_in_title

_Parser = Callable[[str, Cell], object]
_Cells = dict[str, Cell]
_Terms = tuple[str, ContractType, float | None, date | None]
"""An underlying, a type, a strike and an expiry."""


class _RowContract(NamedTuple):
    terms: _Terms
    symbol: str | None
    specs: tuple[Spec]
    """Its rows share this tuple, which spares the garbage collector."""


_Listed = _RowContract | InputError | str
"""A row's contract, or why it has none."""


class RowReader:
    def __init__(self, written: Conventions, titles: Titles, units: Units) -> None:
        self._written, self._titles, self._units = written, titles, units
        self._body, self._options = written.body, written.options
        self._venue_units = rescaled(SAME_UNITS, written.price_scale)
        self.odd: set[int] = set()
        """The rows that gave no live quote."""
        self.specs: set[Spec] = set()
        self.doubts: dict[str, None] = {}
        cases = Counter(map(str.casefold, self._options.underlyings))
        self._spellings = {n.casefold(): n for n in self._options.underlyings if cases[n.casefold()] == 1}

    def entries(self, sheet: str | None) -> list[Entry]:
        """One for each row, as if none were a note."""
        sides, specs = zip(*map(self._side, self._body.layouts), strict=True)
        faults: dict[int, InputError] = {}
        days = self._column(self._body.layouts[0], "quote_date", self._written.day, faults, self._titles.day)
        joined = map(add, *specs) if len(specs) == 2 else specs[0]
        rows = zip(self._body.rows, zip(*sides, strict=True), days, joined, strict=True)
        entries = [Entry(row.line, readings, True, sheet, day, said) for row, readings, day, said in rows]
        for at, error in faults.items():  # so it may be of another day, and withdraws nothing
            entries[at].readings = [error]
            self.odd.add(at)
        return entries

    def _side(self, layout: Layout) -> tuple[list[Any], list[tuple[Spec, ...]]]:
        """A reading and a spec for each row."""
        rows, written, venue_units = self._body.rows, self._written, self._venue_units
        convert = None if self._units.changes_nothing else self._units.convert
        faults: dict[int, InputError] = {}
        prices = [self._column(layout, side, written.price, faults) for side in ("bid", "ask")]
        sizes = [self._column(layout, side, written.size, faults) for side in ("bid_size", "ask_size")]
        times = self._column(layout, "ts", written.time, faults, self._titles.time)
        contracts = self._contracts(layout)
        readings: list[Any] = []
        for listed, bid, ask, bid_size, ask_size, ts in zip(contracts, *prices, *sizes, times, strict=True):
            reading = listed
            if type(listed) is _RowContract:
                (name, kind, strike, expiry), symbol, _ = listed
                try:
                    if faults and len(readings) in faults:
                        raise faults[len(readings)].with_traceback(None)
                    if strike is None:
                        bid, ask = self._outright(layout.given(rows[len(readings)]), kind, bid, ask)
                    reading = Quote(
                        name, kind, strike, bid, ask, bid_size, ask_size, expiry, ts, symbol, venue_units
                    )
                    reading = convert(reading) if convert else reading
                except InputError as error:
                    reading = self._fault(error, listed, ts)
            if type(reading) is not Quote or (bid is None and ask is None):
                self.odd.add(len(readings))
                reading = self._excuse(rows[len(readings)], layout) or reading
            readings.append(reading)
        return readings, list(map(getattr, contracts, repeat("specs"), repeat((UNKNOWN,))))

    def _column(
        self, layout: Layout, field: str, parse: _Parser, faults: dict[int, InputError], absent: object = None
    ) -> Iterable[Any]:
        """None for a cell that cannot be read. Each row's first error goes into `faults`."""
        if field not in layout.columns:
            return repeat(absent, len(self._body.rows))
        cells, values, errors = self._body.cells(layout.columns[field]), {}, {}
        for cell in self._body.distinct(layout.columns[field]):
            try:
                values[cell] = parse(field, cell)
            except InputError as error:
                errors[cell] = error
        for at, cell in enumerate(cells if errors else ()):
            if cell in errors:
                faults.setdefault(at, errors[cell])
        return map(values.get, cells)

    def _contracts(self, layout: Layout) -> list[_Listed]:
        fields = [field for field in (*CONTRACT_FIELDS, *SPEC_FIELDS) if field in layout.columns]
        kind = layout.type or self._titles.type
        kinds: Iterable[ContractType | None] = repeat(kind, len(self._body.rows))
        if not layout.type and "type" not in fields:  # sections may be titled Calls and Puts
            kinds = [kind := type_in_title(row) or kind for row in self._body.rows]
        columns = (self._body.cells(layout.columns[field]) for field in fields)
        return list(map(cache(partial(self._listed, fields)), kinds, *columns))

    def _listed(self, fields: list[str], kind: ContractType | None, *row: Cell) -> _Listed:
        cells = {field: cell for field, cell in zip(fields, row, strict=True) if is_given(field, cell)}
        text = cells.get("symbol", None if "type" in cells else cells.get("underlying"))
        try:
            symbol = parse_symbol(text) if isinstance(text, str) else None
            terms = self._terms(cells, symbol, kind)
        except InputError as error:
            return error
        if isinstance(terms, str):
            return terms
        venue = GLOBEX if GLOBEX_OPTION.fullmatch(str(text)) else self._written.venue
        named = venue_symbol(text, terms[0]) if str(text).casefold() != terms[0].casefold() else None
        self.specs.add(spec := read_spec(cells, symbol, venue, self._written.mark))
        return _RowContract(terms, named, (spec,))

    def _terms(self, cells: _Cells, symbol: Symbol | None, kind: ContractType | None) -> _Terms | str:
        """Or why the row has none."""
        strike = scaled(self._written.number("strike", cells.get("strike")), self._written.strike_scale)
        if symbol is not None:
            if strike is not None and not is_strike_of(symbol, strike):
                raise InputError(f"the strike is {strike:.12g}, but the symbol's is {symbol.strike:.12g}")
            if TYPES.get(str(cells.get("type")).lower(), symbol.type) != symbol.type:
                raise InputError(f"the type is {shown(cells['type'])}, but the symbol is a {symbol.type}'s")
            return symbol.root, symbol.type, symbol.strike, symbol.expiry
        text = str(cells.get("symbol", ""))
        if strike is None and (future := dated_future(text)):
            return future.root, "forward", None, future.expiry
        expiry = self._written.day("expiry", cells.get("expiry")) or self._options.expiry
        if cells.get("underlying", text) == text and (terms := self._on_globex(text, strike, expiry)):
            return terms
        kind = parse_type(cells["type"]) if "type" in cells else kind or self._options.type
        if kind in (None, "future") and strike is None and text and not (kind and "underlying" in cells):
            return NOT_AN_OPTION
        if kind is None:
            raise self._lacks("type", "the row does not say whether it is a call or a put")
        if kind not in ("call", "put"):
            strike, expiry = strike or None, None if kind == "spot" else expiry
        return self._underlying(cells, kind), kind, strike, expiry

    def _on_globex(self, text: str, strike: float | None, expiry: date | None) -> _Terms | None:
        """An option on a product that is not known stands alone, under a name such as WAM7."""
        known = parse_globex(text)
        if not (option := GLOBEX_OPTION.fullmatch(text)):
            return (text, "future", None, None) if known and strike is None else None
        if expiry is None:
            raise self._lacks("expiry", f"{shown(text)} does not give its day of expiry")
        if known:
            return known.underlying, known.type, known.strike, expiry
        if strike is None and not self._written.strike_scale:
            doubt = f"the strikes of {option[1]} are taken as written; if in cents, give --strike-scale"
            self.doubts[doubt] = None
        written = scaled(float(option[3]), self._written.strike_scale)
        return option[1], parse_type(option[2]), written if strike is None else strike, expiry

    def _underlying(self, cells: _Cells, kind: ContractType) -> str:
        name = cells.get("underlying", self._options.underlying)
        if kind in ("call", "put"):  # a stock's trading class is its market, as NMS
            name = cells.get("class", name)
        if name == cells.get("symbol") and LIKE_A_CONTRACT.fullmatch(str(name)):
            if self._options.underlying is None:
                raise Unsettled(f"{shown(name)} is a symbol of no known kind: give --underlying")
            name = self._options.underlying
        if name is None:
            raise self._lacks("underlying", "the row names no underlying")
        if isinstance(name, float) or name == NESTED:
            raise InputError(f"underlying must be a name, not {shown(name)}")
        if (name := str(name).strip()) in self._options.underlyings:
            return name
        return self._spellings.get((name := normalize("NFC", name)).casefold(), name)

    def _lacks(self, field: str, cause: str) -> InputError:
        if field in self._body.layouts[0].columns:
            return InputError(cause)
        return Unsettled(f"{cause}: give --{field}, or --column {field}=HEADING")

    def _outright(self, cells: _Cells, kind: str, *prices: float | None) -> Sequence[float | None]:
        """The bid and the ask of what is no option."""
        if self._options.ticks_per_point and any(is_in_ticks(cells.get(side)) for side in ("bid", "ask")):
            raise InputError(f"--ticks-per-point is for options: write a {kind}'s price in decimals")
        blank = scaled(-1.0, self._written.price_scale)
        if blank in prices and (self._written.minus_one_is_blank or (prices[0] or 0) > 0):
            return [None if price == blank else price for price in prices]
        return prices

    def _fault(self, error: InputError, listed: _RowContract, ts: Timestamp | None) -> InputError:
        name, kind, strike, expiry = listed.terms

        def withdrawal(kept: dict[str, Any]) -> Quote:
            quote = Quote(name, kind, strike, expiry=expiry, venue_symbol=listed.symbol, **kept)
            return self._units.convert(quote)

        return error if isinstance(error, Unsettled) else malformed(str(error), {"ts": ts}, withdrawal)

    def _excuse(self, row: Row, layout: Layout) -> str | None:
        """Why a row without prices does not withdraw its contract."""
        cells = layout.given(row)
        if "bid" in cells or "ask" in cells:
            return None
        if is_trade(row, layout):
            return NOT_A_QUOTE
        is_unnamed = "symbol" not in cells and ("strike" not in cells or "symbol" in layout.columns)
        return "not listed on that side of the chain" if is_unnamed and len(self._body.layouts) > 1 else None
