"""Where in a plugin's own code an error arose."""

import inspect
import traceback
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from workbench.core.errors import ContractError, WorkbenchError
from workbench.study.plugins.finding import Found


class Fault(NamedTuple):
    """The `plugin`, and the `place` in it, such as "swing/views.py, line 12"."""

    plugin: str
    place: str


def fault_in(error: BaseException, plugins: Sequence[Found]) -> Fault | None:
    """Return the last line of a plugin's that led to the error; None if there is none.

    A refusal of the user's input is no fault, whether the plugin or the program made it.
    """
    for each in _with_causes(error):
        if found := last_line(each, plugins):
            is_refusal = isinstance(each, WorkbenchError) and not isinstance(each, ContractError)
            return None if is_refusal else found
    return None


def last_line(error: BaseException, plugins: Sequence[Found]) -> Fault | None:
    """Return the innermost place of the error's own traceback that is in one of the plugins."""
    lines = [(frame.f_code.co_filename, at) for frame, at in traceback.walk_tb(error.__traceback__)]
    if isinstance(error, ContractError) and error.function:
        code = inspect.unwrap(error.function).__code__
        lines.append((code.co_filename, code.co_firstlineno))
    return next(filter(None, (_owned(*line, plugins) for line in reversed(lines))), None)


def _with_causes(error: BaseException | None) -> Iterator[BaseException]:
    seen = set()
    while error and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__


def _owned(file: str, line: int, plugins: Sequence[Found]) -> Fault | None:
    for each in plugins:
        if each.location and Path(file).is_relative_to(each.location):
            name = Path(file).relative_to(each.location.parent).as_posix()
            return Fault(each.name, f"{name}, line {line}")
    return None
