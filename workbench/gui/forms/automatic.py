"""The inputs that a form finds or makes by itself: the forward model and the noise."""

from collections.abc import Callable
from typing import Any

from workbench.core.data import Averages, Covariance, Forward, SourceEstimate
from workbench.core.feedback import stage
from workbench.gui.desk import Desk
from workbench.gui.preparing import forward_maker, noise_for
from workbench.study.edit import Edit
from workbench.study.graph import Item
from workbench.study.parameter import Parameter
from workbench.study.step import Step

AUTOMATIC = "automatic"
FORWARD_HELP = (
    "Automatic takes the measurement's own, or makes one: on the template without an MRI."
)
NOISE_HELP = "Automatic takes the covariance of an average's trials, or else its baseline."
Values = dict[str, Any]


def _is_model(step: Step[Any], parameter: Parameter) -> bool:
    """An estimate brings its own model, so there None is the automatic choice already."""
    is_plain = parameter.inputs == (Forward,) and parameter.count == 1
    return is_plain and step.subject is not parameter and parameter.spec.blank == "none"


def can_be_automatic(step: Step[Any], parameter: Parameter) -> bool:
    if Covariance in parameter.inputs and "baseline" in parameter.choices:
        has_model = any(_is_model(step, each) for each in step.parameters.values())
        return has_model and parameter.default == "fixed"
    return _is_model(step, parameter)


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
    averages = subject if isinstance(subject, Item) and subject.holds(Averages) else None
    models = [each for each in step.parameters.values() if _is_model(step, each)]
    needed = [each for each in models if _needs_model(step, each, values, bool(averages))]
    forward = forward_maker(desk)

    def settle(edit: Edit) -> Values:
        settled = values | {each.name: each.default for each in left}
        for each in left:
            if each in needed:
                with stage(0, 0.7):
                    settled[each.name] = forward(edit)
            elif each not in models and needed and averages:
                with stage(0.7, 1):
                    settled[each.name] = noise_for(edit, averages)
        return settled

    return settle
