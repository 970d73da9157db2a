"""No market leaves much of a chain in conflict. Where a snapshot does, this looks for the fault in the input.

Each likely fault is undone in turn, and the chain solved again.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

from msgspec.structs import replace

from basketwatch.app.timed_solve import solve_now
from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.book import Book
from basketwatch.market.contract import UNDATED
from basketwatch.market.errors import SolverError
from basketwatch.market.limits import MAX_MAGNITUDE
from basketwatch.market.quote import Quote
from basketwatch.market.results import BookResult
from basketwatch.market.times import SECOND, parse_time

DOUBT = "doubt the input"
_FEWEST, _SHARE = 4, 0.1
"""This many of a chain's quotes, and this share of them, are much."""
_MOST_EXPLAINED = 3
_SAMPLE = 1_500
"""Quotes that are solved when only a sample is asked for."""

_Chains = dict[tuple[str, date | None], list[Quote]]


class _Trial(NamedTuple):
    """A chain with a likely fault undone."""

    book: Book
    quotes: list[Quote]
    change: str
    advice: str


def with_doubts(
    results: Sequence[BookResult], books: Sequence[Book], quotes: Sequence[Quote], as_of: date | None
) -> list[BookResult]:
    """A warning on the worst chain of each underlying that has much in conflict, or in breach."""
    if not any(result.verdict == "arbitrage" for result in results):
        return list(results)
    by_name, chains = {book.name: book for book in books}, _chains(quotes)
    found: defaultdict[tuple[str, str], list[tuple[int, int]]] = defaultdict(list)
    for position, result in enumerate(results):
        for name, count in _at_fault(result, by_name[result.book]).items():
            if _is_much(count, chains.get((name, result.expiry), [])):
                found[result.book, name].append((count, position))
    doubted = list(results)
    for number, ((book, name), counts) in enumerate(sorted(found.items(), key=lambda f: -max(f[1])[0])):
        count, position = max(counts)
        result = doubted[position]
        text = _finding(name, count, chains[name, result.expiry], len(counts) - 1)
        if name in by_name[book].baskets:
            text += " Check that its weights are units of each asset, and that all were quoted at one time."
        elif number < _MOST_EXPLAINED:
            text += f" {_explanation(by_name[book], name, result.expiry, chains, count, as_of)}"
        doubted[position] = replace(result, warnings=(*result.warnings, text))
    return doubted


def sampled_doubts(books: Sequence[Book], quotes: Sequence[Quote], as_of: date | None) -> Iterator[str]:
    """For a command that solves nothing else: of the longest chains, the underlyings taking turns."""
    chains, places = _chains(quotes), Counter[str]()
    homes = {name: book for book in books for name in book.assets}
    ranked = []
    for name, expiry in sorted(chains, key=lambda key: -len(chains[key])):
        if name in homes and len(chains[name, expiry]) >= _FEWEST:
            ranked.append((places[name], name, expiry))
            places[name] += 1
    solved, doubted = 0, set()
    for _, name, expiry in sorted(ranked, key=lambda entry: entry[0]):
        if solved < _SAMPLE and name not in doubted:
            chain = chains[name, expiry]
            solved += len(chain)
            count = _conflicts(_alone(homes[name], name), _with_spot(chains, name, expiry), as_of)
            if count is None:
                doubted.add(name)
                yield f"{DOUBT}: the quotes on {name} could not be solved. Look for a stray strike."
            elif _is_much(count, chain):
                doubted.add(name)
                explanation = _explanation(homes[name], name, expiry, chains, count, as_of)
                yield f"{f'{expiry}: ' if expiry else ''}{_finding(name, count, chain, 0)} {explanation}"


def _chains(quotes: Sequence[Quote]) -> _Chains:
    chains: _Chains = {}
    for quote in quotes:
        chains.setdefault((quote.underlying, quote.contract.expiry), []).append(quote)
    return chains


def _with_spot(chains: _Chains, name: str, expiry: date | None) -> list[Quote]:
    spots = [quote for quote in chains.get((name, None), ()) if expiry and quote.type in UNDATED]
    return chains[name, expiry] + spots


