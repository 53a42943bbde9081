"""Steps that keep single trials as data of their own."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np

from workbench.core.data import Recording, Table
from workbench.core.data.epochs import stored_epochs
from workbench.core.errors import InputError
from workbench.core.signal.events.conditions import Rule, conditions_of, events_for
from workbench.core.signal.retiming import cutting
from workbench.core.signal.retiming.splicing import check_single
from workbench.core.signal.trial_sets import epochs_of
from workbench.io.tables.metadata import read_metadata
from workbench.steps.parameters.common import Highpass, Lowpass
from workbench.steps.parameters.trials import (
    AverageWindow,
    ByColumn,
    Conditions,
    GivenEvents,
    Reject,
    TrialBaseline,
)
from workbench.steps.signal.averaging import average
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import only_with
from workbench.study.steps.step import step

Metadata = Annotated[
    Path | None,
    Param(
        "A .csv or .tsv table with a row for each event, such as its reaction time.",
        personal=True,
        otherwise="left undone",
        label="Table of trials",
        blank="no table",
    ),
]


def _label(recording: Recording) -> str:
    count = len(recording.trials or ())
    return "1 trial" if count == 1 else f"{count} trials"


@step("Cut trials", menu="Average", label=_label)
def cut_trials(
    recording: Recording,
    event: Conditions = (),
    window: AverageWindow = None,
    baseline: Annotated[
        TrialBaseline, only_with("The baseline is not removed.", remove_baseline=True)
    ] = None,
    highpass: Highpass = None,
    lowpass: Lowpass = None,
    reject: Reject = True,
    metadata: Metadata = None,
    events: GivenEvents = None,
    remove_baseline: Annotated[
        bool, Param("Remove the baseline at all.", label="Remove the baseline", advanced=True)
    ] = True,
) -> Recording:
    """Cut the trials around events, as average takes them, and keep them as data.

    The recording is filtered before it is cut. Returns the accepted trials, end to end, which
    every step that takes trials can use. Write them as X-epo.fif.
    """
    check_single(recording)
    table = read_metadata(metadata) if metadata else None
    rules = [Rule.parse(text) for text in event]
    listed = events_for(rules, recording, events)
    given = (event, window, baseline, highpass, lowpass, reject, listed)
    means = average(recording, *given, remove_baseline=remove_baseline)
    model = epochs_of(means.conditions[0])
    conditions = {}
    for each in conditions_of(rules, recording, listed, (0, 0)):
        if each.name in means.names:
            conditions[each.name] = epochs_of(means[each.name])
        else:  # It lost all its trials, which still have their rows in the metadata.
            lost = replace(model, onsets=each.onsets, rejected={})
            conditions[each.name] = lost.rejecting(dict.fromkeys(range(len(lost)), ("rejected",)))
    tracked = {name: getattr(means.sensors, name) for name in ("device_to_head", "movement")}
    source = replace(model.recording, sensors=replace(model.recording.sensors, **tracked))
    return cutting.kept_as_trials(source, conditions, listed, table)


@step("Choose trials", menu="Average", label=lambda new: f"Chosen: {_label(new)}")
def choose_trials(
    trials: Annotated[Recording, Param("Stored trials.")],
    event: Conditions = (),
    by: ByColumn = None,
    metadata: Metadata = None,
    events: GivenEvents = None,
) -> Recording:
    """Keep some of the stored trials, and name their conditions anew by their metadata.

    Returns the trials that fit a condition. A table of `metadata` adds its columns first.
    """
    every = stored_epochs(trials)
    check_single(trials)
    assert trials.trials
    if metadata:
        trials = replace(trials, trials=cutting.described(trials.trials, read_metadata(metadata)))
    rules = [Rule.parse(text) for text in event]
    conditions = {
        each.name: replace(every, onsets=each.onsets)
        for each in conditions_of(rules, trials, events, (0, 0), by)
    }
    if not all(np.isin(each.onsets, every.onsets).all() for each in conditions.values()):
        raise InputError("These events are not at the trials' time 0. Use cut-trials for them.")
    return cutting.kept_as_trials(trials, conditions, events_for((), trials, None), None)


@step("List trials", menu="Average")
def trial_table(trials: Annotated[Recording, Param("Stored trials.")]) -> Table:
    """List stored trials with their metadata.

    Returns a row for each trial: its number, its condition and code, and the metadata's columns.
    """
    stored_epochs(trials)
    return cutting.listed(trials)
