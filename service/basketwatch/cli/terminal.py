"""Results and tickets laid out for a terminal. Names from outside are always `Text`, never markup."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from rich.console import Console
from rich.text import Text

from basketwatch.market.contract import Contract
from basketwatch.market.results import SHARP, BookResult, TargetResult
from basketwatch.sinks.display.figures import book_title, counted, decimals_for, figure, some
from basketwatch.sinks.display.ticket import Ticket, describe_discount, headline

Cell = str | Text
BREACH = "bold red"
CONFLICT = "bold magenta"


def columns(header: Sequence[str], rows: Sequence[Sequence[Cell]], align: str) -> Iterator[Text]:
    """Aligned lines; `align` has a "<" or ">" for each column, and one with nothing in it is left out.

    Unlike a rich Table this never cuts a number short to fit the screen.
    """
    table = [[Text(cell) if isinstance(cell, str) else cell for cell in row] for row in (header, *rows)]
    used = [index for index in range(len(header)) if any(row[index] for row in table[1:])]
    widths = {index: max(row[index].cell_len for row in table) for index in used}
    for number, row in enumerate(table):
        line = Text(style="dim" if number == 0 else "")
        for index, width in widths.items():
            cell, fill = row[index], " " * (width - row[index].cell_len)
            line += Text.assemble("  ", *((cell, fill) if align[index] == "<" else (fill, cell)))
        line.rstrip()
        yield line


def price(value: float | None, decimals: int, style: str = "") -> Text:
    return Text() if value is None else Text(f"{value:z.{decimals}f}", style)


def print_result(console: Console, result: BookResult) -> None:
    discount = describe_discount(result.discount, result.discount_source)
    lines = [Text.assemble((book_title(result.book, result.expiry), "bold"), f"  discount {discount}")]
    for (underlying, kind), chain in groupby(
        sorted(result.targets, key=lambda t: (t.underlying, t.type, t.strike)),
        lambda t: (t.underlying, t.type),
    ):
        lines += [Text(), Text(f"  {underlying} {kind}s", "bold"), *_chain(list(chain))]
    notes = list(_notes(result))
    lines += [Text(), *notes] if notes else []
    lines += [Text(), _verdict(result)] if result.targets or notes else [_verdict(result)]
    console.print(Text("\n").join(lines), soft_wrap=True)


def print_ticket(console: Console, ticket: Ticket) -> None:
    rows = [
        (
            Text(o.action, "green" if o.action in ("Buy", "Lend") else "red"),
            o.quantity,
            o.contract,
            o.price,
            o.full_size,
        )
        for o in ticket.orders
    ]
    lines = [
        Text.assemble((ticket.title, "bold"), f"  book {ticket.book}"),
        Text(f"  {ticket.finding}\n"),
        *columns(("", "quantity", "contract", "price", "full size"), rows, "<><>>"),
        Text(f"\n  {ticket.profit}\n", "bold"),
        *(Text(f"  ! {risk}", "yellow") for risk in ticket.risks),
        *(Text(f"  - {assumption}") for assumption in ticket.assumptions),
    ]
    console.print(Text("\n").join(lines), soft_wrap=True)


def _chain(targets: Sequence[TargetResult]) -> Iterator[Text]:
    decimals = decimals_for(target.upper.value for target in targets)
    rows = [
        (
            f"{target.strike:.12g}",
            price(target.lower.value, decimals),
            price(target.bid, decimals, BREACH if target.breach == "upper" else ""),
            price(target.ask, decimals, BREACH if target.breach == "lower" else ""),
            price(target.upper.value, decimals),
            _gap(target.lower.gap),
            _gap(target.upper.gap),
            _breach(target),
        )
        for target in targets
    ]
    return columns(
        ("strike", "lower", "bid", "ask", "upper", "lower gap", "upper gap", "breach"), rows, ">>>>>>><"
    )


def _gap(gap: float | None) -> str:
    return "unknown" if gap is None else "" if gap <= SHARP else figure(gap, 2)


def _breach(target: TargetResult) -> Text:
    if target.edge is None or target.breach is None:
        return Text()
    return Text(f"{'sell' if target.breach == 'upper' else 'buy'}, edge {figure(target.edge, 4)}", BREACH)


def _notes(result: BookResult) -> Iterator[Text]:
    for conflict in result.conflicts:
        sides = some(f"{Contract(e.underlying, e.type, e.strike)} {e.side}" for e in conflict.excluded)
        aside = f"; set aside: {sides}" if sides else ""
        yield Text.assemble("  ", (headline(conflict), CONFLICT), f", edge {figure(conflict.edge, 4)}{aside}")
    crossed = dict.fromkeys(
        str(Contract(e.underlying, e.type, e.strike)) for e in result.excluded if e.reason == "crossed"
    )
    if crossed:
        yield Text(f"  Crossed, and not used: {some(crossed)}")


def _verdict(result: BookResult) -> Text:
    breaches = sum(target.breach is not None for target in result.targets)
    gaps = [bound.gap for target in result.targets for bound in (target.lower, target.upper)]
    sharp = sum(gap is not None and gap <= SHARP for gap in gaps)
    found = counted(len(result.conflicts), "conflict")
    if gaps:
        quality = "all sharp" if sharp == len(gaps) else f"all proven, {sharp:,} known to be sharp"
        found = f"{counted(breaches, 'breach')}, {found}; {counted(len(gaps), 'bound')}, {quality}"
    if sharp < len(gaps):
        found += ".\n  A longer solve may find more"
    return Text(f"  {found}.", "bold" if breaches or result.conflicts else "")
