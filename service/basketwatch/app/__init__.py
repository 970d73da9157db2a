"""Settings, and the wiring that joins adapters to monitors."""
