"""What `init` can know of an underlying's contracts, and how it knows."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Generic, NamedTuple, TypeVar

from basketwatch.app.drafting.roots import IndexRoot, index_root
from basketwatch.market.book import Exercise
from basketwatch.sources.decoding.globex import PRODUCTS, code_of
from basketwatch.sources.files.specs import UNKNOWN, Spec

_Value = TypeVar("_Value")
_TYPICAL_US_FEE = 0.65


class Fact(NamedTuple, Generic[_Value]):
    value: _Value
    source: str
    known: bool = True
    """False for a key's default, which stands only for want of anything better."""
    is_guess: bool = False
    """True for a value that is written into the book, although nothing vouches for it."""


class Facts(NamedTuple):
    """Its fields are keys of a book and of its terms."""

    exercise: Fact[Exercise]
    multiplier: Fact[float]
    fee: Fact[float]


_NO_MULTIPLIER = Fact(1.0, "not known, so the default: give the units in one contract", known=False)
_SIZES_IN_UNITS = Fact(
    1.0, "not known; the default suits sizes that count units, as in crypto and India", known=False
)
NO_FEE = Fact(0.0, "not known, so the default: give what you pay for one contract", known=False)
US_FEE = Fact(_TYPICAL_US_FEE, "typical for one US listed contract: replace it with your own")
COIN_FEES: dict[str, Fact[float]] = {
    "fee_rate": Fact(0.0003, "of the coin's price: a taker's at Deribit; replace it with your own"),
    "settlement_fee_rate": Fact(0.00015, "of the final price, on each option in the money, as at Deribit"),
    "fee_cap": Fact(0.125, "neither is more than this share of the option's worth"),
}
_EUROPEAN_MARKETS = {"crypto": "as at the crypto venues", "india": "as on India's exchanges"}


def facts_of(name: str, specs: Counter[Spec], exercise: Exercise | None = None) -> Facts:
    """`specs` counts the underlying's options by what the files say of them. `exercise` overrides it."""
    root = index_root(name)
    commonest_first = [spec for spec, _ in specs.most_common()] or [UNKNOWN]
    venues = [spec.venue for spec in commonest_first if spec.venue]
    in_us = [venue.sign for venue in venues if venue.market == "us"]
    is_us = bool(in_us or (root and root.us_multiplier)) and len(in_us) == len(venues)

    if stated := _stated_multipliers(specs):
        multiplier = Fact(stated[0], "from the multiplier column")
    elif lots := [spec.lot for spec in specs if spec.lot]:
        multiplier = Fact(float(max(lots)), "the lot, as every size in a file is a multiple of it")
    elif on_globex(specs) and (product := PRODUCTS.get(code_of(name) or "")):
        multiplier = Fact(float(product.units), "from the product, known by Globex symbols")
    elif is_us and root and root.us_multiplier:
        multiplier = Fact(root.us_multiplier, "from the root: a US index option")
    elif is_us:
        adjusted = "; check it, as a digit marks an adjusted root" * name[-1].isdigit()
        multiplier = Fact(100, f"standard for US listed options, known by {in_us[0]}{adjusted}")
    else:
        multiplier = _SIZES_IN_UNITS if any(v.market in _EUROPEAN_MARKETS for v in venues) else _NO_MULTIPLIER
    style = Fact(exercise, "from --exercise") if exercise else _exercise(root, commonest_first)
    return Facts(style, multiplier, US_FEE if is_us else NO_FEE)


def on_globex(specs: Iterable[Spec]) -> bool:
    return any(spec.venue and spec.venue.market == "globex" for spec in specs)


def shared_facts(facts: Iterable[Facts]) -> Facts:
    """What most of a book's underlyings have, so that the fewest need terms of their own."""
    exercises, multipliers, fees = zip(*facts, strict=True)
    return Facts(commonest(exercises), commonest(multipliers), commonest(fees))


def spec_doubts(specs: Mapping[str, Counter[Spec]]) -> Iterator[str]:
    unread = sorted({cell for counts in specs.values() for spec in counts for cell in spec.unread})
    if unread:
        more = f" and {len(unread) - 3:,} more" * (len(unread) > 3)
        yield f"Not understood, and so not used: {', '.join(unread[:3])}{more}."
    for name, counts in specs.items():
        if len(stated := _stated_multipliers(counts)) > 1:
            yield (
                f"{name} has contracts with multipliers of {stated[0]:g} and {stated[1]:g}, and the first is "
                "taken for all. Give the others an underlying of their own, or leave them out."
            )
        lots = sorted({spec.lot for spec in counts if spec.lot}, reverse=True)
        if not stated and (misfits := [lot for lot in lots if lots[0] % lot]):
            yield (
                f"{name} has lots of {lots[0]} in one file and {misfits[0]} in another, and the first is "
                "taken for all. Draft a book for each, or their orders will not be in whole lots."
            )


def _exercise(root: IndexRoot | None, specs: list[Spec]) -> Fact[Exercise]:
    """One contract that may be assigned early is enough to break a European proof."""
    facts = [_exercise_of_one(root, spec) for spec in specs]
    if len({fact.value for fact in facts}) == 1:
        return commonest(facts)
    if any(spec.exercise == "american" for spec in specs):
        return _may_be_american("both styles are listed")
    return _may_be_american("only some contracts are known to be European")


def _may_be_american(doubt: str) -> Fact[Exercise]:
    return Fact("american", f"{doubt}, so an option that is sold may be assigned early", is_guess=True)


def _exercise_of_one(root: IndexRoot | None, spec: Spec) -> Fact[Exercise]:
    venue = spec.venue
    if spec.exercise:
        return Fact(spec.exercise, "from the style column")
    if root:
        return Fact(root.exercise, "from the root: a cash-settled index")
    if venue is None:
        return _may_be_american("not known")
    if venue.market == "globex":
        return Fact("american", "as for the standard options on futures, known by Globex symbols")
    if venue.market == "us":
        return Fact("american", f"as for US stocks and funds, known by {venue.sign}")
    return Fact("european", f"{_EUROPEAN_MARKETS[venue.market]}, known by {venue.sign}")


def _stated_multipliers(specs: Counter[Spec]) -> list[float]:
    """The commonest first."""
    counts: Counter[float] = Counter()
    for spec, count in specs.items():
        if spec.multiplier is not None:
            counts[spec.multiplier] += count
    return [multiplier for multiplier, _ in counts.most_common()]


def commonest(facts: Iterable[Fact[_Value]]) -> Fact[_Value]:
    """The commonest value, with every source that gave it."""
    facts = list(facts)
    [(value, _)] = Counter(fact.value for fact in facts).most_common(1)
    agreeing = [fact for fact in facts if fact.value == value]
    sources = dict.fromkeys(fact.source for fact in agreeing)
    known, is_guess = any(fact.known for fact in agreeing), any(fact.is_guess for fact in agreeing)
    return Fact(value, "; or ".join(sources), known, is_guess)
