"""Reading the configuration, and saying what is wrong with it."""
