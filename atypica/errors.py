"""Errors that a user can act on. Each message names the file, the cause and the remedy."""

from collections.abc import Iterable


class AtypicaError(Exception):
    """Base of every error that is shown to the user without a traceback."""


class InputError(AtypicaError):
    """An image, table or dataset cannot be used as it is."""


class QualityError(AtypicaError):
    """A step ran, but its result is not fit to use."""


class ModelError(AtypicaError):
    """A model cannot be fitted, read or applied."""


class ToolError(AtypicaError):
    """An external program or scheduler failed. Trying again may help."""


class NotApplicableError(AtypicaError):
    """Nothing is wrong, but this work does not apply: it is reported as skipped."""


class RefusedError(AtypicaError):
    """The command was refused before any work, for all of `problems`."""

    def __init__(self, problems: Iterable[str]) -> None:
        self.problems = list(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(f"- {problem}" for problem in self.problems)
