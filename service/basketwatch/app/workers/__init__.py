"""Monitors in other processes, so that the event loop never waits for HiGHS and survives its crashes."""
