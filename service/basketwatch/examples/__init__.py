"""The crack-spread book of the paper, and a simulated market for it."""
