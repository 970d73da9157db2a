"""How another feed's messages are read. The fields of `FeedSettings` are the keys of `[feed]`."""

from datetime import date
from fractions import Fraction
from typing import Literal

from msgspec import Struct, field
from msgspec.structs import asdict, replace

from basketwatch.market.contract import ContractType
from basketwatch.market.errors import InputError
from basketwatch.market.limits import check_name
from basketwatch.sources.decoding.spellings import shown

Preset = Literal["deribit", "polygon"]
Paths = str | tuple[str, ...]
"""Keys and array positions joined by dots, or `topic[N]`. Of several, the first that is there counts."""
Scale = float | str
"""A number, or an exact fraction such as "1/42"."""


class Fields(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Where each part of a quote is. One that is left out is looked for under its own name."""

    symbol: Paths = ()
    underlying: Paths = ()
    type: Paths = ()
    strike: Paths = ()
    expiry: Paths = ()
    bid: Paths = ()
    ask: Paths = ()
    bid_size: Paths = ()
    ask_size: Paths = ()
    ts: Paths = ()
    coin_price: Paths = ()
    """Set only if premiums are in coin: the coin's price in the currency of the strikes."""

    def named(self) -> dict[str, tuple[str, ...]]:
        return {name: listed(paths) for name, paths in asdict(self).items() if paths}


class Defaults(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """What the messages do not say."""

    underlying: str | None = None
    type: ContractType | None = None
    expiry: date | None = None


class FeedSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    preset: Preset | None = None
    records: Paths = ()
    """Where in a message its quote, or its array of quotes, is."""
    only: dict[str, str | int | bool] = {}
    """Values that mark a record as a quote, by path."""
    fields: Fields = field(default_factory=Fields)
    defaults: Defaults = field(default_factory=Defaults)
    rename: dict[str, str] = {}
    price_scale: Scale | dict[str, Scale] = 1.0
    """For every underlying, or for some by their new names."""
    strike_scale: Scale | dict[str, Scale] = 1.0

    def __post_init__(self) -> None:
        if self.preset is not None and self.preset not in ("deribit", "polygon"):
            raise InputError(f'preset must be "deribit" or "polygon", not {shown(self.preset)}')
        for name in self.rename.values():
            check_name("a name in rename", name)
        for key, scales in ("price_scale", self.price_scale), ("strike_scale", self.strike_scale):
            for scale in scales.values() if isinstance(scales, dict) else [scales]:
                parse_scale(key, scale)

    @property
    def reshapes(self) -> bool:
        """Whether messages differ from ours in more than names and units."""
        return bool(self.preset or self.records or self.only or self.fields.named())

    @property
    def sizes_in_units(self) -> bool:
        """Whether sizes count units of the underlying, and not contracts."""
        return self.preset == "deribit"

    @property
    def open_state(self) -> str | None:
        """The one `state` in which a contract trades. In the others its last prices may still be shown."""
        return "open" if self.preset == "deribit" else None

    def expanded(self) -> "FeedSettings":
        """With the preset written out, under whatever is set beside it."""
        if self.preset is None:
            return self
        preset = PRESETS[self.preset]
        return replace(
            self,
            preset=None,
            records=self.records or preset.records,
            only=preset.only | self.only,
            fields=replace(preset.fields, **self.fields.named()),
        )


def listed(paths: Paths) -> tuple[str, ...]:
    return (paths,) if isinstance(paths, str) else paths


def parse_scale(key: str, scale: Scale) -> Fraction:
    top, _, bottom = str(scale).partition("/")
    try:
        value = Fraction(repr(float(top))) / Fraction(repr(float(bottom or 1)))
    except (ValueError, ZeroDivisionError):
        value = Fraction(0)
    if not 1e-12 <= value <= 1e12:
        raise InputError(f'{key} must be a positive number or a fraction such as "1/42", not {shown(scale)}')
    return value


PRESETS: dict[Preset, FeedSettings] = {
    "deribit": FeedSettings(
        records=("params.data", "result"),
        fields=Fields(
            symbol="instrument_name",
            bid=("best_bid_price", "bid_price"),
            ask=("best_ask_price", "ask_price"),
            bid_size="best_bid_amount",
            ask_size="best_ask_amount",
            ts=("timestamp", "creation_timestamp"),
            # The index, under its two names. `underlying_price` is a forward, and premiums are paid today.
            coin_price=("index_price", "estimated_delivery_price"),
        ),
    ),
    "polygon": FeedSettings(
        only={"ev": "Q"},
        fields=Fields(symbol="sym", bid="bp", ask="ap", bid_size="bs", ask_size="as", ts="t"),
    ),
}
