"""Outside data that may lie beside the checkout. Tests that need it skip when it does not."""

from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"


def shared(relative):
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"the outside data file {relative} is not beside the checkout")
    return path
