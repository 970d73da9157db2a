"""Files of quotes as people have them: CSV, xlsx, JSON, JSON Lines and our own recordings."""

from basketwatch.adapters.files.options import FileOptions
from basketwatch.adapters.files.snapshot import QuoteFiles, read_quotes
from basketwatch.adapters.files.stream import read_messages
from basketwatch.adapters.files.text import read_lines

__all__ = ["FileOptions", "QuoteFiles", "read_lines", "read_messages", "read_quotes"]
