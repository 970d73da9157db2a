"""A book: assets, the baskets made of them, and what to watch. Its fields are the keys of `[[book]]`."""

from collections.abc import Iterable
from datetime import date
from difflib import get_close_matches
from fractions import Fraction
from functools import lru_cache
from numbers import Real
from typing import Literal, get_args

from msgspec import Struct
from msgspec.structs import force_setattr, replace

from basketwatch.market.alert_rules import BookRules
from basketwatch.market.contract import Contract, OptionType
from basketwatch.market.errors import InputError
from basketwatch.market.exchange_hours import check_exchange
from basketwatch.market.ignore_rule import IgnoreRule
from basketwatch.market.limits import check_name, check_number
from basketwatch.market.local_time import parse_hours, parse_time_of_day, parse_zone
from basketwatch.market.times import as_date

Exercise = Literal["european", "american"]
Kind = Literal["stock", "future", "coin"]


class Dividend(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    ex: date
    """The first day on which the stock trades without it."""
    amount: float | tuple[float, float]
    """What it is worth on that day, for one share: a number, or its least and greatest."""

    def __post_init__(self) -> None:
        force_setattr(self, "ex", as_date("ex", self.ex))
        _check_amounts("a dividend's amount", ends(self.amount))


class Asset(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The range that a price can end in, and what it costs to carry the asset to expiry."""

    max: float
    min: float = 0.0
    dividends: tuple[float | Dividend, ...] | None = None
    """All that it pays, each with its date; or the least and greatest present value of that before expiry."""
    borrow: float = 0.0
    """The greatest yearly rate charged for being short."""
    dividend_yield: float | tuple[float, float] | None = None
    """In place of `dividends`: a year's, or its least and greatest, as a share of today's price."""
    kind: Kind = "stock"
    """A future's gains are paid daily. A coin's premiums and payoffs change hands in the coin itself."""

    def __post_init__(self) -> None:
        check_number("min", self.min)
        check_number("max", self.max)
        if self.min >= self.max:
            raise InputError(f"max ({self.max:g}) must be above min ({self.min:g})")
        check_number("borrow", self.borrow, least=0)
        if self.kind not in get_args(Kind):
            raise InputError(f'kind must be "stock", "future" or "coin", not {self.kind!r}')
        if self.dividends is not None and len(self.dated_dividends) < len(self.dividends):
            if self.dated_dividends or len(self.dividends) != 2:
                raise InputError(
                    "dividends must be [least, most], or a list such as [{ ex = 2027-03-19, amount = 1.5 }]"
                )
            _check_amounts("dividends", self.undated_dividends)
        if self.dividend_yield is not None:
            if self.dividends is not None:
                raise InputError("set dividends or dividend_yield, not both")
            _check_yearly("dividend_yield", self.dividend_yield, least=0)
        pays = self.dated_dividends or self.undated_dividends[1] or ends(self.dividend_yield or 0.0)[1]
        if pays and self.kind != "stock":
            raise InputError(f"a {self.kind} pays no dividends: leave out dividends and dividend_yield")
        if self.borrow and self.kind == "future":
            raise InputError("a future is sold without being borrowed: leave out borrow")

    @property
    def states_dividends(self) -> bool:
        """Only a stock has any to state."""
        return self.kind != "stock" or self.dividends is not None or self.dividend_yield is not None

    @property
    def dated_dividends(self) -> list[Dividend]:
        return [entry for entry in self.dividends or () if isinstance(entry, Dividend)]

    @property
    def undated_dividends(self) -> tuple[float, float]:
        least, most = [entry for entry in self.dividends or () if not isinstance(entry, Dividend)] or (0, 0)
        return least, most


class Target(Struct, frozen=True, forbid_unknown_fields=True):
    """Options to bound and watch. Without `strikes`, every strike that is quoted."""

    underlying: str
    strikes: tuple[float, ...] | None = None
    types: tuple[OptionType, ...] = ("call", "put")
    expiry: date | None = None
    """Only this one, even if nothing is listed on it. Without it, every expiry that is quoted."""

    def __post_init__(self) -> None:
        if self.expiry is not None:
            force_setattr(self, "expiry", as_date("a target's expiry", self.expiry))
        if not self.types or not set(self.types) <= {"call", "put"}:
            raise InputError('types must hold "call", "put" or both')
        if self.strikes is not None:
            force_setattr(self, "strikes", tuple(map(float, self.strikes)))
        if self.strikes is not None and not self.strikes:
            raise InputError("strikes is empty: list some, or leave it out to watch every quoted strike")
        for strike in self.strikes or ():
            check_number("a strike", strike)


class Terms(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One underlying's exceptions to its book's terms, and its fees that follow a price."""

    fee: float | None = None
    multiplier: float | None = None
    exercise: Exercise | None = None
    expires_at: str | None = None
    fee_rate: float = 0.0
    """A further fee for each unit traded, as a share of the underlying's price."""
    settlement_fee_rate: float = 0.0
    """For each unit of an option that ends in the money, bought or sold, as a share of the final price."""
    fee_cap: float | None = None
    """The most that either comes to on an option, as a share of its premium or of its payoff."""
    forward_fee_rate: float | None = None
    """In place of `fee_rate`, on a forward."""
    forward_settlement_fee_rate: float = 0.0
    """For each unit of a forward that is held to expiry, as a share of its value."""
    forward_lot: float = 0.0
    """Only if its forwards are inverse futures: the dollars in one lot of them."""

    def __post_init__(self) -> None:
        rates = ("fee_rate", "settlement_fee_rate", "forward_fee_rate", "forward_settlement_fee_rate")
        for key, most in (*((rate, 0.1) for rate in rates), ("fee_cap", 1)):
            if not 0 <= (share := getattr(self, key) or 0) <= most:
                raise InputError(f"{key} must be from 0 to {most:g} (0.0003 is 0.03%), not {share!r}")
        check_number("forward_lot", self.forward_lot, least=0)
        if self.fee is not None:
            check_number("fee", self.fee, least=0)
        if self.multiplier is not None:
            check_number("multiplier", self.multiplier, least=1e-9)
        if self.exercise not in (None, "european", "american"):
            raise InputError(f'exercise must be "european" or "american", not {self.exercise!r}')
        if self.expires_at is not None:
            parse_time_of_day("expires_at", self.expires_at)


class Book(Struct, frozen=True, forbid_unknown_fields=True):
    """Contracts that expire together. Without `expiry`, the book is kept once per expiry seen."""

    name: str
    assets: dict[str, Asset]
    baskets: dict[str, dict[str, float | str]] = {}
    """Weights by asset: numbers, or exact fractions such as "2/3"."""
    targets: tuple[Target, ...] = ()
    expiry: date | None = None
    discount: float | Literal["implied"] | None = None
    """Today's price of 1 paid at expiry. With neither this nor `rate`, 1."""
    rate: float | tuple[float, float] | None = None
    """Continuously compounded, ACT/365. A pair is what cash earns, and what it costs."""
    fee: float = 0.0
    """Per contract traded."""
    multiplier: float = 1.0
    """Units of the underlying per contract."""
    exercise: Exercise = "european"
    terms: dict[str, Terms] = {}
    alerts: BookRules = BookRules()
    timezone: str = "UTC"
    """Of `hours` and `expires_at`."""
    hours: str | None = None
    """When it trades each day, such as "09:30-16:00"."""
    expires_at: str | None = None
    """The time of day at which its contracts settle."""
    calendar: str | None = None
    """In place of `hours`: the exchange whose sessions, holidays and half days it keeps, such as "XNYS"."""
    ignore: tuple[IgnoreRule, ...] = ()
    """The contracts whose quotes it does not use."""
    exercise_early: bool = True
    """Whether a trade may count on exercising a bought American option early, other than when assigned."""

    def __post_init__(self) -> None:
        check_name("a book's name", self.name)
        if not self.assets:
            raise InputError("a book needs at least one asset")
        for part, kind in (
            (self.assets.values(), Asset),
            (self.targets, Target),
            (self.terms.values(), Terms),
        ):
            if not all(isinstance(entry, kind) for entry in part):
                raise InputError(
                    f"a book's {kind.__name__.lower().rstrip('s')}s must be {kind.__name__} objects"
                )
        if not isinstance(self.exercise_early, bool):
            raise InputError(f"exercise_early must be true or false, not {self.exercise_early!r}")
        if not isinstance(self.alerts, BookRules):
            raise InputError("a book's alerts must be a BookRules object")
        if self.expiry is not None:
            force_setattr(self, "expiry", as_date("expiry", self.expiry))
        for name in self.underlyings:
            check_name("an underlying's name", name)
        for name, weights in self.baskets.items():
            if name in self.assets:
                raise InputError(f"{name!r} is both an asset and a basket")
            for asset in weights:
                _check_known(f"basket {name!r} holds", asset, "asset", self.assets)
            for asset, weight in weights.items():
                _check_weight(f"the weight of {asset!r} in basket {name!r}", weight)
            if not self.weights(name):
                raise InputError(f"basket {name!r} needs a weight that is not 0")
        for target in self.targets:
            _check_known("a target names", target.underlying, "asset or basket", self.underlyings)
            if self.expiry and target.expiry not in (None, self.expiry):
                raise InputError(
                    f"the target {target.underlying!r} expires on {target.expiry}, and the book takes only "
                    f"{self.expiry}: leave out the book's expiry"
                )
        for name in self.terms:
            _check_known("terms name", name, "asset or basket", self.underlyings)
        Terms(fee=self.fee, multiplier=self.multiplier, exercise=self.exercise, expires_at=self.expires_at)
        if self.timezone != "UTC":
            parse_zone(self.timezone)
        if self.hours is not None:
            parse_hours(self.hours)
        if self.calendar is not None:
            if self.hours is not None:
                raise InputError("set hours or calendar, not both")
            check_exchange(self.calendar)
        self._check_discounting()
        self._check_ignore()

    def _check_ignore(self) -> None:
        if not (
            isinstance(self.ignore, tuple | list) and all(isinstance(r, IgnoreRule) for r in self.ignore)
        ):
            raise InputError("a book's ignore must be a list of IgnoreRule objects")
        for rule in self.ignore:
            if rule.underlying is not None:
                _check_known("ignore names", rule.underlying, "asset or basket", self.underlyings)
            if self.expiry and rule.expiry not in (None, self.expiry):
                raise InputError(
                    f"ignore has a rule for {rule.expiry}, and the book takes only {self.expiry}"
                )

    def _check_discounting(self) -> None:
        if self.discount is not None and self.rate is not None:
            raise InputError("set discount or rate, not both")
        if self.discount not in (None, "implied") and (
            isinstance(self.discount, str) or not 0 < (self.discount or 0) <= 2
        ):
            raise InputError(f'discount must be above 0 and at most 2, or "implied", not {self.discount!r}')
        if self.rate is not None:
            _check_yearly("rate", self.rate, least=-1)

    def ignoring_nothing(self) -> "Book":
        """If this stays the same through a reload, the book keeps its solver and its alerts."""
        return replace(self, ignore=()) if self.ignore else self

    @property
    def underlyings(self) -> list[str]:
        return [*self.assets, *self.baskets]

    @property
    def watched_baskets(self) -> list[str]:
        """Baskets that a target names. Their quotes are compared with the bounds and never shape them."""
        named = {target.underlying for target in self.targets}
        return [name for name in self.baskets if name in named]

    @property
    def reference_baskets(self) -> list[str]:
        watched = self.watched_baskets
        return [name for name in self.baskets if name not in watched]

    @property
    def named_expiries(self) -> list[date]:
        """Its own and its targets'. They are solved even if no option is quoted on them."""
        return sorted({day for day in (self.expiry, *(target.expiry for target in self.targets)) if day})

    def weights(self, underlying: str) -> dict[str, float]:
        """The assets in an underlying, less those that weigh nothing."""
        if underlying in self.assets:
            return {underlying: 1.0}
        return {asset: weight for asset, w in self.baskets[underlying].items() if (weight := _as_float(w))}

    def exact_weights(self, underlying: str) -> dict[str, Fraction]:
        """`weights` as they were written: 0.1 is a tenth, and "1/3" a third."""
        written = self.baskets.get(underlying, {underlying: 1})
        return {asset: Fraction(str(written[asset]).replace(" ", "")) for asset in self.weights(underlying)}

    def price_range(self, underlying: str) -> tuple[float, float]:
        """The least and greatest price that an underlying can end at."""
        parts = [
            sorted((weight * self.assets[asset].min, weight * self.assets[asset].max))
            for asset, weight in self.weights(underlying).items()
        ]
        return sum(low for low, _ in parts), sum(high for _, high in parts)

    def kind_of(self, underlying: str) -> Kind | None:
        """None for a basket."""
        return self.assets[underlying].kind if underlying in self.assets else None

    def outright(self, asset: str) -> Contract:
        """The contract in which an asset itself is traded."""
        return Contract(asset, "future" if self.kind_of(asset) == "future" else "spot")

    def terms_of(self, underlying: str) -> Terms:
        return self.terms.get(underlying, _NO_TERMS)

    def fee_of(self, underlying: str) -> float:
        fee = self.terms_of(underlying).fee
        return self.fee if fee is None else fee

    def multiplier_of(self, underlying: str) -> float:
        return self.terms_of(underlying).multiplier or self.multiplier

    def units_in(self, contract: Contract) -> float:
        """Of its underlying. A spot is traded by the unit."""
        return 1.0 if contract.type == "spot" else self.multiplier_of(contract.underlying)

    def exercise_of(self, underlying: str) -> Exercise:
        return self.terms_of(underlying).exercise or self.exercise

    def can_exercise_early(self, underlying: str) -> bool:
        return self.exercise_early and self.exercise_of(underlying) == "american"

    @property
    def has_sessions(self) -> bool:
        return self.hours is not None or self.calendar is not None

    @property
    def is_european(self) -> bool:
        """Whether none of its options can be exercised early."""
        if not self.terms:
            return self.exercise == "european"
        return all(self.exercise_of(name) == "european" for name in self.underlyings)

    def settle_together(self, underlyings: Iterable[str]) -> bool:
        """Whether all state one time of day, or none states any. One's time says nothing of another's."""
        times = set(map(self.expires_at_of, underlyings))
        return len({time and parse_time_of_day("expires_at", time) for time in times}) <= 1

    def expires_at_of(self, underlying: str) -> str | None:
        return self.terms_of(underlying).expires_at or self.expires_at


_NO_TERMS = Terms()


def families_of(book: Book, baskets: Iterable[str]) -> list[set[str]]:
    """These baskets with their assets, in groups that share no asset."""
    families: list[set[str]] = []
    for basket in baskets:
        names = {basket, *book.weights(basket)}
        joined = names.union(*(family for family in families if family & names))
        families = [*(family for family in families if not family & names), joined]
    return families


def ends(span: float | tuple[float, float]) -> tuple[float, float]:
    """The least and greatest of a key that takes one number or a pair."""
    return tuple(span) if isinstance(span, tuple | list) else (span, span)  # type: ignore[return-value]


def _check_amounts(what: str, pair: tuple[float, float]) -> None:
    if len(pair) != 2 or not all(isinstance(end, Real) for end in pair):
        raise InputError(f"{what} must be given as numbers, [least, most], not {pair!r}")
    check_number(f"the least of {what}", pair[0], least=0)
    check_number(f"the greatest of {what}", pair[1], least=pair[0])


def _check_yearly(what: str, span: float | tuple[float, float], least: float) -> None:
    pair = ends(span)
    if len(pair) != 2:
        raise InputError(f"{what} must be a number or a pair of them, not {span!r}")
    for end in pair:
        if not least <= end <= 1:
            raise InputError(f"{what} must be from {least:g} to 1 (0.05 is 5% a year), not {end!r}")
    if pair[0] > pair[1]:
        raise InputError(f"{what} must give the lower of its two numbers first, not {list(pair)}")


def _as_float(weight: float | str) -> float:
    return _read_weight(weight) if isinstance(weight, str) else float(weight)


@lru_cache(maxsize=4096)
def _read_weight(text: str) -> float:
    return float(Fraction(text.replace(" ", "")) if "/" in text else text)


def _check_weight(what: str, weight: float | str) -> None:
    try:
        value = _as_float(weight)
    except (ValueError, ZeroDivisionError, OverflowError):
        raise InputError(f'{what} must be a number or a fraction such as "2/3", not {weight!r}') from None
    check_number(what, value)


def _check_known(where: str, name: str, kind: str, known: Iterable[str]) -> None:
    if name not in known:
        nearest = get_close_matches(name, list(known), n=1)
        hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
        raise InputError(f"{where} {name!r}, which is no {kind} of this book{hint}")
