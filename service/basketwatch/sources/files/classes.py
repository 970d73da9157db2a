"""Keeps apart a table's options that share an underlying's name but not their multiplier or settlement."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence

from msgspec.structs import replace

from basketwatch.market.limits import MAX_NAME_LENGTH
from basketwatch.market.quote import Quote
from basketwatch.sources.decoding.coin import CoinQuote
from basketwatch.sources.files.entries import Entry
from basketwatch.sources.files.specs import Spec


def keep_classes_apart(entries: Sequence[Entry]) -> list[str]:
    """The commonest keep the name, and the others get one such as XYZ_x10 or XYZ_PM. Returns warnings."""
    specs = {spec for specs in {tuple(entry.specs) for entry in entries} for spec in specs}
    warnings = []
    if len({spec.multiplier for spec in specs} - {None}) > 1:
        warnings += _rename(
            entries, "multiplier", lambda q: q.underlying, lambda s: s.multiplier and f"x{s.multiplier:g}"
        )
    if len({spec.settlement for spec in specs} - {None}) > 1:  # expiries are solved apart as it is
        warnings += _rename(entries, "settlement", lambda q: (q.underlying, q.expiry), lambda s: s.settlement)
    return warnings


def _rename(
    entries: Sequence[Entry], what: str, group: Callable[[Quote], Hashable], label: Callable[[Spec], object]
) -> list[str]:
    counts: defaultdict[Hashable, Counter[object]] = defaultdict(Counter)
    options = [option for option in _options(entries) if label(option[3])]
    for *_, quote, spec in options:
        counts[group(quote)][label(spec)] += 1
    commonest = {key: labels.most_common(1)[0][0] for key, labels in counts.items()}
    renamed = {}
    for entry, position, quote, spec in options:
        if label(spec) != commonest[group(quote)]:
            suffix = f"_{label(spec)}"
            name = quote.underlying[: MAX_NAME_LENGTH - len(suffix)] + suffix
            renamed[name], quote = quote.underlying, replace(quote, underlying=name)
            entry.readings = readings = list(entry.readings)
            old = readings[position]
            readings[position] = replace(old, quote=quote) if isinstance(old, CoinQuote) else quote
    return [f"options on {old} with another {what} are kept apart as {new}" for new, old in renamed.items()]


def _options(entries: Sequence[Entry]) -> Iterator[tuple[Entry, int, Quote, Spec]]:
    for entry in entries:
        for position, (reading, spec) in enumerate(zip(entry.readings, entry.specs, strict=False)):
            quote = reading.quote if isinstance(reading, CoinQuote) else reading
            if isinstance(quote, Quote) and quote.strike is not None:
                yield entry, position, quote, spec
