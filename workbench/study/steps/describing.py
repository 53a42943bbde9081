"""A step's declaration in words, for `help()`, the help window and the API reference."""

import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any, get_args

from workbench.study.steps.parameter import Parameter


def meaning(parameter: Parameter) -> str:
    """Return the parameter's help. An input that has none is described by its types."""
    kinds = " or ".join(kind.__name__ for kind in parameter.inputs)
    return parameter.spec.help or (kinds and f"The {kinds} to work on.")


def accepted(parameter: Parameter) -> str:
    """Return what a Python call may give, such as "float" or "list of str"."""
    kinds = [*map(repr, parameter.choices), *(kind.__name__ for kind in parameter.inputs)]
    if parameter.inputs or parameter.plain is Path:
        kinds.append("a path")
    elif parameter.plain and not parameter.choices:
        kinds.append(parameter.plain.__name__)
    one = " or ".join(filter(None, [", ".join(kinds[:-1]), *kinds[-1:]]))
    if parameter.count is None:
        return f"list of {one}".replace("a path", "paths")
    if parameter.count == 1:
        return one
    return f"({', '.join(parameter.spec.parts or [one] * parameter.count)})"


def default(parameter: Parameter) -> str:
    """Return the default as Python writes it, with what an empty one stands for; or "required"."""
    if parameter.required:
        return "required"
    text = "empty" if parameter.default == () else repr(parameter.default)
    is_blank = parameter.default in (None, ()) and parameter.spec.blank != "none"
    return f"{text} ({parameter.spec.blank})" if is_blank else text


def returned(annotation: Any) -> str:
    """Return the names of the types in a step's return annotation."""
    if annotation in (Any, None):
        return "A result whose type depends on the input"
    kinds = get_args(annotation) or [annotation]
    return " or ".join(getattr(kind, "__name__", str(kind)) for kind in kinds)


def docstring(description: str, parameters: Iterable[Parameter], returns: Any) -> str:
    """Return the description, then each parameter and the result, laid out as NumPy does."""
    lines = [description, "", "Parameters", "----------"]
    for each in parameters:
        unit = each.spec.unit and f", in {each.spec.unit}"
        usual = default(each) if each.required else f"default {default(each)}"
        lines.append(f"{each.name} : {accepted(each)}{unit}; {usual}")
        lines += textwrap.wrap(meaning(each), 76, initial_indent="    ", subsequent_indent="    ")
    return "\n".join([*lines, "", "Returns", "-------", returned(returns)])
