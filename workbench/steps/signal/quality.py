"""Steps that measure the noise and the state of the channels."""

from collections.abc import Sequence
from typing import Annotated, Literal

from workbench.core.cleaning.bad_channels import suggest_bad_channels
from workbench.core.cleaning.origin import of_this_head
from workbench.core.data import Averages, Covariance, Events, Recording, Table
from workbench.core.errors import InputError
from workbench.core.feedback import stage
from workbench.core.signal import covariance
from workbench.core.signal.averaging import scatter
from workbench.core.signal.excerpts import span_samples
from workbench.steps.parameters.common import (
    FROM_TO,
    Highpass,
    Lowpass,
    RecordingSpan,
    Span,
    seconds,
)
from workbench.steps.parameters.trials import Limits, limits_of
from workbench.steps.signal.adjustments import with_filter
from workbench.steps.signal.averaging import average
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import not_with
from workbench.study.steps.step import step
from workbench.study.steps.wording import how_many

_OF_A_RECORDING = not_with("Averages bring their own trials.", data=Averages)

_BASELINE = (-200, 0)
_AFTER_THE_BASELINE = 500  # ms, as in the usual average.


@step(
    "Suggest bad channels",
    menu="Recording",
    unadjusted_input=True,
    label=lambda found: how_many(len(found), "suspect channel", "suspect channels"),
)
def suggest_bads(recording: Recording) -> Table:
    """List the channels that look flat, noisy, jumping or uncorrelated. Nothing is marked.

    Returns a row for each such channel, with its fault and the reason.
    """
    found = suggest_bad_channels(recording)
    rows = ((recording.sensors.names[row], fault, reason) for row, fault, reason in found)
    return Table(("channel", "fault", "reason"), tuple(rows))


@step("Noise covariance", menu="Average", name="covariance", version=2)
def noise_covariance(
    data: Annotated[
        Averages | Recording,
        Param("Averages made here, for their trials, or a recording such as an empty room."),
    ],
    span: Annotated[
        RecordingSpan,
        _OF_A_RECORDING,
        not_with("The trials around the events are used instead.", event=True),
    ] = None,
    event: Annotated[
        Sequence[str],
        Param(
            "Use the recording's trials around these events instead of a span.",
            label="Events",
            suggest="event",
            blank="continuous",
        ),
        _OF_A_RECORDING,
    ] = (),
    baseline: Annotated[
        Span,
        Param(
            "The baseline of those events. Stored trials keep their own, unless this is changed.",
            "ms",
            parts=FROM_TO,
        ),
        _OF_A_RECORDING,
    ] = _BASELINE,
    highpass: Annotated[Highpass, _OF_A_RECORDING] = None,
    lowpass: Annotated[Lowpass, _OF_A_RECORDING] = None,
    shrinkage: Annotated[
        float | None,
        Param(
            "From 0 (the plain estimate) to 1 (no correlations).",
            minimum=0,
            maximum=1,
            blank="automatic",
        ),
    ] = None,
    events: Annotated[
        Events | None,
        Param(
            "Where the named events are looked up; by default on the trigger channel.",
            label="Event list",
            blank="from triggers",
            advanced=True,
        ),
        _OF_A_RECORDING,
    ] = None,
    measure: Annotated[
        Literal["auto", "scatter", "baselines"],
        Param(
            "Of trials: how they scatter after the baseline, or the baselines about their own "
            "means, which miss slow noise. auto is scatter, unless a shrinkage is given.",
            advanced=True,
            formerly=lambda _: "baselines",
            label="Measured from",
            titles={"scatter": "Scatter of the trials", "baselines": "The baselines"},
        ),
    ] = "auto",
    limits: Annotated[Limits, _OF_A_RECORDING] = "auto",
) -> Covariance:
    """Estimate the single-trial noise covariance. Filter as the average was filtered.

    Returns the covariance of the good MEG and EEG channels, in SI units.
    """
    if measure == "scatter" and shrinkage is not None:
        raise InputError("The scatter finds its own shrinkage. Leave shrinkage out.")
    by_scatter = measure != "baselines" and shrinkage is None
    if span and event:
        raise InputError("Give a span or events, not both.")
    if isinstance(data, Recording):
        data = with_filter(data, highpass, lowpass)
        are_stored = bool(data.trials) and data.averaged == 1
        if not event and (span or not are_stored):
            return covariance.from_span(
                data, *span_samples(data, span and seconds(span)), shrinkage
            )
        with stage(0.0, 0.5):
            window = baseline[0], baseline[1] + _AFTER_THE_BASELINE * by_scatter
            own = baseline == _BASELINE and are_stored
            spans = (None, None) if own else (window, baseline)
            data = average(
                data, event, *spans, events=events, track_head=False, **limits_of(limits)
            )
    elif span or event or highpass or lowpass:
        raise InputError(
            "Averages bring their own trials and filter. For others, choose a recording."
        )
    trials = [each.epochs for each in data.conditions if each.epochs]
    if by_scatter and (measured := data.conditions[0].noise):
        return of_this_head(covariance.as_processed(measured, data.sensors), data.sensors)
    if not trials:
        raise InputError(
            "These averages hold no single trials. Give the recording, and its events."
        )
    with stage(0.5 if event else 0.0, 1.0):
        found = scatter.from_trials(trials) if by_scatter else None
        return of_this_head(found or covariance.from_baselines(trials, shrinkage), data.sensors)
