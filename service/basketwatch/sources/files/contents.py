"""What a column holds, told from its cells where its heading is unknown or misleading."""

import re
import shlex
from collections.abc import Iterator, Sequence
from contextlib import suppress

from basketwatch.market.errors import InputError
from basketwatch.sources.decoding.spellings import MONTH_NAMES, TYPES, AmbiguousDate, date_in, shown
from basketwatch.sources.decoding.symbols import Symbol, parse_symbol
from basketwatch.sources.files.columns import Aptness, Body, Layout, count_headings, fields_headed, squeezed
from basketwatch.sources.files.numbers import PLAIN
from basketwatch.sources.files.options import FileOptions, Unsettled
from basketwatch.sources.files.tables import NESTED, Cell, Row

LIKE_A_CONTRACT = re.compile(r"(?=.{13}).*[0-9]{5}.*")  # longer than an ISIN
GLOBEX_OPTION = re.compile(r"([A-Z0-9]{1,4}[FGHJKMNQUVXZ][0-9]{1,2}) ([CP])(-?[0-9]{1,7})")
NUMBER = re.compile(r"[-+$]?[0-9][0-9.,]*")
_LIKE_A_DATE = re.compile(r"[0-9]{8}|[0-9]+[-/. ]\w+[-/., ]+[0-9]{2}|\w{3} [0-9]+,? [0-9]{4}")
_EXPIRY_TITLE = re.compile(rf"(exp\w*( date)?\W+)?({_LIKE_A_DATE.pattern})", re.IGNORECASE)
_MONTH = "|".join(name[:3] for name in MONTH_NAMES)
LIKE_AN_EXPIRY = re.compile(rf"({_MONTH})[a-z]*\W{{0,2}}[0-9]{{2}}|20[0-9]{{2}}-[01][0-9]", re.IGNORECASE)
_BARE_CLOCK = re.compile(r"[0-9]{1,2}:[0-9]{2}[^-/]*")
_NOT_A_COUNT = re.compile(r"20[0-9]{6}|.*[^0-9.].*|.*\..*\..*")  # 45000 is a spreadsheet's date, or a volume
_NO_EXPIRY = re.compile("last|trade|time|updat|creat|list|quote|snap|div|earn|bid|ask", re.IGNORECASE)
_SCALE = re.compile("scale|magnif|divisor|(price|display|quote|strike)(factor|mult)")
_TERM = re.compile(
    "t|dte|tt[em]|tau|tenor|term|days|years|(contract|exp)?month|expday|deliverymonth|.*(expir|matur|toexp).*"
)
_OTHER_UNIT = re.compile(r"(?<=\()(cents?|pence|%|bps?|iv|vol|implied vol\w*)(?=\))")
_AGE = re.compile("(quote)?age(in)?(ms|s|sec|seconds|minutes|hours|days)?|(is)?stale|dayssince.*")


def fit(body: Body, field: str, i: int) -> Aptness:
    texts, heading = body.sampled(i, field), str(body.header[i]).lower()
    are_numbers = 2 * sum(1 for text in texts if NUMBER.fullmatch(text)) > len(texts)
    match field:
        case "underlying":
            return _fit_as_name(body, texts, are_numbers)
        case "ts" | "quote_date" | "last_trade":  # dates among bare clock times are of last trades
            are_times = any(map(_LIKE_A_DATE.search, texts)) and not any(map(_BARE_CLOCK.fullmatch, texts))
            return Aptness.GOOD if are_times or heading == field else Aptness.NONE
        case "settlement" if are_numbers and "am" not in heading:  # a price
            return Aptness.NONE
        case "exchange" if any(re.match("bid(exch|pb)", squeezed(str(name))) for name in body.header):
            return Aptness.NONE  # it is a trade's, beside the best of all venues
        case "multiplier" if "lot" in heading and set(texts) <= {"1", "1.0"}:  # the smallest order
            return Aptness.NONE
        case "multiplier" | "strike":
            return Aptness.GOOD if are_numbers else Aptness.POOR
        case "type":
            return Aptness.GOOD if any(text.lower() in TYPES for text in texts) else Aptness.POOR
        case "expiry":
            return Aptness.GOOD if any(map(_LIKE_A_DATE.search, texts)) else Aptness.POOR
    return Aptness.GOOD


