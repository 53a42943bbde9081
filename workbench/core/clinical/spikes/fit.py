"""One dipole for a spike, at its peak or on its rising phase, and its path from the onset."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Literal

import numpy as np

from workbench.core.clinical.spikes.review import SAME_SPIKE
from workbench.core.data import Array, Dipoles
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.feedback import stage
from workbench.core.signal.event_windows import Windows

Phase = Literal["peak", "rising"]
LONGEST_RISE = 0.06
_SPIKES_AT_ONCE, _STEPS_OF_A_PATH = 50, 8
CHANCE_POWER = 45.0
"""In white noise, the best dipole at the best of some tens of samples rarely explains more."""
# Of the peak's power. Lower on the flank, the baseline's own errors would lead the dipole.
_LEAST_AT_ONSET = 0.04


def whole_windows(
    windows: Windows, rows: Array, marks: Array, before: int, after: int, stride: int = 1
) -> Iterator[tuple[int, Array]]:
    """The place of each of the `marks` with its window, unless `rows` lack samples there."""
    for at, data in enumerate(windows.around(marks, before, after, stride)):
        if np.isfinite(data[rows].sum()) and data[rows].any():
            yield at, data


def highest_peak(values: Array) -> int:
    """The highest local maximum; an end only if there is none, as it is another peak's flank."""
    inner = np.flatnonzero((values[1:-1] >= values[:-2]) & (values[1:-1] > values[2:])) + 1
    inner = inner[values[inner] > 0.25 * values.max()]
    return int(inner[values[inner].argmax()] if len(inner) else values.argmax())


def dipolar_peaks(fitter: DipoleFitter, white: Array) -> list[int]:
    """The sample of each of `white` (n, samples, m) at which one dipole explains the most."""
    peaks = []
    for at in range(0, len(white), _SPIKES_AT_ONCE):
        some = white[at : at + _SPIKES_AT_ONCE]
        powers = fitter.lattice.scan(some.reshape(-1, some.shape[2])).max(axis=0)
        peaks += [highest_peak(each) for each in powers.reshape(len(some), -1)]
    return peaks


def half_rise(waveform: Array) -> int:
    """The sample at which `waveform`, which ends at its peak, is nearest to half of that."""
    half = waveform[-1] / 2
    below = np.flatnonzero(waveform[:-1] <= half)
    if not len(below):
        return int(waveform.argmin())
    last = int(below[-1])
    return last + int(waveform[last + 1] - half < half - waveform[last])


def white_fields(fitter: DipoleFitter, position: Array, moment: Array) -> Array:
    """The whitened fields (n, m) of dipoles."""
    return (moment[:, None] @ fitter.field.lead(position))[:, 0]


def fit_each(
    windows: Windows, fitter: DipoleFitter, marks: Array, phase: Phase, pinned: Array
) -> tuple[list[int], Dipoles | None]:
    """Return the places of those `marks` that can be fitted, and their dipoles, timed in the run.

    A spike peaks within 15 ms of its mark. Its rising phase is where the field of the peak's dipole
    has reached half of its height. One that is `pinned` (n,) is fitted at its mark.
    """
    near = windows.samples(SAME_SPIKE)
    rise = windows.samples(LONGEST_RISE) if phase == "rising" else 0
    kept, samples, columns = [], [], []
    cuts = whole_windows(windows, fitter.rows, marks, near + rise, near)
    with stage(0, 0.8):
        while batch := list(islice(cuts, _SPIKES_AT_ONCE)):
            white = np.array([fitter.whitener(data[fitter.rows].T) for _, data in batch])
            for (place, data), at in zip(batch, fitted_at(fitter, white, rise), strict=True):
                at = near + rise if pinned[place] else at
                kept.append(place)
                samples.append(marks[place] - near - rise + at)
                columns.append(data[:, at].copy())
    if not kept:
        return [], None
    times = np.clip(samples, 0, windows.recording.n_samples - 1) / windows.recording.sfreq
    with stage(0.8, 1):
        return kept, fitter.fit(np.stack(columns, axis=1), times)


def fitted_at(fitter: DipoleFitter, white: Array, rise: int) -> list[int]:
    """Return the sample to fit in each of the spikes `white` (n, samples, m).

    That is the peak, which is sought after the first `rise` samples; with any such, half way up.
    """
    peaks = [rise + at for at in dipolar_peaks(fitter, white[:, rise:])]
    if not rise:
        return peaks
    fields = white_fields(fitter, *fitter.locate(white[range(len(white)), peaks]))
    return [
        at - rise + half_rise(each[at - rise : at + 1] @ field)
        for each, at, field in zip(white, peaks, fields, strict=True)
    ]


def path_to_peak(fitter: DipoleFitter, flank: Array, times: Array) -> Dipoles:
    """Return up to eight dipoles from the onset to the end of `flank` (all channels, samples).

    The onset is the first sample from which on one dipole explains more than noise would, and
    more than a fifth of the peak's amplitude.
    """
    power = fitter.lattice.scan(fitter.whiten(flank, times)).max(axis=0)
    weak = np.flatnonzero(power[:-1] < max(CHANCE_POWER, _LEAST_AT_ONSET * power[-1]))
    onset = int(weak[-1]) + 1 if len(weak) else 0
    steps = np.unique(np.rint(np.linspace(onset, len(times) - 1, _STEPS_OF_A_PATH)).astype(int))
    return fitter.fit(flank[:, steps], times[steps])


def path_details(path: Dipoles) -> dict[str, float]:
    """Return when a path begins before its peak, how far it goes, and how sure its start is."""
    return {
        "Onset (ms)": round(float(path.time[0] - path.time[-1]) * 1e3, 1) + 0.0,
        "Onset to peak (mm)": round(math.dist(path.position[0], path.position[-1]) * 1e3, 1),
        "Region at the onset (mm)": round(float(path.reach[0]) * 1e3, 1),
    }
