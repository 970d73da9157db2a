"""Quotes and the time in, events out. No I/O. `schedule.py` is the place to start."""
