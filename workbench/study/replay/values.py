"""Checks of what a recipe or a case gives a step, stricter than those of a call."""

from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from workbench.core.errors import InputError, listing
from workbench.core.on_demand import request
from workbench.study.plugins.catalogue import plugins
from workbench.study.steps.parameter import Parameter
from workbench.study.steps.step import STEPS, Step

_TYPES: dict[type | None, tuple[tuple[type, ...], str]] = {
    bool: ((bool,), "true or false"),
    int: ((int, float), "a whole number"),
    float: ((int, float), "a number"),
    str: ((str, int), "text in quotes"),
}


def shown(value: object) -> str:
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def misspelt(what: str, name: str, known: Iterable[str]) -> InputError:
    """Return the error for an unknown name, which always offers the nearest valid one."""
    names = list(known)
    if nearest := get_close_matches(name[:100].lower(), names, n=1):
        hint = f"Did you mean {nearest[0]!r}?"
    elif names:
        ranked = get_close_matches(name[:100].lower(), names, n=len(names), cutoff=0)
        hint = f"The nearest are {listing(map(repr, ranked), 6)}."
    else:
        hint = "There is none to choose from."
    return InputError(f"Unknown {what} {shown(name)}. {hint}")


def commands() -> list[str]:
    """Return the names of all steps, also of plugins that are not loaded yet."""
    return list(dict.fromkeys([*STEPS, *(each.name for p in plugins() for each in p.steps)]))


def parameter_of(step: Step[Any], name: str, others: Iterable[str] = ()) -> Parameter:
    if name not in step.parameters:
        raise misspelt(f"parameter of {step.name}", name, [*step.parameters, *others])
    return step.parameters[name]


def nothing(parameter: Parameter) -> bool | str:
    """Return the value that stands for None in a recipe, since TOML has no word for it."""
    return "none" if parameter.plain is bool else False


def is_nothing(parameter: Parameter, value: Any) -> bool:
    word = nothing(parameter)
    return parameter.optional and (value is None or (type(value) is type(word) and value == word))


def plain_value(parameter: Parameter, value: Any, steps: Collection[str]) -> Any:
    """Return the value in its declared type; but item numbers stay the names of earlier `steps`."""
    if is_nothing(parameter, value):
        return None
    members = parameter.members(value)
    if parameter.spec.item_numbers:
        for each in members:
            if not isinstance(each, str) or each not in steps:
                raise misspelt("earlier step", str(each), steps)
        return tuple(members)
    if parameter.plain not in _TYPES:
        raise InputError(f"{parameter.name} is a file or a result, not a value to decide.")
    types, wanted = _TYPES[parameter.plain]
    for each in members:
        if not isinstance(each, types) or isinstance(each, bool) != (parameter.plain is bool):
            unit = f" ({parameter.spec.unit})" if parameter.spec.unit else ""
            raise InputError(f"{parameter.name} takes {wanted}{unit}, not {shown(each)}.")
        if parameter.choices and each not in parameter.choices:
            if method := parameter.method_in(each):
                request("method", method)  # It says so if that is a disabled or broken plugin's.
            raise misspelt(f"choice of {parameter.name}", str(each), parameter.choices)
    return parameter.checked(value)


def decided(step: Step[Any], given: Any, steps: Collection[str]) -> dict[str, Any]:
    """Return the decisions `given` for one step, checked and in their declared types."""
    if not isinstance(given, Mapping):
        raise InputError(f"Decisions are a table of parameters and values, not {shown(given)}.")
    return {
        name: plain_value(parameter_of(step, name), value, steps) for name, value in given.items()
    }


def file_path(value: Any, folder: Path) -> Path:
    if not isinstance(value, str) or not value or "\0" in value:
        raise InputError(f"A file's path is text in quotes, not {shown(value)}.")
    return folder / value
