"""`basketwatch init`: a working configuration for some files of quotes."""

import re
import shlex
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Collection, Iterator
from pathlib import Path

from basketwatch.app.drafting.draft import Baskets, by_underlying, doubts, draft_books
from basketwatch.app.drafting.facts import spec_doubts
from basketwatch.app.drafting.listed_carry import usual_forward_terms
from basketwatch.app.drafting.terms import with_terms
from basketwatch.app.drafting.weighing import in_units
from basketwatch.app.drafting.weights import Weights, read_weights
from basketwatch.app.input_doubts import sampled_doubts
from basketwatch.cli.arguments import add_rate
from basketwatch.cli.file_arguments import add_file_options, as_arguments, file_options
from basketwatch.cli.template import configuration
from basketwatch.market.errors import InputError
from basketwatch.sources.decoding.mapping import FeedSettings
from basketwatch.sources.files import QuoteFiles, read_quotes
from basketwatch.sources.files.text import name_of


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("quotes", nargs="+", metavar="QUOTES", help="files of quotes; - is standard input")
    parser.add_argument(
        "--weights", metavar="FILE", help="baskets to watch, as rows of basket, asset, weight"
    )
    parser.add_argument("--basket", metavar="NAME", help="the basket's name, if the weights do not give it")
    parser.add_argument(
        "--shares-outstanding", type=_count, metavar="N", help="of the fund, if the weights are its holdings"
    )
    add_rate(parser)
    parser.add_argument(
        "--exercise", choices=["european", "american"], help="every option's style, whatever the files say"
    )
    add_file_options(parser)


def run(args: Namespace) -> int:
    if args.basket and not args.weights:
        raise InputError("--basket names the basket in --weights, which is not given")
    if args.shares_outstanding and not args.weights:
        raise InputError("--shares-outstanding is of the fund in --weights, which is not given")
    options = file_options(args)
    files = read_quotes(args.quotes, options, FeedSettings())
    print(*files.decisions(), *files.report(), sep="\n", file=sys.stderr)
    chains = by_underlying(files.quotes)
    weights = (
        read_weights(args.weights, options, chains, args.shares_outstanding)
        if args.weights
        else Weights({}, in_percent=False)
    )
    try:
        baskets, warnings = in_units(_named(weights, args, chains), weights, chains)
        books = draft_books(chains, baskets)
    except InputError as error:
        raise InputError(f"{name_of(args.weights)}: {error}") from None

    forwards = {
        quote.underlying: usual_forward_terms(quote.underlying, inverse=quote.venue_units.future == "inverse")
        for quote in files.quotes
        if quote.venue_units.future
    }
    drafts = [with_terms(book, files.specs, args.exercise, args.rate, forwards) for book in books]

    warnings += [doubt for book in books for doubt in doubts(chains, book)]
    warnings += sampled_doubts([draft.book for draft in drafts], files.quotes, files.quote_date)
    warnings += spec_doubts(files.specs)
    if args.rate is not None:
        warnings += _rate_doubts(files)
    warnings += weights.doubts()
    if len(files.presets) > 1:
        warnings.append("The files come from several vendors. For `run`, set the preset of one in [feed].")
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)

    command = shlex.join(["basketwatch", "bounds", "THIS_FILE", *args.quotes, *as_arguments(options)])
    notes = ["Written by basketwatch init. To check these quotes for arbitrage:", f"  {command}"]
    notes += (f"Warning: {warning}" for warning in warnings)
    preset = min(files.presets) if len(files.presets) == 1 else None
    sys.stdout.buffer.write(configuration(drafts, preset, notes).encode())  # TOML is UTF-8 in any locale
    return 0


def _count(text: str) -> float:
    if not re.fullmatch(r"[1-9](?:[0-9]{0,14}|[0-9]{0,2}(?:,[0-9]{3}){1,4})(?:\.[0-9]+)?(?:e[0-9])?", text):
        raise ArgumentTypeError(f"must be a number of shares such as 85240000, not {text!r}")
    return float(text.replace(",", ""))


def _rate_doubts(files: QuoteFiles) -> Iterator[str]:
    if files.coin_prices:
        yield "Premiums in coin are discounted at each expiry's own basis, which --rate may not cover."
    if files.quote_date is None and all(quote.ts is None for quote in files.quotes):
        yield "The quotes have no date, so the rate runs from today. If they are older, give bounds --as-of."


def _named(weights: Weights, args: Namespace, quoted: Collection[str]) -> Baskets:
    """A basket without a name takes its file's. Guessing among the quoted ones could set off false alerts."""
    baskets = {name: held for name, held in weights.baskets.items() if name is not None}
    if None in weights.baskets:
        stem = "BASKET" if args.weights == "-" else Path(args.weights).name.partition(".")[0].upper()
        name = args.basket or next((name for name in quoted if name.upper() == stem), stem)
        baskets[name] = weights.baskets[None]
        if not args.basket and name not in quoted:
            print(
                f"the basket is named {name!r}; if it is quoted, give its name with --basket", file=sys.stderr
            )
    elif args.basket:
        raise InputError("the file names its baskets, so --basket has none to name")
    return baskets
