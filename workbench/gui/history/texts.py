"""Steps and changes in words."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from workbench.study.graph import Item
from workbench.study.steps.parameter import Parameter
from workbench.study.steps.step import STEPS
from workbench.study.steps.wording import usual_label
from workbench.study.storage.store import Change


def one_line(text: str) -> str:
    return " ".join(text.split())


def when(time: str) -> str:
    return time[:19].replace("T", " ")


def step_title(item: Item) -> str:
    return STEPS[item.step].title if item.step in STEPS else item.step


def _parameter(item: Item, name: str) -> Parameter | None:
    return STEPS[item.step].parameters.get(name) if item.step in STEPS else None


def _spelt(value: Any, titles: Mapping[str, str]) -> str:
    match value:
        case str() if value in titles:
            return titles[value]
        case bool():
            return "yes" if value else "no"
        case float():
            return f"{value:z.10g}"
        case Path():
            return value.name
        case tuple() | list() if value:
            return ", ".join(_spelt(each, titles) for each in value)
    return one_line(str(value))


def value_text(item: Item, name: str) -> str:
    """A parameter's value, with its unit."""
    value, parameter = item.parameters.get(name), _parameter(item, name)
    if value in (None, (), ""):
        return parameter.blank_title if parameter else "Not set"
    titles, unit = (parameter.titles, parameter.spec.unit) if parameter else ({}, "")
    return f"{_spelt(value, titles)} {unit}".strip()


def _title(item: Item, name: str) -> str:
    return parameter.label if (parameter := _parameter(item, name)) else usual_label(name)


def settings(item: Item, only_chosen: bool = False) -> list[str]:
    """Each parameter with its value, or only those that differ from the step's defaults."""
    return [
        f"{_title(item, name)}: {value_text(item, name)}"
        for name, value in item.parameters.items()
        if not (
            only_chosen and (parameter := _parameter(item, name)) and parameter.default == value
        )
    ]


def _difference(old: Item | None, new: Item | None) -> str:
    if not (old and new):
        return f"added {new.label}" if new else f"removed {old.label}" if old else ""
    changed = [
        f"{_title(new, name)}: {value_text(old, name)} → {value_text(new, name)}"
        for name, value in new.parameters.items()
        if old.parameters.get(name) != value
    ]
    if changed:
        return ", ".join(changed)
    if old.inputs != new.inputs:
        return f"changed the input of {new.label}"
    if old.key == new.key and old.label != new.label:
        return f"renamed {old.label} to {new.label}"
    return f"recomputed {new.label}"


def effects(history: Iterable[Change]) -> Iterator[str]:
    """What each change did to the study as it was at that time."""
    past: list[Change] = []
    for change in history:
        # Undone changes follow each other, whereas a change that is done never saw them.
        past = [each for each in past if each.state in ("done", change.state)]
        differences = (
            _difference(next((c.items[n] for c in reversed(past) if n in c.items), None), item)
            for n, item in change.items.items()
        )
        yield one_line("; ".join(filter(None, differences)))
        past.append(change)
