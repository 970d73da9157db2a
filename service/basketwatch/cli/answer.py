"""What `bounds` says first: what to trade and what it pays, or that there is nothing."""

from collections.abc import Iterator, Sequence

from rich.console import Console
from rich.text import Text

from basketwatch.app.config.settings import Settings
from basketwatch.app.input_doubts import DOUBT
from basketwatch.cli.terminal import OPPORTUNITY, Cell, action, columns, print_lines, print_ticket
from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.book import Book
from basketwatch.market.order import Order
from basketwatch.market.results import BookResult
from basketwatch.sinks.display.figures import (
    book_title,
    capital_figure,
    counted,
    figure,
    money,
    printable,
    return_figure,
    some,
)
from basketwatch.sinks.display.order_ticket import order_line, order_ticket, steps_of
from basketwatch.sinks.display.ranking import Ranking, ranked_orders, total_profit

_MOST_ORDERS = 10
_MOST_LEGS = 8
_FIRST: dict[Ranking, str] = {
    "profit": "The best",
    "capital": "The one that needs least capital",
    "return": "The one with the highest return",
}


def print_answer(
    console: Console,
    settings: Settings,
    results: Sequence[BookResult],
    by: Ranking,
    *,
    tickets: bool,
    whole: bool,
) -> None:
    """Unless `whole`, a long list is cut short, and so is a long order that is not on a ticket."""
    ranked = ranked_orders(results, by)
    if not ranked:
        print_lines(console, [_nothing(settings, results)])
        return
    print_lines(console, _opening([order for _, order in ranked], by))
    if any(warning.startswith(DOUBT) for result in results for warning in result.warnings):
        print_lines(
            console,
            [Text("! Much of a chain shows arbitrage, so doubt the input: see the warnings.", "yellow")],
        )
    books = {book.name: book for book in settings.books}
    shown = ranked if whole else ranked[:_MOST_ORDERS]
    for result, order in shown:
        console.print()
        if tickets:
            print_ticket(console, order_ticket(books[result.book], result.expiry, order))
        else:
            print_lines(
                console,
                _in_brief(books[result.book], result, order, len(order.legs) if whole else _MOST_LEGS),
            )
    if rest := ranked[len(shown) :]:
        most = money(max(order.profit for _, order in rest))
        more = f"And {len(rest):,} more, of {most} or less: --opportunities prints them all."
        print_lines(console, [Text(), Text(more)])


def _opening(ranked: Sequence[Order], by: Ranking) -> Iterator[Text]:
    which = ", which" if len(ranked) == 1 else f". {_FIRST[by]}"
    opening = f"{counted(len(ranked), 'opportunity')}{which} makes at least {money(ranked[0].profit)}."
    yield Text(opening, OPPORTUNITY)
    firm, assumed = total_profit(ranked)
    if len(ranked) > 1 and firm:
        more = f", and {money(assumed)} more at assumed sizes" * bool(assumed)
        yield Text(f"Their profits sum to {money(firm)} at displayed sizes{more}.")


def _in_brief(book: Book, result: BookResult, order: Order, most_legs: int) -> Iterator[Text]:
    yearly = f", {return_figure(order)} a year" * (order.annual_return is not None)
    yield Text.assemble(
        (f"{money(order.profit)} in {order.underlying}", "bold"),
        "" if order.sized else ", at an assumed size",
        f", on capital of {capital_figure(order)}{yearly}" if order.capital else ", on no capital",
        f"  book {book_title(result.book, result.expiry)}",
    )
    rows: list[Sequence[Cell]] = [
        (action(line.action), line.quantity, line.contract, "at", line.price)
        for line in (order_line(leg, book) for leg in order.legs[:most_legs])
    ]
    _, *lines = columns([""] * 5, rows, "<><<>")
    yield from lines
    if rest := order.legs[most_legs:]:
        yield Text(f"  and {counted(len(rest), 'more leg')}: --opportunities prints them all")
    yield from (Text(f"  {step}") for step in steps_of(order))


def _limits(rules: AlertRules) -> Iterator[str]:
    stated = {
        "max_capital": rules.max_capital,
        "max_legs": rules.max_legs,
        "min_return": rules.min_return or None,
    }
    return (f"{key} ({figure(value, 12)})" for key, value in stated.items() if value is not None)


def _nothing(settings: Settings, results: Sequence[BookResult]) -> Text:
    if arbitrage := [result for result in results if result.verdict == "arbitrage"]:
        names = {result.book for result in arbitrage}
        rules = [book.alerts.over(settings.alerts) for book in settings.books if book.name in names]
        least = max(each.min_profit for each in rules)
        enough = f"more than min_profit ({figure(least)})" if least else "money"
        limits = some(dict.fromkeys(limit for each in rules for limit in _limits(each)))
        return Text.assemble(
            ("No opportunity.", "bold"),
            f" There is arbitrage in {some(book_title(r.book, r.expiry) for r in arbitrage)}",
            "." if least or limits else ", perhaps only in fractions.",
            f"\nNo order in whole contracts was found that makes {enough} at any final prices",
            f", and meets {limits}." if limits else ".",
        )
    unchecked = dict.fromkeys(trades for result in results for trades in result.unchecked)
    gaps = "".join(["\nThese were not checked:", *(f"\n  - {printable(trades)}" for trades in unchecked)])
    if results and all(result.verdict == "none" for result in results):
        finding = f" A distribution fits the quotes of each expiry, on the book's terms.{gaps}"
        proof = " A distribution fits every quote, which proves that there is none."
        return Text.assemble(("No opportunity.", "bold"), finding if unchecked else proof)
    return Text.assemble(
        ("No opportunity was found.", "bold"),
        " The absence of arbitrage is not proven: that takes a distribution which fits every quote.",
        "\nOn more than four assets, one is looked for only in the time that --time-limit grants."
        * any(len(book.assets) > 4 for book in settings.books),
        gaps if unchecked else "",
    )
