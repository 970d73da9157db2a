"""Hedges in, trades out: what they cost at the quotes, and the proof that they cannot lose."""
