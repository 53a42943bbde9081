"""The public interface, as a reference page and as a list of names that may never disappear.

`python -m tests.plugins.surface` rewrites docs/reference/api.md and extends surface.txt.
"""

import inspect
import re
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cached_property
from pathlib import Path
from typing import Annotated, get_origin, get_type_hints

from PySide6.QtCore import Signal

from workbench import api
from workbench.api import gui, testing
from workbench.core.record import RECORD_TYPES
from workbench.gui.help.pages import parse
from workbench.steps import _MODULES
from workbench.study.steps import describing
from workbench.study.steps.parameter import Parameter

SNAPSHOT = Path(__file__).with_name("surface.txt")
REFERENCE = Path(__file__).parents[2] / "docs/reference/api.md"
COMMAND = "python -m tests.plugins.surface"
MODULES = {"api": api, "testing": testing, "gui": gui}
_VALUES = {
    "API_VERSION": "The version of this interface.",
    "Array": "A NumPy array, for annotations.",
    "KINDS": "The channel types by name, each with its title and the unit in which it is shown.",
    "STEPS": "The steps that are loaded, by command.",
    "__version__": "The version of the program.",
    "theme": "The window's present colours.",
}
_SUBJECTS = {
    "signal": "Signal: events, filters and averages",
    "forward": "Forward: head models, lead fields and field maps",
    "imaging": "Imaging: source estimates and regions",
    "spectral": "Spectral: rhythms and coupling",
    "clinical": "Clinical: spikes, mapping and surgery",
}
_PARTS = {
    "Data types": "What steps take and return. They are frozen, and hold SI units.",
    "Steps": "Steps take ms, mm, Hz, fT and fT/cm, and a path in place of any input. Each is also "
    "a command, and `help(api.fit_dipole)` prints what stands here.",
    "Studies": "A study records which steps ran on what, so that they can be undone and repeated.",
    "The plugin kit": "What a new step is built from. "
    "[Writing a plugin](writing-plugins.md) is the tutorial.",
}
# A name stands in the first section that lists it; or else by the longest start of its module.
_SECTIONS = {
    ("Data types", "Records"): "core.data HeadModel Array KINDS",
    ("Data types", "Files"): "write info free_text",
    ("Data types", "Figures"): "plot PlotOptions",
    ("Data types", "mne, pandas and xarray"): "from_mne to_mne from_pandas to_pandas to_xarray",
    ("Data types", "Errors"): "core.errors",
    ("Studies", "The study and its patient"): "study",
    ("Studies", "Storage"): "study.storage",
    ("Studies", "Reports and exports"): "report study.sharing navigator",
    ("Studies", "Scripts, recipes and batches"): "study.replay batch workup",
    ("Studies", "The installation"): "diagnostics __version__",
    ("The plugin kit", "Declaring"): "study.steps study.plugins.declaring report.facts "
    "report.sections plotter record check_shapes core.imaging.declared STEPS API_VERSION",
    ("The plugin kit", "Types of parameters"): "",
    ("The plugin kit", "Progress, warnings and speed"): "core.feedback core.running kernel",
    ("The plugin kit", "Building blocks"): "core steps io select band_bins",
    ("The plugin kit", "Managing plugins"): "study.plugins places",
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


def _attributes(kind):
    """A view's declared attributes and its signals, which are promised like its methods."""
    signals = [name for name, each in vars(kind).items() if isinstance(each, Signal)]
    signals = ["changed"] if kind is gui.Desk else signals  # Its others are the window's own.
    return [name for name in (*inspect.get_annotations(kind), *signals) if name[0] != "_"]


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
                if module is gui:
                    found.update(f"{prefix}.{name}.{each}" for each in _attributes(thing))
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
    if known := _VALUES.get(name.rpartition(".")[2]):
        return known
    if get_origin(thing) is Annotated:
        param = thing.__metadata__[0]
        return f"A parameter's type{param.unit and f', in {param.unit}'}. {param.help}".strip()
    if get_origin(thing):
        return f"The type `{thing}`.".replace("typing.", "")
    if isinstance(thing, api.Step):
        return thing.description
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


def _is_group(thing):
    """Whether this is a `parameter_group`: its fields are annotated as parameters."""
    return is_dataclass(thing) and all(get_origin(e.type) is Annotated for e in fields(thing))


def _section(name, thing):
    if isinstance(thing, api.Step):
        subject = thing.__module__.split(".")[2]
        return "Steps", _SUBJECTS.get(subject, subject.capitalize())
    places = {word: section for section, words in _SECTIONS.items() for word in words.split()}
    if name in places:
        return places[name]
    if get_origin(thing) or _is_group(thing):
        return "The plugin kit", "Types of parameters"
    starts = [word for word in places if _is_shipped(thing, [f"workbench.{word}"])]
    return places[max(starts, key=len)]


def _table(parameters):
    rows = [("Parameter", "Takes", "Unit", "Default", "Meaning"), ["---"] * 5]
    rows += [
        (
            f"`{each.name}`",
            describing.accepted(each),
            each.spec.unit,
            describing.default(each),
            describing.meaning(each),
        )
        for each in parameters
    ]
    escaped = ([re.sub(r"[|*<]", r"\\\g<0>", cell) for cell in row] for row in rows)
    return "\n".join(f"| {' | '.join(row)} |" for row in escaped)


def _member(name, member):
    text = " ".join((member.__doc__ or "").split())
    return f"- `{_call(name, member)}`{text and f': {text}'}"


def _entry(name, thing):
    """The paragraphs about one name."""
    call, text = _call(name, thing), description(name, thing)
    if isinstance(thing, api.Step):
        returns = describing.returned(thing.returns)
        ending = f"Returns: {returns}. The command is `{thing.name}`."
        return [f"#### `{name}`", text, _table(thing.parameters.values()), ending]
    lines = [f"#### `{name}`", f"`{call}`" * (call != name), text]
    if _is_group(thing):
        hints = get_type_hints(thing, include_extras=True)
        given = [Parameter.declared(e.name, hints[e.name], e.default) for e in parameters(thing)]
        lines.append(_table(given))
    if isinstance(thing, type):
        lines.append("\n".join(_member(*each) for each in members(thing).items()))
    return lines


def _place_in_the_work(thing):
    """As in `api.STEPS`, whose order changes when a test takes a step out and puts it back."""
    if not isinstance(thing, api.Step):
        return -1, 0
    modules = [f"workbench.steps.{at}.{e}" for at, each in _MODULES.items() for e in each.split()]
    return modules.index(thing.__module__), inspect.unwrap(thing).__code__.co_firstlineno


def sections():
    """Each public name with what it names, by part and section, in the order of the page."""
    found = {section: {} for section in _SECTIONS}
    for name, thing in sorted(public(api).items(), key=lambda pair: _place_in_the_work(pair[1])):
        found.setdefault(_section(name, thing), {})[name] = thing
    for plugin in (each for each in api.plugins() if each.origin == "bundled"):
        theirs = {step.function: getattr(api, step.function) for step in plugin.steps}
        if theirs:
            found["Steps", f"Bundled plugin: {plugin.title}"] = theirs
    for title, prefix in [("Views", "gui"), ("Tests", "testing")]:
        named = {f"{prefix}.{name}": each for name, each in public(MODULES[prefix]).items()}
        found["The plugin kit", f"{title}: workbench.api.{prefix}"] = named
    return {
        part: {title: things for (of, title), things in found.items() if of == part}
        for part in _PARTS
    }


def _link(title):
    text = title.removeprefix("Bundled plugin: ").partition(":")[0]
    return f"[{text}](#{parse(f'# {title}')[0].attrs['id']})"


def reference():
    parts = sections()
    contents = [
        f"| {_link(part)} | {', '.join(map(_link, each))} |" for part, each in parts.items()
    ]
    lines = [
        "# API reference",
        "All that scripts and plugins may import, after `from workbench import api`. No name or "
        f"parameter here will be taken away. `{COMMAND}` generates this page.",
        "\n".join(["| Part | Sections |", "|---|---|", *contents]),
    ]
    for part, titled in parts.items():
        lines += [f"## {part}", _PARTS[part]]
        for title, things in titled.items():
            module = MODULES.get(title.rpartition(".")[2])
            lines += [f"### {title}", module and inspect.cleandoc(module.__doc__)]
            lines += [line for each in things.items() for line in _entry(*each)]
    return "\n\n".join(filter(None, lines)) + "\n"


def frozen():
    return set(SNAPSHOT.read_text("utf-8").splitlines()) if SNAPSHOT.exists() else set()


if __name__ == "__main__":
    REFERENCE.write_text(reference(), "utf-8")
    SNAPSHOT.write_text("".join(f"{line}\n" for line in sorted(frozen() | names())), "utf-8")
