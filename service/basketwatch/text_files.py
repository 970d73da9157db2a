"""The text of a small file that a user saved: the configuration, a password, a list of URLs."""

import json
from pathlib import Path

from basketwatch.market.errors import InputError


def decoded(data: bytes) -> str:
    """UTF-8, or the UTF-16 that PowerShell writes, without any byte-order mark."""
    return data.decode(json.detect_encoding(data)).lstrip("\ufeff")


def read_secret(key: str, path: Path | str) -> str:
    """An error names the configuration's `key`, and shows nothing of the content."""
    try:
        return decoded(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {key} {path}: {error.strerror}") from None
    except ValueError:
        raise InputError(f"{key} {path} is not UTF-8 text") from None
