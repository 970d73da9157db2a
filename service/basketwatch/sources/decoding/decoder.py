"""One message's bytes to its quotes, and back."""

import json
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import msgspec

from basketwatch.market.book import Book
from basketwatch.market.errors import InputError
from basketwatch.market.quote import Quote
from basketwatch.sources.decoding.amounts import multipliers_of
from basketwatch.sources.decoding.coin import CoinChains
from basketwatch.sources.decoding.malformed import quotes_among
from basketwatch.sources.decoding.mapping import FeedSettings
from basketwatch.sources.decoding.message_limits import MAX_OBJECTS, check_message
from basketwatch.sources.decoding.spellings import shortened, shown
from basketwatch.sources.decoding.translator import MAPPED, Reading, Translator, own_reading

_T = TypeVar("_T")
_OWN_FORMAT: msgspec.json.Decoder[Quote | list[Quote]] = msgspec.json.Decoder(Quote | list[Quote])
_ANY_JSON: msgspec.json.Decoder[Any] = msgspec.json.Decoder()
_ENCODER = msgspec.json.Encoder()


def _refuse(fault: InputError, topic: str) -> None:
    raise fault


class Decoder:
    """Decodes one feed. It holds quotes in coin, so every message must pass through the same one."""

    def __init__(self, settings: FeedSettings, clock: Callable[[], int] = time.time_ns) -> None:
        self._translator = None if settings == FeedSettings() else Translator(settings)
        self._coins = CoinChains()
        self._clock = clock
        self._sizes_in_units = settings.sizes_in_units

    def configure(self, books: Iterable[Book]) -> bool:
        """Count sizes in these books' contracts. True if sizes that the last books hold are now wrong."""
        if self._translator is None or not self._sizes_in_units:
            return False
        old, new = self._translator.multipliers, multipliers_of(books)
        self._translator.multipliers = new
        changed = {name for name in old.keys() | new.keys() if old.get(name, 1) != new.get(name, 1)}
        self._coins.forget(changed)
        return bool(changed & old.keys() & new.keys())

    def decode(
        self, payload: bytes, topic: str = "", on_fault: Callable[[InputError, str], None] = _refuse
    ) -> Sequence[Quote]:
        """Quotes to apply together; none for a trade or a heartbeat. Raises if the message is unreadable.

        Each malformed quote goes to `on_fault` with the topic, and withdraws its contract if it names one.
        """
        readings: Sequence[Reading | InputError]
        if self._translator is not None:
            readings = self._translator.readings(parse_message(payload), topic)
        else:
            try:
                return decode_quotes(payload)
            except InputError:
                readings = own_readings(parse_message(payload))

        def report(fault: InputError) -> None:
            on_fault(fault, topic)

        return self._coins.convert(quotes_among(readings, report), self._clock(), report)

    def reset(self) -> None:
        """The feed dropped: no quote from before the gap may be issued again."""
        self._coins.clear()


def decode_quotes(payload: bytes) -> Sequence[Quote]:
    """A message in our own format, with nothing malformed in it."""
    check_message(payload)
    decoded = _parse(_OWN_FORMAT, payload)
    return decoded if isinstance(decoded, list) else (decoded,)


def own_readings(message: object) -> list[Quote | InputError]:
    """A parsed message in our own format, quote by quote. Slower, and so for one that has a fault."""
    if isinstance(message, list):
        return [own_reading(record, f"$[{position}]") for position, record in enumerate(message)]
    if not isinstance(message, dict):
        raise InputError(f"a message must be an object or an array of objects, not {shown(message)}")
    return [own_reading(message)]


def parse_message(payload: bytes) -> object:
    """Any JSON within the limits. A NaN or an Infinity, as Python writes them, spoils only its own value."""
    check_message(payload)
    try:
        message = _parse(_ANY_JSON, payload)
    except InputError as error:
        try:
            message = json.loads(payload.decode())
        except (ValueError, RecursionError):
            raise error from None
    if isinstance(message, list) and len(message) > MAX_OBJECTS:
        raise InputError(f"a message may be an array of {MAX_OBJECTS:,} values, not {len(message):,}")
    return message


def encode_quotes(quotes: Sequence[Quote], *, mapped: bool = False) -> bytes:
    """One message in our own format. With `mapped`, a decoder that has a mapping takes it as it is."""
    items = [msgspec.to_builtins(quote) | {MAPPED: True} for quote in quotes] if mapped else quotes
    return _ENCODER.encode(items[0] if len(items) == 1 else items)


def _parse(decoder: msgspec.json.Decoder[_T], payload: bytes) -> _T:
    try:
        return decoder.decode(payload)
    except msgspec.DecodeError as error:
        raise InputError(shortened(str(error))) from None
    except UnicodeDecodeError:
        raise InputError("a message must be UTF-8") from None
