"""The objects of mne and pandas among a step's arguments."""

from collections.abc import Callable, Iterable
from typing import Any

from workbench.core.data import (
    Annotations,
    Averages,
    Events,
    Evoked,
    Forward,
    Projections,
    Recording,
    Regions,
    SourceEstimate,
    SourceSpace,
)
from workbench.core.feedback import warn
from workbench.io.exchange.taking import from_mne
from workbench.io.exchange.twins import twin_of
from workbench.io.fif.source_spaces import UNNAMED
from workbench.study.steps.parameter import Parameter

_WHOLE_LISTS = (Events, Projections, Regions, SourceSpace)


def taken(
    parameter: Parameter,
    value: Any,
    others: Callable[[], Iterable[Any]],
    keep: Callable[[Any], Any] = lambda result: result,
) -> Any:
    """Return `value` with each foreign object as what `keep` makes of its record.

    `others` gives the call's other inputs, among which events find their recording.
    """
    twin = twin_of(value)
    if parameter.count != 1 and isinstance(value, list | tuple) and twin not in _WHOLE_LISTS:
        return [_one(parameter, each, others, keep, at) for at, each in enumerate(value)]
    return _one(parameter, value, others, keep)


def as_declared(result: Any, declared: Any) -> Any:
    """Return a step's result as its `declared` type, if it is a foreign object of that kind."""
    twin = twin_of(result)
    if twin is Evoked and declared is Averages:
        return from_mne([result])
    return from_mne(result) if twin and twin is declared and twin is not Events else result


def _one(
    parameter: Parameter,
    value: Any,
    others: Callable[[], Iterable[Any]],
    keep: Callable[[Any], Any],
    place: int = 0,
) -> Any:
    if (twin := twin_of(value)) is None:
        return value
    if (Averages if twin is Evoked else twin) not in parameter.inputs:
        raise parameter.refusal(value)

    def given(kind: type) -> list[Any]:
        """The members of the first input that is of this kind."""
        inputs = (list(e) if type(e) in (list, tuple) else [e] for e in others())
        return next((e for e in inputs if e and kind in (type(e[0]), twin_of(e[0]))), [None])

    if twin in (Events, Annotations):  # Of several, each is of the run at its place.
        runs = given(Recording)
        is_clear = place < len(runs) and (parameter.count is None or len(runs) == 1)
        return keep(from_mne(value, recording=runs[place] if is_clear else None))
    if twin is SourceEstimate and value.data.ndim == 3:  # Its axes are the forward model's.
        return keep(from_mne(value, src=given(Forward)[0]))
    result = from_mne(value)
    if twin is Regions:
        _tell_of_another_subject(result, others())
    return keep(Averages((result,)) if twin is Evoked else result)


def _tell_of_another_subject(labels: Regions, others: Iterable[Any]) -> None:
    """A label's vertices would fit any larger cortex."""
    name = labels.sources.anatomy.name
    for each in others:
        if isinstance(each, Forward | SourceEstimate):
            subject = each.sources.anatomy.name
            if subject != name and UNNAMED not in (name, subject):
                warn(
                    f"The labels are of {name}, but the sources are in {subject}. Check that "
                    "these are the same cortex."
                )
