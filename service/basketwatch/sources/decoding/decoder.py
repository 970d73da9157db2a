"""One message's bytes to its quotes, and back."""

import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import msgspec

from basketwatch.market.errors import InputError
from basketwatch.market.quote import Quote
from basketwatch.sources.decoding.coin import CoinChains
from basketwatch.sources.decoding.mapping import FeedSettings
from basketwatch.sources.decoding.message_limits import check_message
from basketwatch.sources.decoding.translator import MAPPED, Translator

_T = TypeVar("_T")
_OWN_FORMAT: msgspec.json.Decoder[Quote | list[Quote]] = msgspec.json.Decoder(Quote | list[Quote])
_ANY_JSON: msgspec.json.Decoder[Any] = msgspec.json.Decoder()
_ENCODER = msgspec.json.Encoder()


class Decoder:
    """Decodes one feed. It holds quotes in coin, so every message must pass through the same one."""

    def __init__(self, settings: FeedSettings, clock: Callable[[], int] = time.time_ns) -> None:
        self._translator = None if settings == FeedSettings() else Translator(settings)
        self._coins = CoinChains()
        self._clock = clock

    def decode(self, payload: bytes, topic: str = "") -> Sequence[Quote]:
        """Quotes to apply together; none for a trade or a heartbeat. One bad quote refuses them all."""
        translator = self._translator
        if translator is None:
            return decode_quotes(payload)
        records = translator.records(parse_message(payload))
        readings = [translator.read(record, envelope, topic) for record, envelope in records]
        quotes = [reading for reading in readings if not isinstance(reading, str)]
        return self._coins.convert(quotes, self._clock())

    def reset(self) -> None:
        """The feed dropped: no quote from before the gap may be issued again."""
        self._coins.clear()


def decode_quotes(payload: bytes) -> Sequence[Quote]:
    """A message in our own format."""
    decoded = _parse(_OWN_FORMAT, payload)
    return decoded if isinstance(decoded, list) else (decoded,)


def parse_message(payload: bytes) -> object:
    """Any JSON within the limits."""
    return _parse(_ANY_JSON, payload)


def encode_quotes(quotes: Sequence[Quote], *, mapped: bool = False) -> bytes:
    """One message in our own format. With `mapped`, a decoder that has a mapping takes it as it is."""
    items = [msgspec.to_builtins(quote) | {MAPPED: True} for quote in quotes] if mapped else quotes
    return _ENCODER.encode(items[0] if len(items) == 1 else items)


def _parse(decoder: msgspec.json.Decoder[_T], payload: bytes) -> _T:
    check_message(payload)
    try:
        return decoder.decode(payload)
    except msgspec.DecodeError as error:
        cause = str(error)  # may repeat a value of any length
        raise InputError(cause if len(cause) <= 200 else f"{cause[:150]} ... {cause[-45:]}") from None
    except UnicodeDecodeError:
        raise InputError("a message must be UTF-8") from None
