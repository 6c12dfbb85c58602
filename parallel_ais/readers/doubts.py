"""Warn of an input that can be used, but may not mean what its author thinks."""

import warnings


class InputWarning(UserWarning):
    """The command line prints these once, as it does its other warnings."""


def warn(text: str) -> None:
    warnings.warn(text, InputWarning, stacklevel=3)
