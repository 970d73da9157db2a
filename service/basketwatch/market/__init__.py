"""Contracts, quotes, books, portfolios, results and events: immutable values."""
