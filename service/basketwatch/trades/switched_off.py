"""The kinds of trade that a book says too little to prove. None is looked for, and the user is told."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from datetime import date
from typing import NamedTuple

from basketwatch.market.book import Book
from basketwatch.market.contract import UNDATED, Contract
from basketwatch.market.quote import Quote
from basketwatch.trades.cash_flows import ends_before, fits_its_asset, lacks_terms
from basketwatch.trades.discount import Discount
from basketwatch.trades.moments import moment_of, serves


class Off(NamedTuple):
    trades: str
    warning: str
    """With the cause and the cure."""


def unchecked(book: Book, discount: Discount, quotes: Mapping[Contract, Quote]) -> Iterator[str]:
    """What a distribution that fits these quotes of one expiry says nothing of."""
    yield from (off.trades for off in switched_off(book, discount, quotes))
    if any(terms.settlement_fee_rate for terms in book.terms.values()):
        yield "trades that pay less than the most that their settlement fees can be"
    if any(quote.crossed for quote in quotes.values()):
        yield "crossed quotes"


def switched_off(book: Book, discount: Discount, quotes: Mapping[Contract, Quote]) -> Iterator[Off]:
    if discount.warning:
        yield Off("trades that borrow" if discount.source != "implied" else "other rates", discount.warning)
    held = [c for name in book.assets for kind in UNDATED if (c := Contract(name, kind)) in quotes]
    yield from want_facts(book, [c.underlying for c in held if fits_its_asset(book, c)])
    for contract in held:
        name, trades = contract.underlying, f"trades in {contract}"
        if not fits_its_asset(book, contract):
            cure = 'a quote of the type "future"'
            if contract.type == "future":
                cure = '`kind = "future"`, or the type "forward",'
            cause = f"{name} is quoted as a {contract.type}, and is a {book.kind_of(name)}"
            yield _off(cause, trades, f"{cure} turns them on")
        elif ends_before(quotes[contract], discount.expiry):
            cause = f"{contract} ends on {quotes[contract].expiry}, before these options"
            yield _off(cause, trades, "each future needs an asset of its own")
    forwards = (quotes.get(Contract(name, "forward", None, discount.expiry)) for name in book.underlyings)
    if names := _listed(quote.underlying for quote in forwards if quote and lacks_terms(book, quote)):
        yield _off(
            f"the book lacks the terms of the futures on {names}",
            "trades in dated futures",
            "`forward_fee_rate` turns them on, with `forward_lot` only if they are traded in dollars",
        )
    coins = {name for name, asset in book.assets.items() if asset.kind == "coin"}
    if coins := coins - {contract.underlying for contract in held if contract.type == "spot"}:
        options = (q for q in quotes.values() if q.strike is not None and q.underlying in coins)
        if names := _listed(sorted({q.underlying for q in options if q.venue_units.coin_price is None})):
            cause = f"no price came for {names}"
            yield _off(cause, "orders in that coin", "a quote on its spot turns them on")


def without_references(book: Book, day: date | None, quotes: Collection[Contract]) -> Iterator[str]:
    """A warning for the targets of one expiry that no quote bears on. A basket's own never do."""
    names = [
        target.underlying
        for target in book.targets
        if target.expiry in (None, day)
        and (quotes or target.expiry)
        and (target.strikes or any(c.underlying == target.underlying and c.expiry == day for c in quotes))
    ]

    def has_any(name: str) -> bool:
        moment, assets = moment_of(book, name, day), book.weights(name).keys()
        bearing = {*assets, *(b for b in book.reference_baskets if not assets.isdisjoint(book.weights(b)))}
        can_be_exercised = book.can_exercise_early(name)
        return any(
            serves(book, c, "ask", moment)
            or (can_be_exercised and moment_of(book, c.underlying, c.expiry).is_before(moment))
            for c in quotes
            if c.underlying in bearing
        )

    if bare := _listed(name for name in dict.fromkeys(names) if not has_any(name)):
        yield (
            f"{bare} has no references at this expiry, so its bounds come from the assets' ranges alone: "
            "it needs quotes on its assets that settle with it, or American ones that settle later"
        )


def want_facts(book: Book, held: Iterable[str]) -> Iterator[Off]:
    """Those that the book alone shows. `held` are the assets that have a quote of their own."""
    held, assets = set(held), book.assets
    american = [book.weights(name) for name in book.underlyings if book.exercise_of(name) == "american"]
    assignable = {asset for weights in american for asset in weights}
    if american and not book.exercise_early:
        cure = "taking that line out turns them on, if the options are really American"
        yield _off("the book has `exercise_early = false`", "trades that exercise an option early", cure)
    unstated = [name for name, asset in assets.items() if not asset.states_dividends]
    for trades, among in (
        ("trades that sell a call against puts or stock", assignable),
        ("trades that sell stock short", held),
    ):
        if names := _listed(name for name in unstated if name in among):
            cause = f"no dividends are stated for {names}"
            yield _off(cause, trades, "`dividend_yield` or `dividends` turns them on")
    undated = (name for name, asset in assets.items() if name in held and asset.undated_dividends[0])
    if book.expiry is None and (names := _listed(undated)):
        yield _off(
            f"the dividends of {names} have no dates, and the book takes every expiry",
            "trades that count on receiving dividends",
            "dated dividends, as in `dividends = [{ ex = 2027-03-19, amount = 1.5 }]`, turn them on",
        )
    if any(len({assets[name].kind == "future" for name in weights}) > 1 for weights in american):
        cause = "an American basket holds futures beside other assets"
        yield _off(cause, "trades that hold what its assignment leaves", "only its cover can meet one")
    for name in book.baskets if book.terms else ():
        if not book.settle_together(members := [name, *book.weights(name)]):
            untimed = _listed(member for member in members if not book.expires_at_of(member))
            cause = f"{name} settles at another time than its assets"
            trades = f"orders between {name} and its assets"
            if untimed:
                cause = f"{name} and its assets may settle apart, as no `expires_at` is stated for {untimed}"
                yield _off(cause, f"{trades} on one date", "stating them all turns them on")
            else:
                yield _off(cause, f"{trades} that need more than exercise", "only the earlier can be sold")


def _off(cause: str, trades: str, sequel: str) -> Off:
    return Off(trades, f"{cause}: {trades} are off, and {sequel}")


def _listed(names: Iterable[str]) -> str:
    listed = list(names)
    return ", ".join(listed[:3]) + (f" and {len(listed) - 3} more" if listed[3:] else "")
