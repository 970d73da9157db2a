"""Reads the quotes in JSON: by the configured mapping, a vendor's preset, or else the keys' names."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice, starmap
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from basketwatch.market.errors import InputError
from basketwatch.market.quote import Quote
from basketwatch.sources.decoding.coin import CoinQuote
from basketwatch.sources.decoding.decoder import decode_quotes, own_readings, parse_message
from basketwatch.sources.decoding.mapping import Defaults, FeedSettings, Preset
from basketwatch.sources.decoding.spellings import is_blank
from basketwatch.sources.decoding.translator import MAPPED, NOT_A_QUOTE, Translator
from basketwatch.sources.files.chains import find_body, read_body, several_days
from basketwatch.sources.files.columns import Body, Layout, fields_headed
from basketwatch.sources.files.entries import Entry
from basketwatch.sources.files.nesting import Record, RecordFinder
from basketwatch.sources.files.options import FileOptions, Unsettled
from basketwatch.sources.files.specs import UNKNOWN
from basketwatch.sources.files.tables import Row, Table, as_cell

_OWN_KEYS = {*Quote.__struct_fields__, MAPPED}
_TRADE_KEYS = {"price", "last", "size", "quantity", "qty", "amount"}
_VALUE_START = re.compile(r"[^\s,]")
_MOST_KEYS = 1_000
_Keys = dict[str, msgspec.Raw]


class _Unread(NamedTuple):
    """A message whose records are to be read by their keys, together with those of others."""

    line: int
    records: list[Record | InputError]


class JsonReader:
    """Reads one file."""

    def __init__(self, options: FileOptions, feed: FeedSettings, as_live: bool) -> None:
        self._options, self._feed, self._as_live = options, feed, as_live
        self._translators: dict[Preset | None, Translator] = {}
        given = options.underlying, options.expiry, options.type, options.columns, options.coin_price
        self._is_own = False if feed != FeedSettings() or any(given) or options.states_units else None
        self._layouts: dict[tuple[object, ...], Sequence[Layout]] = {}
        """In a pipe each line is a table, and lines of one shape have the same columns."""
        self._in_coin: dict[str, bool] = {}
        self._finder = RecordFinder([options.columns.get("bid"), options.columns.get("ask")])

    def lines(self, lines: Iterable[tuple[int, str]], together: int) -> Iterator[Entry]:
        """Up to `together` lines of another format are read as one table, so that all are read alike."""
        messages = starmap(self._line, lines)
        for message in messages:
            if isinstance(message, Entry):
                yield message
            else:
                more = islice(messages, 0 if self._is_own else together - 1)
                yield from self._by_keys([message, *more], "JSON Lines")

    def _line(self, line: int, text: str) -> Entry | _Unread:
        try:
            quotes = None if self._is_own is False else _own_quotes(text.encode())
            if self._is_own is None:
                self._is_own = self._begins_as_own(text, quotes)
            if self._is_own and quotes is not None:
                return Entry(line, quotes)
            if self._is_own and self._as_live:
                return Entry(line, own_readings(parse_message(text.encode())))
            return self._entry(line, _loads(text))
        except InputError as error:
            return Entry(line, [error])

    def _begins_as_own(self, text: str, quotes: Sequence[Quote] | None) -> bool:
        """Strictly ours, with no other key that means something, as `expiration` would."""
        if quotes is None:
            _loads(text)  # a line that is not JSON raises, and leaves the next line to decide
            return False
        message = msgspec.json.decode(text, type=list[_Keys] | _Keys)
        keys = {key for record in (message if isinstance(message, list) else [message]) for key in record}
        fields = {field for key in keys - _OWN_KEYS for field in fields_headed(key)}
        return fields <= ({"style", "multiplier", "currency"} if self._as_live else set())

    def document(self, text: str, values: list[tuple[int, int, object]]) -> Iterator[Entry]:
        """The `values_in` a text, which may span lines."""
        entries = self._by_keys([self._entry(line, value) for line, _, value in values], "JSON")
        for (line, start, value), entry in zip(values, entries, strict=True):
            if isinstance(value, list) and len(value) == len(entry.readings):  # name each element's own line
                for i, (at, _, _) in zip(range(len(value)), values_in(text, start + 1, line), strict=False):
                    readings, specs = entry.readings[i : i + 1], entry.specs[i : i + 1]
                    yield replace(entry, line=at, readings=readings, specs=specs, is_row=True)
            else:
                yield entry

    def recorded(self, line: int, payload: bytes, topic: str) -> Entry:
        """A message as `run` would have read it. Without a mapping, a vendor's is recognised."""
        is_mapped = self._feed != FeedSettings()
        if not is_mapped and (quotes := _own_quotes(payload)) is not None:
            return Entry(line, quotes)
        try:
            message = parse_message(payload)
            preset = None if is_mapped else _vendor(message)
            if is_mapped or preset:
                return self._translated(line, preset, message, topic)
            return Entry(line, own_readings(message))
        except InputError as error:
            return Entry(line, [error])

    def _entry(self, line: int, message: object) -> Entry | _Unread:
        first, preset = _first_record(message), _vendor(message)
        is_own = {"underlying", "type"} <= first.keys() <= _OWN_KEYS
        try:
            if first.get(MAPPED) is True:
                return self._translated(line, None, message)
            if self._feed.reshapes and not is_own and (preset is None or self._feed.preset in (None, preset)):
                entry = self._translated(line, None, message)
                return entry if preset else self._unless_foreign(entry, message)
            return self._translated(line, preset, message) if preset else self._unread(line, message)
        except InputError as error:
            return Entry(line, [error])

    def _unread(self, line: int, message: object) -> _Unread:
        return _Unread(line, list(self._finder.records(message, {})))

    def _unless_foreign(self, entry: Entry, message: object) -> Entry:
        """A preset for the live feed must not hide the quotes in a download of another shape."""
        is_plain_preset = self._feed == FeedSettings(preset=self._feed.preset, rename=self._feed.rename)
        if is_plain_preset and not self._as_live and all(r == NOT_A_QUOTE for r in entry.readings):
            with suppress(InputError):
                [by_keys] = self._by_keys([self._unread(entry.line, message)], "JSON")
                if any(isinstance(reading, Quote) and not reading.withdrawn for reading in by_keys.readings):
                    return by_keys
        return entry

    def _translated(self, line: int, preset: Preset | None, message: object, topic: str = "") -> Entry:
        """By a `preset` that was recognised, or else by `[feed]`."""
        if preset not in self._translators:
            feed, options = self._feed, self._options
            if preset is not None:
                feed = replace(FeedSettings(rename=feed.rename) if feed.reshapes else feed, preset=preset)
            defaults = Defaults(underlying=options.underlying, type=options.type, expiry=options.expiry)
            translator = self._translators[preset] = Translator(replace(feed, defaults=defaults))
            translator.multipliers = options.multipliers
        return Entry(line, self._translators[preset].readings(message, topic), preset=preset)

    def _by_keys(self, messages: list[Entry | _Unread], kind: str) -> list[Entry]:
        """An entry for each message. The records of those that are unread make one table."""
        unread = [message for message in messages if isinstance(message, _Unread)]
        records = [(line, record) for line, found in unread for record in found if isinstance(record, dict)]
        try:
            rows = iter(self._rows(records, kind if len(unread) > 1 else "JSON") if records else ())
        except InputError as error:
            return [m if isinstance(m, Entry) else Entry(m.line, [error]) for m in messages]
        return [message if isinstance(message, Entry) else _joined(message, rows) for message in messages]

    def _rows(self, records: list[tuple[int, Record]], kind: str) -> list[Entry]:
        header = list(dict.fromkeys(key for _, record in records for key in record))
        if len(header) > _MOST_KEYS:
            raise InputError(f"these records have over {_MOST_KEYS:,} different keys, and so are no table")
        columns = {field: key for field, key in self._options.columns.items() if key in (*header, "none")}
        options = replace(self._options, columns=columns)
        cells = [Row(line, [as_cell(record.get(key)) for key in header]) for line, record in records]
        shape = (*header, *map(is_blank, cells[0].cells)) if len(cells) == 1 else ()
        if shape in self._layouts:
            body = Body(header, cells, self._layouts[shape])
        else:
            body = find_body(header, cells, [], options, self._feed)
            if shape and body.columns_of("symbol", "strike") and len(self._layouts) < _MOST_KEYS:
                self._layouts[shape] = body.layouts
        rows = read_body(body, [], Table(cells, kind), options, self._feed)
        sides = {header[i] for i in body.columns_of("bid", "ask")}
        names = {header[i] for i in body.columns_of("strike", "symbol", "type")}
        for row, (_, record) in zip(rows, records, strict=True):
            is_trade = record.keys() & _TRADE_KEYS and sides.isdisjoint(record)
            if is_trade or (names and names.isdisjoint(record)):  # or the stock's, or a reply to a request
                row.readings = [NOT_A_QUOTE]
            for reading in row.readings:
                self._check_one_unit(reading)
        if not self._as_live and (fault := several_days(rows)):
            raise fault
        return rows

    def _check_one_unit(self, reading: object) -> None:
        """A long file is several tables, and so is a pipe."""
        quote = reading.quote if isinstance(reading, CoinQuote) else reading
        if isinstance(quote, Quote) and quote.venue_symbol and quote.strike and not quote.withdrawn:
            chain, in_coin = f"{quote.underlying} {quote.expiry}", quote is not reading
            if self._in_coin.setdefault(chain, in_coin) != in_coin:
                cure = "give --coin-price (1 if none is)"
                raise Unsettled(f"only some premiums on {chain} seem to be in coin: {cure}")


