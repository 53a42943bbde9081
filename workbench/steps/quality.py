"""Steps that measure the noise and the state of the channels."""

from collections.abc import Sequence
from typing import Annotated

from workbench.core.data import Averages, Covariance, Events, Recording, Table
from workbench.core.errors import InputError
from workbench.core.feedback import stage
from workbench.core.signal import covariance
from workbench.core.signal.bad_channels import suggest_bad_channels
from workbench.steps.adjustments import filter_recording
from workbench.steps.averaging import average
from workbench.steps.common import FROM_TO, Highpass, Lowpass, Span
from workbench.study.parameter import Param
from workbench.study.step import step

RecordingSpan = Annotated[
    Span | None, Param("The part of the recording.", "ms", parts=FROM_TO, blank="all")
]


def span_samples(recording: Recording, span: Span | None) -> tuple[int, int]:
    if span is None:
        return 0, recording.n_samples
    start, last = (round(time / 1e3 * recording.sfreq) for time in span)
    if not 0 <= start < last <= recording.n_samples:
        raise InputError(
            f"The span {span[0]:g} to {span[1]:g} ms is not within the recording, "
            f"0 to {recording.duration * 1e3:.0f} ms."
        )
    return start, min(last + 1, recording.n_samples)


@step(
    "Suggest bad channels",
    menu="Recording",
    unadjusted_input=True,
    label=lambda found: f"Suspect channels: {len(found)}",
)
def suggest_bads(recording: Recording) -> Table:
    """List the channels that look flat, noisy, jumping or uncorrelated. Nothing is marked."""
    found = suggest_bad_channels(recording)
    rows = ((recording.sensors.names[row], fault, reason) for row, fault, reason in found)
    return Table(("channel", "fault", "reason"), tuple(rows))


@step("Noise covariance", menu="Average", name="covariance")
def noise_covariance(
    data: Annotated[
        Averages | Recording,
        Param(
            "Averages made here, for their trials' baselines, or a recording such as an empty room."
        ),
    ],
    span: RecordingSpan = None,
    event: Annotated[
        Sequence[str],
        Param(
            "Use the recording's baselines before these events instead of a span.",
            label="Events",
            suggest="event",
        ),
    ] = (),
    baseline: Annotated[Span, Param("The baseline of those events.", "ms", parts=FROM_TO)] = (
        -200,
        0,
    ),
    highpass: Highpass = None,
    lowpass: Lowpass = None,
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
    ] = None,
) -> Covariance:
    """Estimate the single-trial noise covariance. Filter as the average was filtered."""
    if span and event:
        raise InputError("Give a span or events, not both.")
    if isinstance(data, Recording):
        data = filter_recording(data, highpass, lowpass) if highpass or lowpass else data
        if not event:
            return covariance.from_span(data, *span_samples(data, span), shrinkage)
        with stage(0.0, 0.5):
            data = average(data, event, baseline, baseline, events=events)
    elif span or event or highpass or lowpass:
        raise InputError(
            "Averages bring their own trials and filter. For others, choose a recording."
        )
    trials = [each.epochs for each in data.conditions if each.epochs]
    if not trials:
        raise InputError(
            "These averages hold no single trials. Give the recording, and its events."
        )
    with stage(0.5 if event else 0.0, 1.0):
        return covariance.from_baselines(trials, shrinkage)
