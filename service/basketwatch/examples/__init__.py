"""The paper's crack-spread book, and a simulated market on it."""

from pathlib import Path

CRACK = Path(__file__).parent / "crack"
"""The folder of example files. Its book.toml says what each is."""
