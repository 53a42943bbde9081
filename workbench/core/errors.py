"""The one family of errors for users' mistakes and bad files."""

from collections.abc import Callable, Iterable
from difflib import get_close_matches
from typing import Any


class WorkbenchError(Exception):
    """An error that the user can mend. The message names the cause and the way out."""


class InputError(WorkbenchError):
    """A parameter is wrong, or does not suit the data."""


class UnsuitedError(InputError):
    """An adjustment would harm data of this kind. A recipe goes on without it."""


class PluginError(InputError):
    """A plugin is missing, disabled or broken."""


class ContractError(InputError):
    """Code has made a result of the wrong shape, type or unit.

    `function` is the one that returned it, if that is no longer running.
    """

    def __init__(self, message: str, function: Callable[..., Any] | None = None) -> None:
        super().__init__(message)
        self.function = function


class FileError(WorkbenchError):
    """A file cannot be read or written."""


class StudyError(WorkbenchError):
    """A study cannot be opened or changed as asked."""


class CancelledError(WorkbenchError):
    """The user stopped the work."""


class WorkbenchWarning(UserWarning):
    """The work went on, but its result needs a look."""


class WorkbenchNote(WorkbenchWarning):
    """Says what was done or chosen, and casts no doubt on the result."""


def listing(names: Iterable[object], most: int = 8) -> str:
    """Join names for a message, cutting a long list short."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def unknown(what: str, name: str, known: Iterable[str]) -> InputError:
    """Return the error for a name that is not among `known`, with the nearest valid one."""
    names = list(known)
    if len(names) > 12 and (nearest := get_close_matches(name, names, n=1)):
        hint = f"Did you mean {nearest[0]!r}?"
    elif names:
        hint = f"Choose from {listing(map(repr, names), 12)}."
    else:
        hint = "There is none to choose from."
    return InputError(f"Unknown {what} {name!r}. {hint}")
