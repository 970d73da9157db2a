"""Quotes and the time in, events out. No I/O."""
