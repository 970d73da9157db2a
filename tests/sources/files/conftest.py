import pytest

from basketwatch.sources.decoding.mapping import FeedSettings
from basketwatch.sources.files import FileOptions, read_quotes


@pytest.fixture
def write(tmp_path):
    def write(content, name="quotes"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(write):
    def read(*contents, feed=None, **options):
        paths = [write(content, f"file{number}") for number, content in enumerate(contents, 1)]
        return read_quotes(paths, FileOptions(**options), feed or FeedSettings())

    return read
