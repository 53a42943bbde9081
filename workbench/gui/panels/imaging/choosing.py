"""Which estimates are in view, and making their counterparts by another method or the like."""

from contextlib import suppress
from functools import partial
from typing import Any

from PySide6.QtWidgets import QMenu

from workbench import api
from workbench.core.data import Averages, Recording, Sensors, SourceEstimate, SourceMap
from workbench.core.data.modalities import (
    MODALITY_TITLES,
    Modality,
    modalities,
    modality_selected,
    with_modality,
)
from workbench.core.errors import StudyError
from workbench.core.imaging.declared import method_titles
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.preparing import switched_channels
from workbench.gui.desk.workers import Then
from workbench.gui.toolkit.widgets import entry
from workbench.study.graph import Item
from workbench.study.patient.supplying import forward_of, kinds_of_forward, lacks_the_cortex
from workbench.study.steps.step import find_step, known_step

MOST_PANES = 4
_LINEAR_SETTINGS = ("snr", "depth", "loose", "regularisation", "prior", "prior_weight")
_MCE_SETTINGS = ("singular_values", "orientations")


def items_in_view(desk: Desk) -> list[Item]:
    """The estimate or map last chosen; with the rest of the comparison, if it is a part of it."""
    leading = next(iter(desk.focus.related(desk.graph, SourceEstimate, SourceMap)), None)
    compared = [
        item
        for item in map(desk.graph.get, desk.view.compared)
        if item and item.holds(SourceEstimate, SourceMap)
    ]
    return compared if leading in compared else [leading] if leading else []


def show_beside(desk: Desk, shown: list[Item], item: Item) -> None:
    others = [each.number for each in shown if each.number != item.number]
    desk.remember("compared", [*others[: MOST_PANES - 1], item.number])
    desk.select(item)


def show_instead(desk: Desk, shown: list[Item], old: Item, item: Item) -> None:
    numbers = (item.number if each == old else each.number for each in shown)
    desk.remember("compared", list(dict.fromkeys(numbers)))
    desk.select(item)


def image_in_view(desk: Desk) -> None:
    """Image the average in view, or else the recording, making whatever that needs."""
    data, evoked = desk.item(Averages) or desk.item(Recording), desk.evoked
    given = {"condition": evoked and evoked.name, "channels": switched_channels(desk)}
    desk.edit(api.image.title, lambda edit: edit.run(api.image, data, **given), desk.reveal)


def measured_by(desk: Desk, item: Item) -> tuple[Sensors, Modality] | None:
    """The sensors that an item was imaged from, and which kinds; None if it has no such choice."""
    step = known_step(item.step)
    choice = step and step.subject and step.parameters.get("channels")
    if not (step and step.subject and choice and choice.spec.suggest == "modelled"):
        return None
    data = desk.graph.arguments(item, step)[step.subject.name]
    with suppress(StudyError):  # The data may be missing.
        if isinstance(data, Item) and data.holds(Averages, Recording):
            sensors = desk.result(data).sensors
            modality = modality_selected(sensors, item.parameters.get("channels") or ())
            return (sensors, modality) if modality else None
    return None


def by_other_kinds(desk: Desk, item: Item, then: Then, modality: Modality) -> None:
    """Give `then` the counterpart of an item that is `measured_by` some sensors."""
    if measured := measured_by(desk, item):
        channels = with_modality(measured[0], item.parameters.get("channels") or (), modality)
        counterpart(desk, item, then, channels=tuple(channels))


def settings_of(desk: Desk, item: Item) -> dict[str, Any]:
    """The arguments with which an item was imaged; none if another step made it."""
    return _arguments(desk, item) if item.step == api.image.name else {}


def _arguments(desk: Desk, item: Item) -> dict[str, Any]:
    step = find_step(item.step)
    optional = (each for each in step.parameters.values() if not each.required)
    return {each.name: each.default for each in optional} | desk.graph.arguments(item, step)


def conditions_of(desk: Desk, item: Item) -> tuple[str, ...]:
    data = settings_of(desk, item).get("data")
    return desk.result(data).names if data and data.holds(Averages) else ()


def counterpart(desk: Desk, item: Item, then: Then, **changes: Any) -> None:
    """Give `then` the estimate that differs from `item` by `changes`, made now if it is new."""
    step, wanted = find_step(item.step), _arguments(desk, item) | changes
    if "method" in changes:  # Each family of methods has settings that the other does not take.
        foreign = _LINEAR_SETTINGS if changes["method"] == "mce" else _MCE_SETTINGS
        wanted |= {name: api.image.parameters[name].default for name in foreign}
    given = wanted
    if _needs_another_forward(desk, item, wanted):
        assert step.subject
        context = desk.resolver.context(wanted[step.subject.name])
        given = {name: value for name, value in wanted.items() if name != "forward"}
        wanted = given | {"forward": forward_of(context, wanted["channels"])}
    for other in (each for each in desk.graph if each.step == item.step):
        if _comparable(_arguments(desk, other)) == _comparable(wanted):
            then(other)
            return
    desk.edit(step.title, lambda edit: edit.run_like(item, **given), then)


def _needs_another_forward(desk: Desk, item: Item, wanted: dict[str, Any]) -> bool:
    """One that was named stays, as long as it has the MEG and the EEG that are wanted."""
    own, measured = wanted.get("forward"), measured_by(desk, item)
    if not (isinstance(own, Item) and measured):
        return False
    asked = modality_selected(measured[0], wanted["channels"])
    if "forward" in item.supplied:
        return asked != measured[1] or lacks_the_cortex(desk.resolver, item)
    return kinds_of_forward(desk.resolver, own) not in (asked, "both")


def _comparable(settings: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(v) if isinstance(v, list) else v for name, v in settings.items()}


def fill_comparisons(desk: Desk, active: Item, menu: QMenu) -> None:
    shown = items_in_view(desk)
    beside, settings = partial(show_beside, desk, shown), settings_of(desk, active)
    for method, title in method_titles().items() if settings else ():
        if method != settings["method"]:
            entry(menu, f"Add {title}", partial(counterpart, desk, active, beside, method=method))
    for name in conditions_of(desk, active):
        if name != desk.result(active).condition:
            entry(menu, f"Add {name}", partial(counterpart, desk, active, beside, condition=name))
    if measured := measured_by(desk, active):
        for each in modalities(measured[0]):
            if each != measured[1]:
                add = partial(by_other_kinds, desk, active, beside, each)
                entry(menu, f"Add {MODALITY_TITLES[each]}", add)
    menu.addSeparator()
    for item in desk.graph.holding(SourceEstimate, SourceMap):
        toggle = partial(_hide, desk, shown, item) if item in shown else partial(beside, item)
        entry(menu, item.label, toggle, item in shown).setEnabled(shown != [item])


def _hide(desk: Desk, shown: list[Item], item: Item) -> None:
    others = [each for each in shown if each != item]
    desk.remember("compared", [each.number for each in others])
    desk.select(others[-1])
