"""Averaging."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

from workbench.core.data import Averages, Events, Recording
from workbench.core.data.kinds import KINDS
from workbench.core.errors import InputError, listing
from workbench.core.feedback import stage
from workbench.core.signal import averaging, triggers
from workbench.core.signal.conditions import Rule
from workbench.steps.adjustments import filter_recording
from workbench.steps.common import (
    FROM_TO,
    BadChannels,
    Highpass,
    Lowpass,
    Span,
    seconds,
    split_names,
)
from workbench.study.parameter import Param
from workbench.study.step import step

_MOST_AUTOMATIC_CONDITIONS = 32


def _limit(label: str, unit: str) -> Param:
    text = "Reject a trial whose peak-to-peak amplitude exceeds this; 0 sets no limit."
    return Param(text, unit, label, minimum=0, advanced=True)


@step("Average", menu="Average", label=lambda averages: f"Average: {listing(averages.names, 3)}")
def average(
    recording: Recording,
    event: Annotated[
        Sequence[str],
        Param(
            "One for each condition: [NAME=]CODE. By default each code is a condition.",
            label="Conditions",
            suggest="event",
            blank="each code",
        ),
    ] = (),
    window: Annotated[Span, Param("The span around each event.", "ms", parts=FROM_TO)] = (
        -200,
        500,
    ),
    baseline: Annotated[
        Span | None,
        Param("Each trial's mean over this span is removed.", "ms", parts=FROM_TO, blank="up to 0"),
    ] = None,
    highpass: Highpass = None,
    lowpass: Lowpass = None,
    reject: Annotated[bool, Param("Leave out trials with too large an amplitude.")] = True,
    events: Annotated[
        Events | None, Param("By default those of the trigger channel.", blank="from triggers")
    ] = None,
    bad: BadChannels = (),
    remove_baseline: Annotated[bool, Param("Remove the baseline at all.", advanced=True)] = True,
    reject_grad: Annotated[float, _limit("Gradiometer limit", "fT/cm")] = 3000,
    reject_mag: Annotated[float, _limit("Magnetometer limit", "fT")] = 5000,
    reject_eog: Annotated[float, _limit("EOG limit", "µV")] = 200,
    reject_eeg: Annotated[float, _limit("EEG limit", "µV")] = 0,
) -> Averages:
    """Average the trials around events, with the recording's filter and projections applied."""
    rules = [Rule.parse(text) for text in event]
    if highpass or lowpass:
        recording = filter_recording(recording, highpass, lowpass)
    if bad:
        recording = replace(recording, sensors=recording.sensors.with_bads(split_names(bad)))
    with stage(0.0, 0.1):
        events = triggers.find_events(recording) if events is None else events
    conditions = _conditions(rules, events, seconds(window))
    limits = {"grad": reject_grad, "mag": reject_mag, "eog": reject_eog, "eeg": reject_eeg}
    rejection = averaging.Rejection(_in_si(limits) if reject else {})
    quiet = seconds(baseline) if baseline else (window[0] / 1e3, 0.0) if window[0] < 0 else None
    with stage(0.1, 1.0):
        return averaging.average(
            recording, conditions, quiet if remove_baseline else None, rejection
        )


def _in_si(limits: dict[str, float]) -> dict[str, float]:
    return {kind: limit / KINDS[kind].per_si for kind, limit in limits.items() if limit}


def _conditions(rules: list[Rule], events: Events, window: Span) -> list[averaging.Condition]:
    codes = events.histogram()
    if not codes:
        raise InputError("No events were found. Try another trigger channel, or import events.")
    if not rules and len(codes) > _MOST_AUTOMATIC_CONDITIONS:
        raise InputError(
            f"There are {len(codes)} event codes. Name those to average, or mask bits."
        )
    rules = rules or [Rule(str(code), (code,)) for code in codes]
    names = [rule.name for rule in rules]
    for name in {name for name in names if names.count(name) > 1}:
        raise InputError(f"Two conditions are named {name!r}. To pool codes, write {name}=1,2.")
    return [averaging.Condition(rule.name, rule.onsets(events), window) for rule in rules]
