"""Exceptions that the command line turns into one line and an exit status."""

__all__ = ["InputError"]


class InputError(ValueError):
    """An input cannot be used. The message names the file, the cause and the remedy."""
