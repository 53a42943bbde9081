"""Which of the study's items a new form takes, and which of its fields apply to them."""

from typing import Any

from workbench.core.data import Averages, Coregistration, Events, Forward, Recording
from workbench.core.forward.head_model import HeadModel
from workbench.gui.desk import Desk
from workbench.gui.forms.automatic import AUTOMATIC, can_be_automatic
from workbench.gui.heads import made_for_measurement
from workbench.study.graph import Item
from workbench.study.parameter import Parameter
from workbench.study.step import Step


def input_in_view(desk: Desk, step: Step[Any], parameter: Parameter) -> Item | str | None:
    """An optional input is taken only if it belongs to the measurement in view."""
    for kind in {Coregistration, HeadModel}.intersection(parameter.inputs):
        return next(iter(made_for_measurement(desk, kind)), None)
    if can_be_automatic(step, parameter):
        own = made_for_measurement(desk, Forward) if parameter.required else []
        return own[0] if own else AUTOMATIC
    if parameter.optional and not _takes_stimuli(step, parameter):
        return None
    items = [item for kind in parameter.inputs if (item := desk.item(kind))]
    selected = desk.graph.get(desk.focus.selected)
    if {Recording, Averages} <= set(parameter.inputs):
        continuous = desk.is_browsing or _is_for_continuous_data(step)
        preferred = [item for item in items if item.holds(Recording) == continuous]
    else:
        preferred = [item for item in items if selected and item.kind == selected.kind]
    found = next(iter(preferred + items), None)
    return _counterpart(desk, step, parameter, found) if found else None


def _takes_stimuli(step: Step[Any], parameter: Parameter) -> bool:
    """The events in view must not stand in for others, such as the heartbeats."""
    names_codes = any(each.spec.suggest == "event" for each in step.parameters.values())
    return Events in parameter.inputs and (names_codes or "trigger" in parameter.spec.blank)


def _is_for_continuous_data(step: Step[Any]) -> bool:
    """Spectra of segments: an average's trials are mostly shorter than one of them."""
    return {"segment", "span"} <= step.parameters.keys()


def _counterpart(desk: Desk, step: Step[Any], parameter: Parameter, found: Item) -> Item:
    """A second input like the first is another item: nothing is compared with itself."""
    first = step.subject
    if not first or first is parameter or found != input_in_view(desk, step, first):
        return found
    others = (
        item
        for item in desk.focus.latest_first(desk.graph)
        if item.kind == found.kind and desk.graph.original(item) != desk.graph.original(found)
    )
    return next(others, found)


def idle_parameters(step: Step[Any], subject: Item | None) -> set[str]:
    """A recording's trials are named by events, and an average's by its condition."""
    names = step.parameters.keys()
    if not (subject and step.subject and {"event", "condition"} <= names):
        return set()
    if not {Recording, Averages} <= set(step.subject.inputs):
        return set()
    idle = {"event", "events"} if subject.holds(Averages) else {"condition"}
    return {name for name in idle & names if not step.parameters[name].required}
