"""The one exception that bad input raises."""


class InputError(ValueError):
    """A value, file or argument was refused. The message names it and the cause."""
