"""The one error that bad input raises."""


class InputError(ValueError):
    """An input cannot be used. The message names the entry, the cause and the fix."""
