"""The files of the manual's walks, and a simulated market on each of two crack-spread books.

A folder's book.toml lists its files. All prices are made up, but for the paper's in `crack`.
"""

from pathlib import Path

CRACK = Path(__file__).parent / "crack"
"""The paper's book: European options that all expire together."""

NYMEX = Path(__file__).parent / "nymex"
"""The book as the exchange lists it: American options on futures, which expire on three different days."""
