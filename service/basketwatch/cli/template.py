"""The commented TOML that `init` prints."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from basketwatch.app.drafting.facts import Fact
from basketwatch.app.drafting.terms import Draft
from basketwatch.market.book import ends
from basketwatch.sources.decoding.mapping import Preset
from basketwatch.sources.venues.source_section import SourceSettings

_PARITY = """\
Put-call parity gives each expiry's discount factor. A number, or a yearly `rate = 0.04`, can replace it."""
_NO_PARITY = """\
Put-call parity does not hold for American options, so the rate is unknown, and a trade must pay at any rate
of 0 or more. In place of `discount`, `rate = [low, high]` turns on trades that borrow: 0.04 is 4% a year."""
_EXPIRY = "expiry = 2027-05-14   # to watch one expiry; without it, the book takes them all"
_DIVIDENDS = """\
No dividends are stated. Adding a year's least and greatest to an asset, as in `dividend_yield = [0, 0.02]`,
turns on short stock"""
_LISTED_YIELD = """\
The yield is from the venue's dividends, past and declared, with 25% to spare. Check it against the news."""
_EXCHANGES = {
    "America/New_York": "XNYS",
    "Asia/Kolkata": "XBOM",
    "Europe/Berlin": "XEUR",
    "Asia/Tokyo": "XTKS",
}

_ALERTS = """\
# What follows has these defaults.

# [alerts]
# min_edge = 0.0                     # an arbitrage must be worth more than this,
# hold = "0s"                        # and last this long
# stale_after = "60s"                # "never" for a feed that sends only changes
# suppress_range_dependent = false   # true drops trades that could lose above an asset's max
# There are no limits on an order until you set some, such as `max_capital = 1000000` or `max_legs = 4`.
"""
_MQTT = """\
# [mqtt]                             # where `run` reads quotes
# url = "mqtt://127.0.0.1:1883"
# topics = ["quotes/#"]
"""
_OUTPUTS = """\
# [kafka]                            # without this section, events go to standard output
# bootstrap_servers = "127.0.0.1:9092"

# [http]                             # the live page, /metrics and the health checks
# listen = "127.0.0.1:9464"
"""


def configuration(drafts: Sequence[Draft], preset: Preset | None, notes: Sequence[str]) -> str:
    lines = [f"# {note if note.isprintable() else ascii(note)}" for note in notes]
    lines += _books(drafts)
    if preset is not None:
        lines += ("", "[feed]", f'preset = "{preset}"   # how `run` is to read this vendor\'s messages')
    return "\n".join((*lines, "", _ALERTS, _MQTT, _OUTPUTS))


def venue_configuration(drafts: Sequence[Draft], source: SourceSettings) -> str:
    """Never with the key."""
    lines = ["# Written by basketwatch watch. To run it: basketwatch run THIS_FILE", *_books(drafts)]
    given = {key: getattr(source, key) for key in ("venue", "dataset", "url", "rest_url", "api_key_file")}
    lines += ("", "[source]", *(f"{key} = {_value(value)}" for key, value in given.items() if value))
    if source.api_key is not None:
        lines.append("# The key comes from BASKETWATCH_SOURCE__API_KEY.")
    return "\n".join((*lines, "", _ALERTS, _OUTPUTS))


def _books(drafts: Sequence[Draft]) -> list[str]:
    explained: set[str] = set()
    return [line for draft in drafts for line in ("", *_book(draft, explained))]


def _book(draft: Draft, explained: set[str]) -> Iterator[str]:
    def comment(text: str) -> list[str]:
        """Each explanation is given once, in the first book that needs it."""
        lines = [] if text in explained else text.splitlines()
        explained.add(text)
        return [f"# {line}" for line in lines]

    book = draft.book
    yield from ("[[book]]", f"name = {_value(book.name)}")
    for key, fact in draft.facts._asdict().items():
        yield _fact(key if fact.known else f"# {key}", fact)
    if not book.exercise_early:
        yield _noted("exercise_early = false", "the style is a guess: delete this line if it is American")
    if isinstance(book.rate, tuple):
        low, high = map(_value, book.rate)
        yield _noted(f"rate = [{low}, {high}]", "from --rate: what cash earns a year, and what it costs")
    elif book.rate is not None:
        yield _noted(f"rate = {_value(book.rate)}", "from --rate: what cash earns and costs a year")
    else:
        yield from (*comment(_PARITY if draft.has_parity else _NO_PARITY), 'discount = "implied"')
    if draft.expires_at is not None:
        yield _fact("expires_at", draft.expires_at)
    if book.timezone != "UTC":
        yield _noted(f"timezone = {_value(book.timezone)}", "of expires_at")
    if exchange := _EXCHANGES.get(book.timezone):
        yield _noted(f'# calendar = "{exchange}"', "closed outside its sessions; needs basketwatch[calendar]")
    if book.alerts.stale_by is not None:
        yield _noted(f"alerts.stale_by = {_value(book.alerts.stale_by)}", "the venue sends only changes")
    yield from (*comment(_EXPIRY), "")
    for name, facts in draft.exceptions.items():
        yield from (*comment("Where an underlying differs from its book."), f"[book.terms.{_key(name)}]")
        yield from (*(_fact(key, fact) for key, fact in facts.items()), "")
    yield from comment(
        "Bounds and trades hold if each price ends in its range. These reach well past every strike.\n"
        "Too narrow a range finds arbitrage that is not there; a wider one only loosens some bounds."
    )
    is_american = any(book.exercise_of(name) == "american" for name in book.assets)
    if not all(asset.states_dividends for asset in book.assets.values()):
        yield from comment(_DIVIDENDS + (", and calls against puts." if is_american else "."))
    yield "[book.assets]"
    for name, asset in book.assets.items():
        low = f"min = {_value(asset.min)}, " if asset.min else ""
        kind = f', kind = "{asset.kind}"' * (asset.kind != "stock") + ", dividends = [0, 0]" * bool(
            asset.dividends
        )
        if asset.dividend_yield is not None:
            yield from comment(_LISTED_YIELD)
            kind += f", dividend_yield = [{', '.join(map(_value, ends(asset.dividend_yield)))}]"
        yield f"{_key(name)} = {{ {low}max = {_value(asset.max)}{kind} }}"
    for name, weights in book.baskets.items():
        yield from (
            "",
            *comment("Units of each asset in one unit of the basket."),
            f"[book.baskets.{_key(name)}]",
        )
        yield from (f"{_key(asset)} = {_value(weight)}" for asset, weight in weights.items())
    yield ""
    yield from comment("What to bound and watch: without `strikes`, every strike that is quoted.")
    if len(book.baskets) > 1:
        yield "# Take a basket's target out, and its quotes tighten the bounds of the others."
    for target in book.targets:
        yield from ("[[book.targets]]", f"underlying = {_value(target.underlying)}")
        if target.strikes:
            strikes = ", ".join(map(_value, target.strikes))
            yield f"strikes = [{strikes}]   # around the money, as the files have no quotes on it"


def _fact(key: str, fact: Fact[Any]) -> str:
    return _noted(f"{key} = {_value(fact.value)}", fact.source)


def _noted(setting: str, note: str) -> str:
    return f"{setting:<21}   # {note}"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: str | float) -> str:
    """A name is printable, and for such text JSON's escapes are TOML's."""
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else repr(value).removesuffix(".0")
