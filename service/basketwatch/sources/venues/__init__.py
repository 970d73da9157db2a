"""Exchanges and vendors, read directly: `[source]`."""
