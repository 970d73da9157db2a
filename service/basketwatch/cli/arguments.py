"""Arguments that several commands share."""

import math
from argparse import ArgumentParser, ArgumentTypeError
from datetime import date
from pathlib import Path


def add_config(parser: ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="the TOML configuration")


def add_as_of(parser: ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--as-of",
        type=_day,
        metavar="DATE",
        help=f"the day from which time to expiry is counted (default: {default})",
    )


def seconds(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise ArgumentTypeError(f"must be a number of seconds, 0 or more, not {text!r}")
    return value


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise ArgumentTypeError(f"must be a date such as 2027-01-05, not {text!r}") from None
