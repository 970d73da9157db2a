"""Where in the box a piecewise-linear payoff is lowest. Pricing asks this, and so do the proofs."""
