"""Settings, workers, and the wiring of sources to monitors to sinks."""
