"""Pricing: where in the box a piecewise-linear payoff is lowest."""