def _joined(message: _Unread, rows: Iterator[Entry]) -> Entry:
    """One entry of as many of the next `rows` as the message has records."""
    own = [next(rows) if isinstance(r, dict) else Entry(0, [r], specs=[UNKNOWN]) for r in message.records]
    readings = [reading for row in own for reading in row.readings]
    specs = [spec for row in own for spec in row.specs[: len(row.readings)]]
    first = max(own, key=lambda row: len(row.decision), default=Entry(0, ()))
    return replace(first, line=message.line, readings=readings, specs=specs, is_row=False)


def values_in(text: str, position: int = 0, line: int = 1) -> Iterator[tuple[int, int, object]]:
    """The line, the start and the value of each JSON value from `position`, which is on `line`."""
    decoder = json.JSONDecoder()
    counted = position
    while start := _VALUE_START.search(text, position):
        line += text.count("\n", counted, start.start())
        counted = start.start()
        value, position = decoder.raw_decode(text, counted)
        yield line, counted, value


def _own_quotes(payload: bytes) -> Sequence[Quote] | None:
    """None unless it is in our own format, with nothing malformed."""
    try:
        return decode_quotes(payload)
    except InputError:
        return None


def _loads(text: str) -> object:
    """More lenient than a live feed's parser: Python and pandas write NaN for a missing side."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"this is not JSON: {error.msg} (column {error.colno})") from None
    except (RecursionError, ValueError):
        raise InputError("this JSON nests too deep or holds too long a number") from None


def _first_record(message: object) -> Record:
    first = message[0] if isinstance(message, list) and message else message
    return first if isinstance(first, dict) else {}


def _vendor(message: object) -> Preset | None:
    first = _first_record(message)
    if "ev" in first and first.keys() & {"sym", "status"}:
        return "polygon"
    is_summary = "instrument_name" in first and first.keys() & {"index_price", "estimated_delivery_price"}
    return "deribit" if "jsonrpc" in first or is_summary else None
