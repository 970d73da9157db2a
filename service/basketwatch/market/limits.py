"""What a name or a number may be, wherever it comes from."""

from basketwatch.market.errors import InputError

MAX_MAGNITUDE = 1e12
MAX_NAME_LENGTH = 128


def check_name(what: str, name: str) -> None:
    if not 0 < len(name) <= MAX_NAME_LENGTH or not name.isprintable():
        raise InputError(f"{what} must be 1 to {MAX_NAME_LENGTH} printable characters, not {name[:40]!r}")


def check_number(what: str, value: float, least: float = -MAX_MAGNITUDE) -> None:
    if not least <= value <= MAX_MAGNITUDE:  # NaN fails too
        raise InputError(f"{what} must be a number from {least:g} to {MAX_MAGNITUDE:g}, not {value!r}")
