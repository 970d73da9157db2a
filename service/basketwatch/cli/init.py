"""`basketwatch init`: a working configuration for some files of quotes."""

import shlex
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Collection
from pathlib import Path

from basketwatch.app.drafting.draft import Baskets, by_underlying, doubts, draft_books
from basketwatch.cli.file_arguments import add_file_options, as_arguments, file_options
from basketwatch.cli.template import configuration
from basketwatch.market.errors import InputError
from basketwatch.sources.decoding.mapping import FeedSettings
from basketwatch.sources.files import read_quotes
from basketwatch.sources.files.text import name_of
from basketwatch.sources.files.weights import Weights, read_weights


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("quotes", nargs="+", metavar="QUOTES", help="files of quotes; - is standard input")
    parser.add_argument(
        "--weights", metavar="FILE", help="baskets to watch, as rows of basket, asset, weight"
    )
    parser.add_argument("--basket", metavar="NAME", help="the basket's name, if the weights do not give it")
    add_file_options(parser)


def run(args: Namespace) -> int:
    if args.basket and not args.weights:
        raise InputError("--basket names the basket in --weights, which is not given")
    options = file_options(args)
    files = read_quotes(args.quotes, options, FeedSettings())
    print(*files.report(), sep="\n", file=sys.stderr)
    chains = by_underlying(files.quotes)
    weights = read_weights(args.weights, options, chains) if args.weights else Weights({}, in_percent=False)
    try:
        books = draft_books(chains, _named(weights, args, chains))
    except InputError as error:
        raise InputError(f"{name_of(args.weights)}: {error}") from None

    warnings = [doubt for book in books for doubt in doubts(chains, book)]
    if weights.in_percent:
        warnings.append(
            "Percentages were read as units (50% is half a unit), not as shares of the basket's value."
        )
    if len(files.presets) > 1:
        warnings.append("The files come from several vendors. For `run`, set the preset of one in [feed].")
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)

    command = shlex.join(["basketwatch", "bounds", "THIS_FILE", *args.quotes, *as_arguments(options)])
    notes = ["Written by basketwatch init. To check these quotes for arbitrage:", f"  {command}"]
    notes += (f"Warning: {warning}" for warning in warnings)
    preset = min(files.presets) if len(files.presets) == 1 else None
    sys.stdout.buffer.write(configuration(books, preset, notes).encode())  # TOML is UTF-8 in any locale
    return 0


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
