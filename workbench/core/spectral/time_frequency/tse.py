"""Temporal spectral evolution: band-pass, rectify, average."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import scipy

from workbench.core.data import Epochs, Evoked, Sensors, Waveforms
from workbench.core.data.kinds import ANALOG, KINDS
from workbench.core.data.time_frequency import gradiometer_pairs
from workbench.core.errors import InputError
from workbench.core.feedback import stage
from workbench.core.filters.fir import Filter
from workbench.core.record import Array
from workbench.core.signal.trial_sets import epochs_of


def spectral_evolution(
    epochs: Epochs,
    groups: Sequence[Array],
    band: tuple[float, float],
    smoothing: float,
    induced: bool,
) -> Array:
    """The mean rectified amplitude (groups, samples) in `band` (Hz), in SI units.

    A group is one channel's row, or a pair's, whose vector length is taken in each trial. The
    continuous recording is filtered, so trials have no edges. `smoothing` (s) is a moving mean's
    length. If `induced`, the average is first taken from each trial.
    """
    recording, accepted = epochs.recording, epochs.accepted
    passed = replace(recording, filters=(*recording.filters, Filter(*band)))
    trials, rows = replace(epochs, recording=passed, baseline=None), np.concatenate(groups)
    firsts = np.cumsum([0, *map(len, groups[:-1])])
    evoked, total = np.zeros((len(rows), epochs.length)), np.zeros((len(groups), epochs.length))
    with stage(0.0, 0.5):
        for trial in trials.each(accepted, rows) if induced else ():
            evoked += trial / len(accepted)
    with stage(0.5 if induced else 0.0, 1.0):
        for trial in trials.each(accepted, rows):
            total += np.sqrt(np.add.reduceat((trial - evoked) ** 2, firsts))
    width = 2 * round(smoothing * recording.sfreq / 2) + 1
    return scipy.ndimage.uniform_filter1d(total / len(accepted), width, axis=1)


def evolution_waveforms(
    evoked: Evoked,
    rows: Array,
    band: tuple[float, float],
    smoothing: float,
    induced: bool,
    combine_pairs: bool,
    baseline: tuple[float, float] | None,
    baseline_mode: Literal["percent", "difference"],
) -> Waveforms:
    """Return the `spectral_evolution` of the channels `rows`, as a change from any `baseline` (s).

    Waveforms have one unit, so unless that is per cent, only the first type of channel is kept.
    """
    epochs, sensors = epochs_of(evoked), evoked.sensors
    if induced and len(epochs.accepted) < 2:
        raise InputError("Induced activity needs at least 2 trials. Pool more events.")
    quiet = evoked.samples_in(baseline, "baseline") if baseline else None
    relative = quiet is not None and baseline_mode == "percent"
    kinds = [kind for kind in ANALOG if kind in {sensors.kinds[row] for row in rows}]
    if not kinds:
        raise InputError("Trigger and other channels are not filtered. Choose MEG, EEG or EMG.")
    rows = np.intersect1d(rows, sensors.of_kind(*(kinds if relative else kinds[:1])))
    groups = _groups(sensors, rows, combine_pairs)
    values = spectral_evolution(epochs, groups, band, smoothing, induced)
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
        signed=False,
    )


def _groups(sensors: Sensors, rows: Array, combine_pairs: bool) -> list[Array]:
    pairs = list(rows[gradiometer_pairs(sensors, rows)]) if combine_pairs else []
    alone = np.setdiff1d(rows, np.array(pairs, int))
    return sorted([*pairs, *alone[:, None]], key=np.min)
