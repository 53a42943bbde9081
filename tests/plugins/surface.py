"""The public interface, as a reference page and as a list of names that may never disappear.

`python -m tests.plugins.surface` rewrites docs/reference/api.md and extends surface.txt.
"""

import inspect
import re
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cached_property
from pathlib import Path
from typing import Annotated, get_origin

from workbench import api
from workbench.api import gui, testing
from workbench.core.record import RECORD_TYPES

SNAPSHOT = Path(__file__).with_name("surface.txt")
REFERENCE = Path(__file__).parents[2] / "docs/reference/api.md"
COMMAND = "python -m tests.plugins.surface"
MODULES = {"api": api, "testing": testing, "gui": gui}
_VALUES = {
    "API_VERSION": "The version of this interface.",
    "Array": "A NumPy array, for annotations.",
    "STEPS": "The steps that are loaded, by command.",
    "__version__": "The version of the program.",
    "theme": "The window's present colours.",
}


def public(module):
    return {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}


def members(kind):
    """The methods and properties that are ours. Qt's overrides are in camel case."""
    ours = [each for each in kind.__mro__[::-1] if each.__module__.startswith("workbench.")]
    return {
        name: getattr(member, "__func__", member)
        for each in ours
        for name, member in vars(each).items()
        if re.fullmatch("[a-z][a-z0-9_]*", name)
        and (
            inspect.isfunction(member)
            or isinstance(member, property | cached_property | classmethod | staticmethod)
        )
    }


def parameters(thing):
    if isinstance(thing, type) and not inspect.isfunction(thing.__init__):
        return []
    if not (isinstance(thing, type | api.Step) or inspect.isfunction(inspect.unwrap(thing))):
        return []
    if getattr(thing, "_is_protocol", False):
        return []
    found = inspect.signature(thing).parameters.values()
    return [each for each in found if each.name not in ("self", "cls")]


def _is_shipped(thing, modules):
    return f"{thing.__module__}.".startswith(tuple(f"{each}." for each in modules))


def names():
    """One line for each name, parameter, member, command, tag and stored field."""
    found = set()

    def add(name, thing):
        found.update([name, *(f"{name}({each.name})" for each in parameters(thing))])

    for prefix, module in MODULES.items():
        for name, thing in public(module).items():
            add(f"{prefix}.{name}", thing)
            if isinstance(thing, type):
                for member, definition in members(thing).items():
                    add(f"{prefix}.{name}.{member}", definition)
                if issubclass(thing, Enum):
                    found.update(f"{prefix}.{name}.{each.name}" for each in thing)
    bundled = [plugin for plugin in api.plugins() if plugin.origin == "bundled"]
    modules = ["workbench", *(plugin.load().__name__ for plugin in bundled)]
    for name, step in api.STEPS.items():
        if _is_shipped(step, modules):
            add(f"step {name}", step)
            found.add(
                f"api.{step.function.__name__}"
                if not _is_shipped(step, ["workbench"])
                else f"step {name}"
            )
            found.update(
                f"step {name}({each.name}={choice})"
                for each in step.parameters.values()
                for choice in each.choices
            )
    for tag, kind in RECORD_TYPES.items():
        if _is_shipped(kind, modules):
            found.update(
                [f"record {tag}", *(f"record {tag}({each.name})" for each in fields(kind))]
            )
    return found


def description(name, thing):
    if name in _VALUES:
        return _VALUES[name]
    if get_origin(thing) is Annotated:
        param = thing.__metadata__[0]
        return f"A parameter's type{param.unit and f', in {param.unit}'}. {param.help}".strip()
    if get_origin(thing):
        return f"The type `{thing}`.".replace("typing.", "")
    if isinstance(thing, api.Step):
        return f"{thing.summary} The command is `{thing.name}`."
    text = inspect.cleandoc(thing.__doc__ or "")
    return "" if is_dataclass(thing) and text.startswith(f"{thing.__name__}(") else text


def _call(name, thing):
    def spelt(parameter):
        default, plain = parameter.default, parameter.replace(annotation=parameter.empty)
        if default is parameter.empty or not re.search(r"<|\w\(", repr(default)):
            return str(plain)
        return f"{parameter.name}=..."

    given = parameters(thing)
    called = given or inspect.isfunction(thing)
    return f"{name}({', '.join(map(spelt, given))})" if called else name


def _group(thing):
    if isinstance(thing, api.Step):
        return "Steps"
    if isinstance(thing, type):
        return "Types"
    return "Functions" if inspect.isfunction(inspect.unwrap(thing)) else "Values and aliases"


def reference():
    lines = [
        "# API reference",
        f"Generated from the docstrings by `{COMMAND}`. No name or parameter here will be taken "
        "away. `meg-workbench COMMAND --help` explains a step's parameters, and "
        "[Writing a plugin](writing-plugins.md) is the tutorial.",
    ]
    for module in MODULES.values():
        lines += [f"## {module.__name__}", inspect.cleandoc(module.__doc__)]
        for group in ("Functions", "Types", "Values and aliases", "Steps"):
            things = {name: each for name, each in public(module).items() if _group(each) == group}
            lines += [f"### {group}"] if things else []
            for name, thing in things.items():
                lines += [f"**`{_call(name, thing)}`**", description(name, thing)]
                if isinstance(thing, type):
                    lines.append("\n".join(_member(*each) for each in members(thing).items()))
    return "\n\n".join(filter(None, lines)) + "\n"


def _member(name, member):
    text = " ".join((member.__doc__ or "").split())
    return f"- `{_call(name, member)}`{text and f': {text}'}"


def frozen():
    return set(SNAPSHOT.read_text("utf-8").splitlines()) if SNAPSHOT.exists() else set()


if __name__ == "__main__":
    REFERENCE.write_text(reference(), "utf-8")
    SNAPSHOT.write_text("".join(f"{line}\n" for line in sorted(frozen() | names())), "utf-8")
