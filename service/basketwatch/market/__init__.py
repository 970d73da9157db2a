"""Contracts, quotes, books and portfolios: immutable values, validated when built."""