def _at_fault(result: BookResult, book: Book) -> Counter[str]:
    """By underlying, how many contracts are set aside or, of a watched basket, in breach."""
    contracts = {(e.underlying, e.type, e.strike) for e in result.excluded if e.reason == "conflict"}
    contracts |= {
        (t.underlying, t.type, t.strike) for t in result.targets if t.breach and t.underlying in book.baskets
    }
    return Counter(underlying for underlying, *_ in contracts)


def _is_much(count: int, chain: Sequence[Quote]) -> bool:
    return count >= max(_FEWEST, _SHARE * len(chain))


def _finding(name: str, count: int, chain: Sequence[Quote], other_expiries: int) -> str:
    more = f", and much of {other_expiries:,} more of its expiries" * bool(other_expiries)
    return f"{DOUBT}: {count:,} of {len(chain):,} quotes on {name} show arbitrage{more}."


def _explanation(
    book: Book, name: str, expiry: date | None, chains: _Chains, count: int, as_of: date | None
) -> str:
    quotes = _with_spot(chains, name, expiry)
    if 2 * sum(quote.bid == quote.ask for quote in quotes) > len(quotes):
        return "Most have no spread: last, closing or mid prices never stood together, and cannot be traded."
    for trial in _trials(_alone(book, name), name, quotes):
        left = _conflicts(trial.book, trial.quotes, as_of)
        if left is not None and left <= count / 5:
            return f"{trial.change}, {left or 'none'} would: {trial.advice}."
    times = [parse_time(quote.ts) for quote in quotes if quote.ts is not None]
    if times and (spread := (max(times) - min(times)) // SECOND) > 1:
        return f"They were made over {spread:,} s, and may never have stood together."
    return (
        "No setting explains it. The file may have been saved out of hours or over a long time, or may mix "
        "expiries, classes or units."
    )


def _trials(book: Book, name: str, quotes: list[Quote]) -> Iterator[_Trial]:
    """The narrowest first, as American exercise also hides most of the others."""
    asset = book.assets[name]
    reach = min(10 * max(abs(asset.min), abs(asset.max)), MAX_MAGNITUDE)
    wider = replace(asset, min=-reach if asset.min < 0 else 0.0, max=reach)
    yield _Trial(replace(book, assets={name: wider}), quotes, "With a wider range", "widen min and max")
    if asset.kind == "stock" and asset.states_dividends:
        plain = replace(book, assets={name: replace(asset, dividends=None, dividend_yield=None)})
        yield _Trial(plain, quotes, "With no dividends stated", "check them, and the cost of borrowing")
    if book.discount != "implied":
        advice = 'set discount = "implied", or the right rate'
        advice += "; for old quotes, give bounds --as-of" * (book.rate is not None)
        yield _Trial(replace(book, discount="implied", rate=None), quotes, "At the rate they imply", advice)
    if book.exercise == "european":
        advice = (
            'set exercise = "american" if they are; if not, the calls and the puts are of different times'
        )
        yield _Trial(
            replace(book, exercise="american", discount="implied", rate=None),
            quotes,
            "As American options",
            advice,
        )
    swapped = [
        replace(q, type="put" if q.type == "call" else "call") if q.strike is not None else q for q in quotes
    ]
    yield _Trial(book, swapped, "With calls and puts swapped", "check --type, or which column holds which")


def _alone(book: Book, name: str) -> Book:
    return Book(
        book.name,
        {name: book.assets[name]},
        discount=book.discount,
        rate=book.rate,
        expiry=book.expiry,
        terms={name: replace(book.terms_of(name), exercise=None)},
        fee=book.fee_of(name),
        multiplier=book.multiplier_of(name),
        exercise=book.exercise_of(name),
        exercise_early=book.exercise_early,
        ignore=tuple(rule for rule in book.ignore if rule.underlying in (None, name)),
    )


def _conflicts(book: Book, quotes: Sequence[Quote], as_of: date | None) -> int | None:
    """None if the solver fails, as it can where the strikes differ by a millionth of the range."""
    try:
        results, _ = solve_now([book], quotes, AlertRules(), as_of=as_of, time_limit=None)
    except SolverError:
        return None
    return sum(_at_fault(result, book).total() for result in results)
