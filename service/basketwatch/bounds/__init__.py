"""References in, proven bounds out. The only package that knows HiGHS; it has no clock and no I/O."""
