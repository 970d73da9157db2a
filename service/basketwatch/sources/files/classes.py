"""Keeps apart a table's options that share a name, and are not the same contract."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence

from msgspec.structs import replace

from basketwatch.market.limits import MAX_NAME_LENGTH
from basketwatch.market.quote import Quote
from basketwatch.sources.decoding.spellings import shown
from basketwatch.sources.files.columns import Body, squeezed
from basketwatch.sources.files.contents import NUMBER, choice
from basketwatch.sources.files.entries import Entry, Found, quotes_in
from basketwatch.sources.files.options import Unsettled
from basketwatch.sources.files.specs import Spec

_MEASURE = re.compile(
    "bid|ask|offer|price|px|last(?!trading)|mark(?!et)|mid|open|high|low|close|(?<!ex)change|chn?g|vol|interest"
    "|size|qty|amount|iv$|delta|gamma|theta|vega|rho|rate|(?<!expiry)time|seq|unnamed|flags|side|action|event"
    "|cond|stat|trade|tick(?!er)|updat|msg|message|money|session|ofday|hour|minute"
    "|^(ts.*|oi|ltp|id|row|n|q|t|none|index|spot|underlying(value)?|)$"
)
"""Headings of what changes from one quote on a contract to the next."""
_MOST_CLASSES = 20


def keep_classes_apart(entries: Sequence[Entry], specs: set[Spec]) -> Iterator[str]:
    """The commonest keep the name, and the others get one such as XYZ_x10 or XYZ_PM. Yields warnings."""
    for what in "multiplier", "exchange", "currency", "priced_in", "settlement", "exercise":
        if len({getattr(spec, what) for spec in specs} - {None}) < 2:
            continue
        groups: defaultdict[Hashable, list[tuple[Found, str]]] = defaultdict(list)
        for found in quotes_in(entries):
            quote, value = found.quote, getattr(found.spec, what)
            if value and (quote.strike is not None or (what, quote.type) == ("exchange", "forward")):
                expiry = quote.expiry if what == "settlement" else None  # expiries are solved apart as it is
                label = f"x{value:g}" if what == "multiplier" else value.upper()
                groups[quote.underlying, expiry].append((found, label))
        for group in groups.values():
            [(commonest, _)] = Counter(label for _, label in group).most_common(1)
            # A US option is one contract on all its exchanges.
            is_us = all(found.spec.venue and found.spec.venue.market == "us" for found, _ in group)
            if what == "exchange" and is_us:
                labelled = {(found.quote.contract, label) for found, label in group}
                if len(labelled) == len({contract for contract, _ in labelled}):
                    continue
            for found, label in group:
                if label != commonest:
                    old = found.quote.underlying
                    new = f"{old[: MAX_NAME_LENGTH - len(label) - 1]}_{label}"
                    found.become(replace(found.quote, underlying=new))
                    yield f"options on {old} with another {what} are kept apart as {new}"


def check_repeats(entries: Sequence[Entry], body: Body, *, in_sequence: bool) -> None:
    """Raises if a column that is not used tells apart rows that would overwrite each other.

    Rows that follow each other, by their times or `in_sequence`, differ in much. There, only a column with
    few values can tell.
    """
    spare = [i for i in body.unused(besides="symbol") if not _MEASURE.search(squeezed(str(body.header[i])))]
    if not (spare := [i for i in spare if len(body.distinct(i)) > 1]):
        return
    quoted: defaultdict[Hashable, list[tuple[int, Quote]]] = defaultdict(list)
    for at, entry in enumerate(entries):
        for q in entry.readings:
            if type(q) is Quote:
                quoted[q.underlying, q.type, q.strike, q.expiry].append((at, q))
    repeated = [group for group in quoted.values() if len({(q.bid, q.ask) for _, q in group}) > 1]
    in_sequence = in_sequence or any(len({q.ts for _, q in group} - {None}) > 1 for group in repeated)
    for i in spare:
        cells, values = body.cells(i), body.distinct(i)
        is_label = len(values) <= _MOST_CLASSES and not any(NUMBER.fullmatch(str(value)) for value in values)
        if in_sequence and not (is_label or len(values) <= _MOST_CLASSES < len(cells)):
            continue
        for group in repeated:
            # A number may change with time, and so tells only among the rows of one time.
            times = [None if is_label else q.ts for _, q in group]
            told_apart = {(t, cells[at]) for t, (at, _) in zip(times, group, strict=True) if cells[at] != ""}
            if len(told_apart) > len(set(times)) and (is_label or any(times) or not in_sequence):
                lines = " and ".join(str(entries[at].line) for at, _ in (group[0], group[-1]))
                ways = ", ".join(choice(body, field, i) for field in ("expiry", "exchange", "settlement"))
                told = f"{shown(body.header[i])} tells such rows apart: give {ways} or --keep-last"
                raise Unsettled(f"{group[0][1].contract} is quoted at lines {lines}, and {told}")
