"""Files of quotes as people have them: CSV, xlsx, JSON, JSON Lines and our own recordings."""

from basketwatch.sources.files.options import FileOptions
from basketwatch.sources.files.quote_files import QuoteFiles, read_quotes
from basketwatch.sources.files.stream import read_messages
from basketwatch.sources.files.text import read_lines

__all__ = ["FileOptions", "QuoteFiles", "read_lines", "read_messages", "read_quotes"]
