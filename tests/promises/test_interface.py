"""A program that was written against a release keeps working. Each `released-*.txt` is one's interface."""

from pathlib import Path

import pytest

from tests.promises.interface import interface

RELEASES = sorted(Path(__file__).parent.glob("released-*.txt"))


def broken_promises(released, present):
    """What has gone, and what a released function or command has come to require."""
    known = {line.split()[1] for line in released if line.startswith(("python ", "command "))}
    required = {line for line in present if line.startswith("required ") and line.split()[1] in known}
    gone = {line for line in released - present if not line.startswith("required ")}
    return sorted(gone | (required - released))


@pytest.fixture(scope="module")
def present(tmp_path_factory):
    return interface(tmp_path_factory.mktemp("interface"))


def test_every_released_name_is_still_there(present):
    assert RELEASES
    for release in RELEASES:
        assert broken_promises(set(release.read_text().splitlines()), present) == [], release.name


def test_a_lost_name_and_a_new_requirement_would_be_noticed(present):
    changed = present - {"key .alerts.hold"} | {"required solve rate", "flag bounds --new"}
    assert broken_promises(present, changed) == ["key .alerts.hold", "required solve rate"]
