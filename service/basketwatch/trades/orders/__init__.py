"""Orders in whole contracts: the search for the best, and the proof of its profit."""
