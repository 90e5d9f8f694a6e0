"""The category of all warnings about the data."""


class InputWarning(UserWarning):
    """Something about the data keeps a result from being what you would expect.

    The message names the cause and the remedy, and the columns if it is about some of them.
    """
