"""The two errors that callers may catch."""


class InputError(ValueError):
    """Input that cannot be used. The message names the cause, the value and the remedy."""


class BackendError(Exception):
    """A back end that cannot run. The message gives the reason and the remedy."""
