"""What the testbed raises and warns with. Every message is one line in the user's terms."""

import difflib
import warnings
from collections.abc import Iterable


class ScenarioError(ValueError):
    """Bad input: a scenario, a file that it names, or a setting."""


class ResultError(ValueError):
    """A result file that cannot be read, or a place where one may not be written."""


class ScenarioWarning(UserWarning):
    """Valid input that is probably not what was meant."""


class SolverWarning(UserWarning):
    """A solver had to start again or hold a safe input."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the near one, or else all that are known."""
    choices = list(known)
    lowered = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(word.lower(), lowered, n=1)
    if near:
        return f"did you mean {lowered[near[0]]!r}?"
    return f"choose from {', '.join(choices)}" if choices else "there is none to choose from"


def brief(value: object, width: int = 60) -> str:
    """A value as a message quotes it: on one line, and cut if it is long."""
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    text = " ".join(text.splitlines())
    return text if len(text) <= width else text[: width - 3] + "..."


def warn(message: str) -> None:
    warnings.warn(message, ScenarioWarning, stacklevel=2)
