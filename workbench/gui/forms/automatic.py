"""The input that a form finds or makes by itself: the forward model."""

from collections.abc import Callable
from typing import Any

from workbench.core.data import Averages, Forward, SourceEstimate
from workbench.gui.desk import Desk
from workbench.gui.preparing import forward_maker
from workbench.study.edit import Edit
from workbench.study.graph import Item
from workbench.study.parameter import Parameter
from workbench.study.step import Step

AUTOMATIC = "automatic"
FORWARD_HELP = (
    "Automatic takes the measurement's own, or makes one: on the template without an MRI."
)
Values = dict[str, Any]


def can_be_automatic(step: Step[Any], parameter: Parameter) -> bool:
    """An estimate brings its own model, so there None is the automatic choice already."""
    is_plain = parameter.inputs == (Forward,) and parameter.count == 1
    return is_plain and step.subject is not parameter and parameter.spec.blank == "none"


def _needs_model(step: Step[Any], parameter: Parameter, values: Values, on_averages: bool) -> bool:
    if parameter.required:
        return True
    if "regions" in values:
        return bool(values["regions"]) and not values.get("estimate")
    return on_averages and bool(step.subject and SourceEstimate in step.subject.inputs)


def settler(desk: Desk, step: Step[Any], values: Values) -> Callable[[Edit], Values] | None:
    """Gives the `values` with items in place of the automatic ones. None if there are none."""
    left = [
        each
        for each in step.parameters.values()
        if can_be_automatic(step, each) and values[each.name] == AUTOMATIC
    ]
    if not left:
        return None
    subject = step.subject and values[step.subject.name]
    on_averages = isinstance(subject, Item) and subject.holds(Averages)
    needed = [each for each in left if _needs_model(step, each, values, on_averages)]
    forward = forward_maker(desk)

    def settle(edit: Edit) -> Values:
        return values | {e.name: forward(edit) if e in needed else e.default for e in left}

    return settle
