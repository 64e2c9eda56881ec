"""The errors that a user can mend."""


class InputError(ValueError):
    """A file, array or option cannot be used. The message names it, the cause and the way out."""
