"""One module or package for each thing outside the process."""
