"""The commented TOML that `init` prints."""

import json
import re
from collections.abc import Iterator, Sequence

from basketwatch.market.book import Book
from basketwatch.sources.decoding.mapping import Preset

_TERMS = """\
# Put-call parity gives each expiry's discount factor. A number, or a yearly `rate = 0.04`, can replace it.
discount = "implied"
# expiry = 2027-05-14      # to watch one expiry; without it, each is watched apart
# exercise = "american"    # as for US stocks and ETFs: marks alerts that are open to early assignment
# fee = 0.65               # per contract traded; it comes off every edge
# multiplier = 100         # units of the underlying per contract"""

_SECTIONS = """\
# What follows has these defaults.

# [alerts]
# min_edge = 0.0                     # an arbitrage must be worth more than this,
# hold = "0s"                        # and last this long
# stale_after = "60s"                # "never" for a feed that sends only changes
# suppress_range_dependent = false   # true drops trades that could lose above an asset's max

# [mqtt]                             # where `run` reads quotes
# url = "mqtt://127.0.0.1:1883"
# topics = ["quotes/#"]

# [kafka]                            # without this section, events go to standard output
# bootstrap_servers = "127.0.0.1:9092"

# [http]                             # the live page, /metrics and the health checks
# listen = "127.0.0.1:9464"
"""


def configuration(books: Sequence[Book], preset: Preset | None, notes: Sequence[str]) -> str:
    lines = [f"# {note if note.isprintable() else ascii(note)}" for note in notes]
    for position, book in enumerate(books):
        lines += ("", *_book(book, explained=position == 0))
    if preset is not None:
        lines += ("", "[feed]", f'preset = "{preset}"   # how `run` is to read this vendor\'s messages')
    return "\n".join((*lines, "", _SECTIONS))


def _book(book: Book, explained: bool) -> Iterator[str]:
    def comment(text: str) -> list[str]:
        return [f"# {line}" for line in text.splitlines()] if explained else []

    yield from (
        "[[book]]",
        f"name = {_value(book.name)}",
        _TERMS if explained else 'discount = "implied"',
        "",
    )
    yield from comment(
        "Bounds and trades hold if each price ends in its range. These reach well past every strike.\n"
        "Too narrow a range finds arbitrage that is not there; a wider one only loosens some bounds."
    )
    yield "[book.assets]"
    for name, asset in book.assets.items():
        low = f"min = {_value(asset.min)}, " if asset.min else ""
        yield f"{_key(name)} = {{ {low}max = {_value(asset.max)} }}"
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


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: str | float) -> str:
    """A name is printable, and for such text JSON's escapes are TOML's."""
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else repr(value).removesuffix(".0")