def _fit_as_name(body: Body, texts: list[str], are_numbers: bool) -> Aptness:
    """A price is not a name, though 7203 is. One that differs in every row is a contract's code."""
    columns = [i for i, heading in enumerate(body.header) if "strike" in fields_headed(str(heading))]
    strikes = [float(text) for i in columns for text in body.sampled(i) if PLAIN.fullmatch(text)]
    if not are_numbers:
        all_differ = strikes and len(set(texts)) == len(texts) > 5
        is_code = all_differ or any(map(LIKE_A_CONTRACT.fullmatch, texts))
        return Aptness.NONE if NESTED in texts else Aptness.LAST if is_code else Aptness.GOOD
    whole = {int(text) for text in texts if re.fullmatch("[0-9]+", text)}
    if not whole or any(re.fullmatch(r"\$?[0-9,]+[.,][0-9]+", text) for text in texts):
        return Aptness.NONE
    moves = min(whole) < max(whole) < 1.1 * min(whole)
    is_price = moves and strikes and min(strikes) / 2 < min(whole) < 2 * max(strikes)
    return Aptness.NONE if is_price else Aptness.POOR


def _has_symbols(body: Body, layout: Layout) -> bool:
    return "symbol" in layout.columns and any(map(symbol_in, body.sampled(layout.columns["symbol"])))


def complete(body: Body, layout: Layout, options: FileOptions) -> None:
    """Take the columns that hold the rows' own symbols and types, whatever they are called."""
    columns, every = layout.columns, range(len(body.header))
    if options.columns.keys().isdisjoint(("symbol", "underlying")):
        for i in sorted(every, key=lambda i: i != columns.get("symbol")):
            named = [(row, symbol) for row in body.sample if i < len(row) and (symbol := symbol_in(row[i]))]
            are_own = i == columns.get("symbol") or all(_agrees(s, row, layout) for row, s in named)
            if (named and are_own) or any(map(GLOBEX_OPTION.fullmatch, body.sampled(i))):
                if columns.get("symbol", i) != i:
                    columns.setdefault("underlying", columns["symbol"])
                columns["symbol"] = i
                break
    for i in () if "strike" in columns or _has_symbols(body, layout) else every:
        is_key = re.fullmatch("key[0-9]", str(body.header[i])) and "0" not in body.sampled(i)
        if is_key and fit(body, "strike", i) is Aptness.GOOD:  # JSON may be keyed by strike
            columns["strike"] = i
    is_typed = "type" in columns and fit(body, "type", columns["type"]) is Aptness.GOOD
    if not (is_typed or layout.type or options.type or "type" in options.columns):
        for i in every:
            words = {text.lower() for text in body.sampled(i)}
            if words == {"c", "p"} or (words and words <= {"call", "put", "calls", "puts", "ce", "pe"}):
                columns["type"] = i


def choice(body: Body, field: str, column: int) -> str:
    """The option that takes a column for a field."""
    heading = str(body.header[column] or "")
    name = heading if heading and heading.isprintable() else column + 1
    return f"--column {shlex.quote(f'{field}={name}')}"


