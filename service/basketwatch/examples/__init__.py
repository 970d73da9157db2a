"""The paper's crack-spread book, and a simulated market on it."""

from pathlib import Path

CRACK = Path(__file__).parent / "crack"
"""book.toml, the paper's quotes.csv and quotes-vanilla.csv, and made-up target quotes in mispriced.csv."""
