"""What a form says of a parameter, and of an input that the study lacks."""

from collections.abc import Iterable
from typing import Any

from workbench import api
from workbench.report.document import in_sentence
from workbench.study.steps.parameter import Parameter
from workbench.study.steps.wording import for_the_window

_USUAL_MAKERS: dict[type, api.Step[Any]] = {
    api.Averages: api.average,
    api.Events: api.find_events,
    api.Dipoles: api.fit_dipole,
    api.Forward: api.forward,
    api.SourceEstimate: api.image,
    api.Spikes: api.find_spikes,
}


def titles_beside(parameters: Iterable[Parameter] = ()) -> dict[str, str]:
    """What the help in a form of these parameters may name: their choices, and other steps."""
    titles = {name: step.title for name, step in list(api.STEPS.items())}
    for each in parameters:
        titles |= each.titles
    return titles


def explained(parameter: Parameter, beside: dict[str, str] | None = None) -> str:
    """The parameter's help. `beside` is its form's `titles_beside`, which is slow to make."""
    return for_the_window(parameter.spec.help, (beside or titles_beside()) | parameter.titles)


def when_empty(parameter: Parameter) -> str:
    """What is used if nothing is typed or chosen; "" where something must be, or a list says it."""
    is_listed = parameter.count == 1 and (parameter.inputs or parameter.choices)
    if parameter.required or parameter.default not in (None, ()) or is_listed:
        return ""
    return f"Empty: {in_sentence(parameter.blank_title)}"


def lacking(parameter: Parameter) -> str:
    """Names the step that makes the input: the usual one, or the only one."""
    usual = [_USUAL_MAKERS[kind] for kind in parameter.inputs if kind in _USUAL_MAKERS]
    makers = usual[:1] or [
        step
        for step in list(api.STEPS.values())
        if step.menu and not step.adjusts and step.returns in parameter.inputs
    ]
    whose = "this run" if {api.Spikes, api.HeadPositions} & {*parameter.inputs} else "the study"
    needs = f"{parameter.label}: {whose} has nothing that fits. Open a file first"
    if len(makers) != 1 or api.Recording in parameter.inputs:
        return f"{needs}."
    return f"{needs}, or use {makers[0].menu} > {makers[0].title}."
