"""Averaging."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np

from workbench.core.cleaning.head_tracking.following import during_trials
from workbench.core.data import Averages, Events, Recording
from workbench.core.data.kinds import MEG
from workbench.core.errors import InputError, listing
from workbench.core.feedback import aside, stage, tracked
from workbench.core.signal.averaging import trials as averaging
from workbench.core.signal.averaging.arithmetic import derived
from workbench.core.signal.averaging.rejection import Rejection
from workbench.core.signal.events.conditions import (
    Rule,
    conditions_of,
    stored_conditions,
    usual_baseline,
    within_stored_trials,
)
from workbench.core.signal.trial_sets import accepted_onsets, epochs_of
from workbench.steps.parameters.common import (
    BadChannels,
    Highpass,
    Lowpass,
    seconds,
    split_names,
)
from workbench.steps.parameters.trials import (
    AverageWindow,
    ByColumn,
    Conditions,
    TrialBaseline,
    limits_in_si,
)
from workbench.steps.signal.adjustments import with_filter
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import not_with, only_with
from workbench.study.steps.step import step

_IF_REJECTING = only_with("No trial is rejected by its amplitude.", reject=True)
_UNLESS_STORED = not_with("Stored categories bring their own window and limits.", category=True)
_UNLESS_CATEGORIES = not_with("The stored categories are the conditions.", category=True)

_ALL_CATEGORIES = "all"
_WINDOW = (-200, 500)

Companion = Literal["odd", "even", "plus-minus", "standard-error", "median"]
TrackHead = Annotated[
    bool,
    Param(
        "If the head coils ran and SSS has not, give the average the head's mean position.",
        advanced=True,
        formerly=lambda _: False,
        label="Follow the head's position",
    ),
]


def _limit(label: str, unit: str, how: str = "exceeds") -> Param:
    text = f"Reject a trial whose peak-to-peak amplitude {how} this; 0 sets no limit."
    return Param(text, unit, label, minimum=0, blank="auto", advanced=True)


@step("Average", menu="Average", label=lambda averages: f"Average: {listing(averages.names, 3)}")
def average(
    recording: Recording,
    event: Annotated[Conditions, _UNLESS_CATEGORIES] = (),
    window: Annotated[AverageWindow, _UNLESS_STORED] = None,
    baseline: Annotated[
        TrialBaseline, only_with("The baseline is not removed.", remove_baseline=True)
    ] = None,
    highpass: Highpass = None,
    lowpass: Lowpass = None,
    reject: Annotated[
        bool, Param("Leave out trials by their amplitude.", label="Reject trials with artefacts")
    ] = True,
    events: Annotated[
        Events | None,
        Param("The events; by default those of the trigger channel.", blank="from triggers"),
    ] = None,
    category: Annotated[
        Sequence[str],
        Param(
            "Categories stored in a Neuromag file, by name, or 'all'. They keep their own windows "
            "and the file's rejection limits.",
            label="Stored categories",
            suggest="category",
            blank="not used",
        ),
    ] = (),
    also: Annotated[
        Sequence[Companion],
        Param(
            "Further averages of each condition.",
            label="Also make",
            blank="nothing more",
            titles={
                "odd": "Odd trials",
                "even": "Even trials",
                "plus-minus": "Plus–minus average",
                "standard-error": "Standard error",
                "median": "Median",
            },
        ),
    ] = (),
    bad: BadChannels = (),
    remove_baseline: Annotated[
        bool, Param("Remove the baseline at all.", advanced=True, label="Remove the baseline")
    ] = True,
    reject_grad: Annotated[
        float | None, _limit("Gradiometer limit", "fT/cm"), _IF_REJECTING, _UNLESS_STORED
    ] = None,
    reject_mag: Annotated[
        float | None, _limit("Magnetometer limit", "fT"), _IF_REJECTING, _UNLESS_STORED
    ] = None,
    reject_eog: Annotated[
        float | None, _limit("EOG limit", "µV"), _IF_REJECTING, _UNLESS_STORED
    ] = None,
    reject_eeg: Annotated[
        float | None, _limit("EEG limit", "µV"), _IF_REJECTING, _UNLESS_STORED
    ] = None,
    flat_grad: Annotated[
        float, _limit("Flat gradiometer", "fT/cm", "is below"), _IF_REJECTING, _UNLESS_STORED
    ] = 0,
    flat_mag: Annotated[
        float, _limit("Flat magnetometer", "fT", "is below"), _IF_REJECTING, _UNLESS_STORED
    ] = 0,
    flat_eeg: Annotated[
        float, _limit("Flat EEG", "µV", "is below"), _IF_REJECTING, _UNLESS_STORED
    ] = 0,
    reject_spans: Annotated[
        bool,
        Param(
            "Leave out trials that touch a span annotated BAD.",
            label="Reject bad spans",
            advanced=True,
        ),
    ] = True,
    exclude: Annotated[
        Sequence[float],
        Param(
            "The onsets of trials to reject by hand.",
            "ms",
            "Rejected trials",
            advanced=True,
            personal=True,
            blank="no trial by hand",
        ),
    ] = (),
    track_head: TrackHead = True,
    by: Annotated[ByColumn, _UNLESS_CATEGORIES] = None,
) -> Averages:
    """Average the trials around events, with the recording's filter and projections applied.

    A limit that is not given is set for each channel from its usual amplitude. EEG then has none if
    a limit is given for MEG. Returns an average for each condition, which knows its trials, and
    those asked for in `also`.
    """
    rules = [Rule.parse(text) for text in event]
    if (rules or by) and category:
        raise InputError("Give conditions or stored categories, not both.")
    recording = with_filter(recording, highpass, lowpass)
    if bad:
        recording = replace(recording, sensors=recording.sensors.with_bads(split_names(bad)))
    given = {"grad": reject_grad, "mag": reject_mag, "eog": reject_eog, "eeg": reject_eeg}
    if reject_eeg is None and any(given[kind] is not None for kind in MEG):
        given["eeg"] = 0
    limits = limits_in_si(**given)
    flat = limits_in_si(grad=flat_grad, mag=flat_mag, eeg=flat_eeg)
    with stage(0.0, 0.1):
        if category:
            conditions = stored_conditions(
                recording, None if _ALL_CATEGORIES in category else category
            )
            limits, flat = recording.stored_limits, recording.stored_flat
        else:
            conditions = conditions_of(rules, recording, events, seconds(window or _WINDOW), by)
    stored = recording.trials
    if stored and not (window or category) and all(stored.are_at(e.onsets) for e in conditions):
        conditions = [replace(e, window=stored.window(recording.sfreq)) for e in conditions]
    conditions = within_stored_trials(conditions, recording)
    by_hand = [round(time / 1e3 * recording.sfreq) for time in exclude]
    unset = [kind for kind, limit in given.items() if limit is None and not category]
    rejection = Rejection(bad_spans=reject_spans, by_hand=by_hand)
    if reject:
        rejection = replace(rejection, limits=limits, flat=flat, automatic=unset)
    for number, each in enumerate(conditions if remove_baseline else ()):
        usual = usual_baseline(each, recording)
        conditions[number] = replace(each, baseline=seconds(baseline) if baseline else usual)
    with stage(0.1, 0.5 if "median" in also else 1.0):
        means = averaging.average(recording, conditions, rejection).conditions
    if track_head:
        onsets = np.concatenate([accepted_onsets(each) for each in means])
        with aside():
            sensors = during_trials(epochs_of(means[0]).recording, onsets, means[0].sensors)
        means = tuple(replace(each, sensors=sensors) for each in means)
    wanted = [(evoked, what) for evoked in means for what in dict.fromkeys(also)]
    with stage(0.5 if "median" in also else 1.0, 1.0):
        return Averages(means + tuple(derived(*pair) for pair in tracked(wanted)))
