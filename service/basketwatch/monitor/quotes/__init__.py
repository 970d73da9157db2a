"""Which quotes count: the latest of each contract, until it goes stale."""
