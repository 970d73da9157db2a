"""A malformed quote withdraws its contract, if that can be told.

The quote that it was meant to replace no longer stands. Left live beside newer ones, it would show arbitrage.
"""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress

from basketwatch.market.errors import InputError
from basketwatch.market.quote import Quote
from basketwatch.sources.decoding.coin import CoinQuote

CONTRACT_FIELDS = ("symbol", "underlying", "class", "type", "strike", "expiry")


class MalformedQuote(InputError):
    """One whose contract is known."""

    def __init__(self, cause: str, withdrawal: Quote | CoinQuote) -> None:
        super().__init__(cause)
        self.withdrawal = withdrawal


def malformed(
    cause: str, fields: Mapping[str, object], read: Callable[[dict[str, object]], object]
) -> InputError:
    """Has `read` try the fields again without their prices and sizes.

    A readable `ts` is kept, so that a quote that comes late does not withdraw a newer one.
    """
    for kept in (*CONTRACT_FIELDS, "ts"), CONTRACT_FIELDS:
        with suppress(InputError):
            withdrawal = read({name: fields[name] for name in kept if name in fields})
            if isinstance(withdrawal, Quote | CoinQuote):
                return MalformedQuote(cause, withdrawal)
    return InputError(cause)


def quotes_among(
    readings: Iterable[Quote | CoinQuote | InputError | str], on_fault: Callable[[InputError], None]
) -> list[Quote | CoinQuote]:
    """In their order, with a withdrawal in the place of each `MalformedQuote`."""
    quotes = []
    for reading in readings:
        if isinstance(reading, MalformedQuote):
            withdrawal = reading.withdrawal
            contract = (withdrawal if isinstance(withdrawal, Quote) else withdrawal.quote).contract
            on_fault(InputError(f"{reading}; {contract!s:.60} is withdrawn"))
            quotes.append(withdrawal)
        elif isinstance(reading, InputError):
            on_fault(reading)
        elif not isinstance(reading, str):
            quotes.append(reading)
    return quotes
