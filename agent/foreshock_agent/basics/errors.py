"""The one error that users are meant to read."""


class InputError(ValueError):
    """Bad input or settings. The message names the file, place, cause and remedy; commands exit with 2."""
