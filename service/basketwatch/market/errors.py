"""The one exception that means "the user's input is at fault"."""


class InputError(ValueError):
    """Bad input. The message names the cause and is fit to show without a traceback."""
