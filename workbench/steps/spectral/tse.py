"""Temporal spectral evolution."""

from typing import Annotated, Literal

import numpy as np

from workbench.core.data import Array, Sensors, Waveforms
from workbench.core.data.kinds import ANALOG, KINDS
from workbench.core.data.time_frequency import gradiometer_pairs
from workbench.core.errors import InputError
from workbench.core.feedback import stage
from workbench.core.filters.fir import Filter
from workbench.core.spectral.pass_band import passed_part
from workbench.core.spectral.time_frequency.tse import spectral_evolution
from workbench.steps.parameters.common import FROM_TO, ConditionName, Selection, Span, seconds
from workbench.steps.parameters.trials import (
    AsFiltered,
    Event,
    FittedWindow,
    GivenEvents,
    Limits,
    Reject,
    TrialSource,
    trials_of,
    unfiltered_in,
)
from workbench.steps.spectral.time_frequency import chosen_channels
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step


@step("Temporal spectral evolution", menu="Rhythms", label=lambda result: result.title)
def tse(
    data: TrialSource,
    event: Event = (),
    condition: ConditionName = None,
    window: FittedWindow = None,
    band: Annotated[Span, Param("The rhythm's band.", "Hz", minimum=0.1, parts=FROM_TO)] = (14, 30),
    channels: Selection = (),
    combine_pairs: Annotated[
        bool, Param("Take each site's two planar gradiometers as one vector.")
    ] = False,
    induced: Annotated[bool, Param("First take the average from each trial.")] = False,
    smoothing: Annotated[float, Param("The length of a moving mean.", "ms", minimum=0)] = 50,
    baseline: Annotated[
        Span | None, Param("Give the change from this span.", "ms", parts=FROM_TO, blank="none")
    ] = None,
    baseline_mode: Annotated[
        Literal["percent", "difference"], Param("The change in per cent, or in the channels' unit.")
    ] = "percent",
    events: GivenEvents = None,
    reject: Reject = True,
    limits: Limits = "auto",
    as_filtered: AsFiltered = False,
) -> Waveforms:
    """Follow a rhythm's amplitude: band-pass, rectify, and average over trials.

    The result has one unit. So unless it is in per cent, it keeps only the first type among the
    channels: planar gradiometers, then magnetometers, then EEG.
    """
    data = data if as_filtered else unfiltered_in(data, band, band[1] - band[0])
    with stage(0.0, 0.3):
        evoked = trials_of(data, event, condition, window, events, reject, limits)
    assert evoked.epochs
    Filter(*band).check(evoked.sfreq)
    band = band if as_filtered else passed_part(evoked.sensors, band, evoked.sfreq)
    if smoothing >= round(np.ptp(window or evoked.times * 1e3), 6):
        raise InputError(f"Smoothing over {smoothing:g} ms spans the whole window. Shorten it.")
    if induced and len(evoked.epochs.accepted) < 2:
        raise InputError("Induced activity needs at least 2 trials. Pool more events.")
    quiet = evoked.samples_in(seconds(baseline)) if baseline else None
    relative = quiet is not None and baseline_mode == "percent"
    sensors = evoked.sensors
    rows = chosen_channels(sensors, channels)
    kinds = [kind for kind in ANALOG if kind in {sensors.kinds[row] for row in rows}]
    if not kinds:
        raise InputError("Trigger and other channels are not filtered. Choose MEG, EEG or EMG.")
    rows = np.intersect1d(rows, sensors.of_kind(*(kinds if relative else kinds[:1])))
    groups = _groups(sensors, rows, combine_pairs)
    with stage(0.3, 1.0):
        values = spectral_evolution(evoked.epochs, groups, band, smoothing / 1e3, induced)
    level = np.zeros(1) if quiet is None else values[:, quiet].mean(axis=1, keepdims=True)
    kind = KINDS[kinds[0]]
    # A flat channel does not change.
    factor = 100 / np.where(level > 0, level, np.inf) if relative else kind.per_si
    return Waveforms(
        f"TSE {band[0]:g}-{band[1]:g} Hz: {evoked.name}",
        tuple(" + ".join(sensors.names_of(group)) for group in groups),
        (values - level) * factor,
        evoked.sfreq,
        evoked.start,
        "%" if relative else kind.unit,
    )


def _groups(sensors: Sensors, rows: Array, combine_pairs: bool) -> list[Array]:
    pairs = list(rows[gradiometer_pairs(sensors, rows)]) if combine_pairs else []
    alone = np.setdiff1d(rows, np.array(pairs, int))
    return sorted([*pairs, *alone[:, None]], key=np.min)
