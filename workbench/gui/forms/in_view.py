"""Which of the study's items a new form takes, and which of its fields apply to them."""

from collections.abc import Mapping
from typing import Any

from workbench.core.data import Averages, Events, Forward, Recording, Spikes
from workbench.core.forward.heads.model import HeadModel
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.spikes.lists import takes_runs
from workbench.gui.desk.spikes.review import SpikeReview
from workbench.study.graph import Item
from workbench.study.patient.findings import FITS
from workbench.study.patient.supplying import (
    can_be_left_out,
    lacks_the_cortex,
    supplies,
    why_foreign,
)
from workbench.study.steps.parameter import Parameter
from workbench.study.steps.step import Step

AUTOMATIC = "automatic"
FORWARD_HELP = (
    "Automatic takes the measurement's own, or makes one: on the template without an MRI."
)


def can_be_automatic(step: Step[Any], parameter: Parameter) -> bool:
    """An estimate brings its own model, so there None is the automatic choice already."""
    is_plain = parameter.inputs == (Forward,) and parameter.count == 1
    return is_plain and step.subject is not parameter and parameter.spec.blank == "none"


def is_left_to_the_study(step: Step[Any], parameter: Parameter) -> bool:
    """Whether the study chooses this input, rather than the views."""
    if parameter is step.subject or parameter.count != 1 or not parameter.inputs:
        return False
    return not parameter.required or can_be_left_out(step, parameter)


def proposals(desk: Desk, step: Step[Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """What the study would supply to a step that is `given` these, as the form's fields show it."""
    found = supplies(desk.resolver, step, given)
    shown = {}
    for name, each in step.parameters.items():
        if is_left_to_the_study(step, each) and name not in given:
            usual = None if each.required else each.default
            usual = AUTOMATIC if can_be_automatic(step, each) else usual
            shown[name] = found[name] if isinstance(found.get(name), Item) else usual
    return shown


def selected_for(desk: Desk, parameter: Parameter, proposed: Any, data: Item | None) -> Item | None:
    """The item that is selected in the tree, if it can stand in for the `proposed` one."""
    item = desk.graph.get(desk.focus.selected)
    kinds = {Events, Spikes, Forward, HeadModel}.intersection(parameter.inputs)
    if not (item and data and item.holds(*kinds)) or why_foreign(desk.resolver, item, data):
        return None
    if item.holds(Forward) and lacks_the_cortex(desk.resolver, item):
        return None
    if item.holds(Events) and not (proposed and desk.resolver.can_be_stimuli(item)):
        return None
    # A list from a file belongs to no run, so the study proposes it to none.
    return item if proposed or (parameter.required and not desk.graph.runs_of(item)) else None


def input_in_view(desk: Desk, step: Step[Any], parameter: Parameter) -> Item | list[Item] | None:
    """A required input is what the views show."""
    if not parameter.required:
        return None
    if parameter is step.subject and takes_runs(step) and (recording := desk.item(Recording)):
        review = SpikeReview.of(desk)
        is_listed = step.returns is not Spikes and review.runs
        return review.runs if is_listed else review.searched_runs(recording)
    if parameter.count is None and set(FITS) <= set(parameter.inputs):
        visit = desk.context and desk.context.visit
        accepted = [e.item for e in desk.findings if e.number and e.context.visit is visit]
        if accepted:
            return list({each.number: each for each in accepted}.values())
    items = [item for kind in parameter.inputs if (item := desk.item(kind))]
    selected = desk.graph.get(desk.focus.selected)
    if {Recording, Averages} <= set(parameter.inputs):
        continuous = desk.is_browsing or _is_for_continuous_data(step)
        preferred = [item for item in items if item.holds(Recording) == continuous]
    else:
        preferred = [item for item in items if selected and item.kind == selected.kind]
    found = next(iter(preferred + items), None)
    return _counterpart(desk, step, parameter, found) if found else None


def takes_selection(desk: Desk, step: Step[Any]) -> bool:
    """Channels are taken only while a view shows them selected, and never to image the brain."""
    is_image = any(e.inputs == (Forward,) and e.required for e in step.parameters.values())
    return desk.shows_selection and not is_image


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
