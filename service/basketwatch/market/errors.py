"""The two ways in which a command fails: its input is at fault, or the solver is."""


class InputError(ValueError):
    """Bad input. The message names the cause and is fit to show without a traceback."""


class SolverError(RuntimeError):
    """HiGHS gave no usable answer."""
