"""The two ways in which the package speaks up about a user's data."""

import warnings


class InputError(ValueError):
    """The input cannot be analysed. The message names the file, the cause and the remedy."""

    __module__ = "nipype_cba"


class AnalysisWarning(UserWarning):
    """Something that a reader of the results should know. Reports and provenance list these."""

    __module__ = "nipype_cba"


def warn(message: str) -> None:
    warnings.warn(message, AnalysisWarning, stacklevel=2)