def unused_columns(body: Body, options: FileOptions) -> Iterator[str]:
    """Warnings. Raises where passing over a column may merge expiries, or mistake a scale or an age."""
    layout, unit = body.layouts[0], _OTHER_UNIT.search(body.headings_of("bid", "ask"))
    if unit and not (options.states_units or f"({unit[0]})" in body.headings_of("strike")):
        raise Unsettled(f"the prices are in {shown(unit[0])}: give --price-scale, if they are premiums")
    needs_no_column = options.expiry or _has_symbols(body, layout)
    is_dated = needs_no_column or "expiry" in layout.columns | options.columns
    for title in () if is_dated else map(Row.title, body.rows[1:-1]):
        if title and _EXPIRY_TITLE.match(title[:100]):
            advice = "give each row its expiry; or, if it is none, give --column expiry=none"
            raise Unsettled(f"the title {shown(title)} seems to begin another expiry: {advice}")
    if not needs_no_column and _has_merged_expiries(body, layout):
        raise Unsettled("each expiry is given only once, as in merged cells: fill it down to all its rows")
    for i in body.unused(besides="last_trade"):
        heading, texts = str(body.header[i] or i + 1), body.sampled(i)
        if _SCALE.search(squeezed(heading)) and not (options.states_units or set(texts) <= {"1", "1.0"}):
            raise Unsettled(f"{shown(heading)} may scale the prices: give --price-scale (1 if it does not)")
        if _AGE.fullmatch(squeezed(heading)) and not options.keep_stale and len(body.distinct(i)) > 1:
            raise Unsettled(f"{shown(heading)} may mark stale rows: take those out, and give --keep-stale")
        if not is_dated and 2 * sum(map(_is_date, texts)) > len(texts):
            advice = f"if they are expiries, give {choice(body, 'expiry', i)}"
            is_harmless = options.keep_last or _NO_EXPIRY.search(heading) or count_headings([heading])
            if not is_harmless and sum(isinstance(c, str) and _is_date(c) for c in body.distinct(i)) > 1:
                cure = f"{advice}, or else --column expiry=none"
                raise Unsettled(f"{shown(heading)} holds several dates: {cure}")
            yield f"the dates under {shown(heading)} are not used: {advice}"
        elif not is_dated and _are_terms(heading, texts, body.distinct(i)):
            advice = "add a column of their dates; or, if they are not, give --column expiry=none"
            raise Unsettled(f"{shown(heading)} seems to hold several times to expiry: {advice}")


def _are_terms(heading: str, sample: list[str], cells: set[Cell]) -> bool:
    """Polygon's `t` is no term, but a time."""
    are_months = sample and all(map(LIKE_AN_EXPIRY.fullmatch, sample)) and not _NO_EXPIRY.search(heading)
    is_term = (are_months or _TERM.fullmatch(squeezed(heading))) and len(cells - {"", None}) > 1
    return bool(is_term) and not any(re.fullmatch("[0-9]{9,}", str(cell)) for cell in cells)


def _has_merged_expiries(body: Body, layout: Layout) -> bool:
    """A spreadsheet's merged cells give each expiry once, and leave the rows under it blank."""
    days, strikes = (layout.columns.get(field) for field in ("expiry", "strike"))
    if days is None or strikes is None or body.distinct(days).isdisjoint(("", None)):
        return False
    rows = zip(body.cells(days), body.cells(strikes), strict=True)
    expiries = [day for day, strike in rows if NUMBER.fullmatch(str(strike))]
    dated = list(filter(None, expiries))
    return 1 < len(dated) == len(set(dated)) < len(expiries) and expiries[0] == dated[0]


def _is_date(text: str) -> bool:
    if len(text) > 64 or not _NOT_A_COUNT.fullmatch(text):
        return False
    if text.count(":") == 1 and " " not in text:  # Schwab writes the days that are left after a colon
        text = text.partition(":")[0]
    try:
        return date_in(text, None) is not None
    except AmbiguousDate:
        return True


def symbol_in(cell: Cell) -> Symbol | None:
    with suppress(InputError):
        return parse_symbol(cell) if isinstance(cell, str) else None
    return None


def _agrees(symbol: Symbol, cells: Sequence[Cell], layout: Layout) -> bool:
    with suppress(KeyError, IndexError, ValueError):
        if not is_strike_of(symbol, float(str(cells[layout.columns["strike"]]))):
            return False
    return layout.type in (None, symbol.type)


def is_strike_of(symbol: Symbol, strike: float) -> bool:
    """Some vendors write the strike in thousandths, as the symbol does."""
    return min(abs(strike - symbol.strike), abs(strike / 1000 - symbol.strike)) <= 1e-3
