"""How a table writes its numbers, dates and times. One cell can settle that for all the others."""

import re
from collections import Counter
from contextlib import suppress
from datetime import date, datetime
from fractions import Fraction
from functools import cached_property
from zoneinfo import ZoneInfo

from basketwatch.market.errors import InputError
from basketwatch.market.times import Timestamp, parse_time
from basketwatch.sources.decoding.mapping import parse_scale
from basketwatch.sources.decoding.spellings import (
    AmbiguousDate,
    DateOrder,
    date_in,
    date_order_shown_by,
    is_blank,
    parse_date,
    shown,
)
from basketwatch.sources.decoding.units import scaled
from basketwatch.sources.files.columns import Body
from basketwatch.sources.files.contents import NUMBER, symbol_in
from basketwatch.sources.files.numbers import decimal_mark, is_in_ticks, parse_number, parse_ticks
from basketwatch.sources.files.options import FileOptions, Unsettled
from basketwatch.sources.files.specs import NSE, venue_of_format
from basketwatch.sources.files.tables import HEADER_WITHIN, Cell

_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy")
_CLOCK = re.compile(
    r"(.+?)(?: at| @)?[T ,]+([0-9]{1,2}):([0-9]{2})(?::([0-9]{2})([.,][0-9]+)?)?"
    r" ?([AP]M)? ?(Z|UTC|GMT|E[DS]?T|[-+][0-9:]{2,5})?",
    re.IGNORECASE,
)
_RFC3339 = re.compile(r"[0-9]{4}-[0-9-]{5}T[0-9:]{8}(\.[0-9]+)?(Z|[-+][0-9]{2}:[0-9]{2})")


class Conventions:
    def __init__(self, body: Body, delimiter: str | None, options: FileOptions) -> None:
        self.body, self.options = body, options
        numbers = body.texts_of("strike", "bid", "ask", "bid_size", "ask_size", "coin_price")
        self.mark = options.decimal or decimal_mark(numbers, delimiter)
        dates = sorted(body.texts_of("expiry", "quote_date", "ts", "last_trade"))
        orders = Counter(filter(None, map(date_order_shown_by, dates)))
        self._order = options.date_order or max(orders, key=orders.__getitem__, default=None)
        self.venue = venue_of_format(body.header)
        scales = (options.price_scale, options.strike_scale)
        exact = [None if scale is None else parse_scale("a scale", scale) for scale in scales]
        self.price_scale, self.strike_scale = exact if options.states_units else [self._stated_scale()] * 2

    def decisions(self) -> list[str]:
        said = ["a decimal comma"] * (self.mark == "comma") + [f"dates as {self._order}"] * bool(self._order)
        scales = ("prices", self.price_scale), ("strikes", self.strike_scale)
        return said + [f"{what} times {float(scale):g}" for what, scale in scales if scale]

    def _stated_scale(self) -> Fraction | None:
        """Interactive Brokers' magnifier is 100 for prices and strikes in cents."""
        cells = (cell for cell in self.body.cells_of("price_magnifier") if NUMBER.fullmatch(str(cell)))
        found = {self.number("the magnifier", cell) or 1.0 for cell in cells}
        if len(found) > 1:
            raise Unsettled("the rows' price magnifiers differ: split the file, or give --price-scale")
        return None if found <= {1.0} else 1 / parse_scale("the price magnifier", found.pop())

    def number(self, field: str, cell: Cell) -> float | None:
        return parse_number(field, cell, self.mark)

    def price(self, field: str, cell: Cell) -> float | None:
        if isinstance(cell, str) and is_in_ticks(cell):
            if self.options.ticks_per_point:
                return scaled(parse_ticks(field, cell, self.options.ticks_per_point), self.price_scale)
            if not self.options.decimal and not self._has_decimals:
                raise Unsettled(
                    f"{field} {shown(cell)} could be in ticks or in thousands: give their size, as in "
                    "--ticks-per-point 64, or else --decimal point"
                )
        return scaled(self.number(field, cell), self.price_scale)

    @cached_property
    def _has_decimals(self) -> bool:
        prices = self.body.texts_of("bid", "ask")
        return any(re.search("[0-9][.,][0-9]*[1-9]|'[0-9]{3}[.,]", text) for text in prices)

    @cached_property
    def minus_one_is_blank(self) -> bool:
        """A forward can trade at -1, so that is a missing side only if the file's options use it so."""
        return any(
            "strike" in cells and re.fullmatch(r"-1([.,]0*)?", str(cells.get(side)))
            for cells in (layout.given(row) for row in self.body.rows for layout in self.body.layouts)
            for side in ("bid", "ask")
        )

    def size(self, field: str, cell: Cell) -> float | None:
        size = self.number(field, cell)
        return None if size == -1 else size

    def day(self, field: str, cell: Cell) -> date | None:
        what = "the quote date" if field == "quote_date" else field
        try:
            return None if is_blank(cell) else parse_date(what, cell, self._order)
        except AmbiguousDate as error:
            if self._order_elsewhere:
                return parse_date(what, cell, self._order_elsewhere)
            raise Unsettled(f"{what} {error}: give --date-order dmy or --date-order mdy") from None

    @cached_property
    def _order_elsewhere(self) -> DateOrder | None:
        """That of the dates in columns which are not read, or of those that repeat their row's symbol's."""
        orders: set[DateOrder | None] = set()
        for row in self.body.rows[:HEADER_WITHIN]:
            orders.update(date_order_shown_by(cell[:64]) for cell in row.cells if isinstance(cell, str))
            cells = self.body.layouts[0].given(row)
            if (symbol := symbol_in(cells.get("symbol"))) and "expiry" in cells:
                fits = [o for o in _ORDERS if date_in(str(cells["expiry"])[:64], o) == symbol.expiry]
                orders.update(fits if len(fits) == 1 else ())
        orders.discard(None)
        return orders.pop() if len(orders) == 1 else None

    def time(self, field: str, cell: Cell) -> Timestamp | None:
        """A time without a zone is taken for UTC, which keeps the order and the gaps of a file's quotes."""
        if not isinstance(cell, str) or is_blank(cell):
            return None if is_blank(cell) else cell
        with suppress(InputError):
            if _RFC3339.fullmatch(cell) and parse_time(cell):
                return cell
        clock = _CLOCK.fullmatch(cell) if len(cell) <= 64 else None
        if clock is None:
            if re.fullmatch("[0-9]{1,20}", cell):
                return int(cell)
            if re.fullmatch("[0-9]{9,16}[.,][0-9]+", cell):
                return float(cell.replace(",", "."))
            return f"{self.day(field, cell)}T00:00:00Z"
        written, hour, minute, second, fraction, half, zone = clock.groups("")
        day = self.day(field, written)
        hours = int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour)
        if day and zone.upper().startswith("E"):
            zone = f"{datetime(day.year, day.month, day.day, 12, tzinfo=ZoneInfo('America/New_York')):%z}"
        elif not zone and self.venue == NSE:
            zone = "+05:30"
        zone = "Z" if not zone or zone.isalpha() else zone + ":00" * (len(zone) == 3)
        ts = f"{day}T{hours:02d}:{minute}:{second or '00'}{fraction.replace(',', '.')}{zone}"
        parse_time(ts)
        return ts
