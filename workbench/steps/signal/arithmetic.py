"""Steps that make averages from averages, and measure them."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from workbench.core.data import Averages, Recording, Table
from workbench.core.data.selection import select
from workbench.core.errors import InputError
from workbench.core.feedback import warn
from workbench.core.forward.field_maps.aligning import aligned
from workbench.core.noise.broken_channels import without_broken_in_any
from workbench.core.signal.averaging import arithmetic, field_strength
from workbench.steps.parameters.common import FROM_TO, ConditionName, Selection, Span, seconds
from workbench.steps.parameters.trials import GivenEvents, Limits, limits_of
from workbench.steps.signal.averaging import average
from workbench.study.patient.headers import disagreement, header_of, share_points
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import not_with
from workbench.study.steps.step import step

_OF_A_RECORDING = not_with("Averages bring their own trials.", data=Averages)


@step("Combine conditions", menu="Average", label=lambda averages: averages.names[0])
def combine(
    averages: Averages,
    conditions: Annotated[
        Sequence[str], Param("The averages to add up.", suggest="condition", blank="all")
    ] = (),
    weights: Annotated[
        Sequence[float],
        Param("One for each condition: 1 -1 is a difference.", blank="by numbers of trials"),
    ] = (),
    name: Annotated[str | None, Param("The name of the result.", blank="the formula")] = None,
) -> Averages:
    """Make a difference or a weighted sum of conditions, with its effective number of trials.

    Returns averages that hold this one condition.
    """
    parts = [averages.condition(each) for each in conditions or averages.names]
    if len({part.name for part in parts}) < len(parts):
        raise InputError("A condition is named twice. Name it once, with the sum of its weights.")
    terms = [
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):g} '}{part.name}"
        for weight, part in zip(weights or [1] * len(parts), parts, strict=False)
    ]
    formula = " ".join(terms).removeprefix("+ ")
    return Averages((arithmetic.weighted_sum(name or formula, parts, weights or None),))


@step("Average over runs", menu="Average")
def merge_runs(
    runs: Annotated[Sequence[Averages], Param("The averages of each run.")],
    movement: Annotated[
        float,
        Param(
            "Warn if runs that are not aligned lie further apart.",
            "mm",
            minimum=0,
            advanced=True,
            label="Warn beyond",
        ),
    ] = 5,
    align: Annotated[
        bool,
        Param(
            "Bring each run to the first one's head position.",
            formerly=lambda _: False,
            label="Align the head positions",
        ),
    ] = True,
    any_patient: Annotated[
        bool,
        Param(
            "Merge even runs that name different people.",
            advanced=True,
            formerly=lambda _: True,
            label="Allow different patients",
        ),
    ] = False,
) -> Averages:
    """Average conditions of the same name over several runs, weighted by their trials.

    Returns one average for each name.
    """
    if len(runs) < 2:
        raise InputError("Choose the averages of two runs at least.")
    first, *others = (header_of(each, "") for each in runs)
    for number, other in enumerate(others, start=2):
        if not any_patient and (what := disagreement(first, other)):
            raise InputError(
                f"Run {number} names another patient than run 1: the {what} differs. Use "
                "grand-average for several people, or any_patient if the headers are wrong."
            )
        if first.points and other.points and not share_points(first, other):
            warn(
                f"Run {number} is of another visit than run 1, so their head frames agree only as "
                "well as the landmarks were found again."
            )
    if align:  # Aligning would spread a broken channel over its neighbours.
        arithmetic.check_alike(runs)
        runs = aligned([runs[0], *map(without_broken_in_any, runs[1:])])
    return arithmetic.merged_runs(runs, movement / 1e3)


@step("Find peaks", menu="Average", name="peaks")
def find_peaks(
    averages: Averages,
    condition: ConditionName = None,
    channels: Selection = (),
    span: Annotated[
        Span | None,
        Param("Where to look.", "ms", parts=FROM_TO, blank="after 0", label="Search span"),
    ] = None,
    most: Annotated[
        int, Param("The number of peaks for each sensor type.", minimum=1, label="Most peaks")
    ] = 6,
) -> Table:
    """List the peaks of the global field power, each with its strongest channel.

    Returns a row for each peak: the channel type, the time, the field power, and that channel's
    name and amplitude.
    """
    evoked = averages.condition(condition)
    rows = select(evoked.sensors, channels)
    return field_strength.field_peak_table(evoked, rows, seconds(span or (0, np.inf)), most)


@step("List rejections", menu="Average", name="rejections")
def list_rejections(
    data: Annotated[
        Averages | Recording,
        Param("Averages made here, or a recording to average with the default limits."),
    ],
    event: Annotated[
        Sequence[str],
        Param(
            "A recording's conditions.",
            label="Conditions",
            suggest="event",
            blank="each code",
            advanced=True,
        ),
        _OF_A_RECORDING,
    ] = (),
    window: Annotated[
        Span | None,
        Param(
            "A recording's trials.",
            "ms",
            parts=FROM_TO,
            blank="as in Average",
            advanced=True,
            label="Trial window",
        ),
        _OF_A_RECORDING,
    ] = None,
    events: Annotated[GivenEvents, _OF_A_RECORDING] = None,
    limits: Annotated[Limits, _OF_A_RECORDING] = "auto",
) -> Table:
    """List which channel, or other cause, cost each condition how many trials.

    Returns a row for each condition and cause.
    """
    if isinstance(data, Recording):
        given = limits_of(limits) | ({"window": window} if window else {})
        data = average(data, event, events=events, track_head=False, **given)
    elif event or window:
        raise InputError("Averages bring their own trials. For others, choose a recording.")
    trials = {each.name: each.epochs for each in data.conditions if each.epochs}
    if not trials:
        raise InputError("These averages hold no single trials. Give their recording instead.")
    rows = (
        (name, *cause, len(epochs)) for name, epochs in trials.items() for cause in epochs.causes()
    )
    return Table(("condition", "cause", "rejected", "of"), tuple(rows))
