"""One dipole for each spike, at its peak or on its rising phase."""

from collections.abc import Iterator
from itertools import islice
from typing import Literal

import numpy as np

from workbench.core.clinical.spikes.review import SAME_SPIKE
from workbench.core.data import Array, Dipoles
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.errors import InputError, listing
from workbench.core.feedback import stage, warn
from workbench.core.signal.event_windows import Windows

Phase = Literal["peak", "rising"]
LONGEST_RISE = 0.06
_SPIKES_AT_ONCE = 50


def whole_windows(
    windows: Windows, fitter: DipoleFitter, marks: Array, before: int, after: int, stride: int = 1
) -> Iterator[tuple[int, Array]]:
    """Each of the `marks` with its window, but for those with missing samples."""
    lost = []
    for mark, data in zip(
        marks.tolist(), windows.around(marks, before, after, stride), strict=True
    ):
        if np.isfinite(data[fitter.rows].sum()) and data[fitter.rows].any():
            yield mark, data
        else:
            lost.append(f"{mark / windows.recording.sfreq:.3f} s")
    if len(lost) == len(marks):
        raise InputError(
            "Samples are missing around every spike. Mark the channels that have gaps as bad."
        )
    if lost:
        warn(f"Left out, because samples are missing there: the spikes at {listing(lost)}.")


def highest_peak(values: Array) -> int:
    """The highest local maximum; an end only if there is none, as it is another peak's flank."""
    inner = np.flatnonzero((values[1:-1] >= values[:-2]) & (values[1:-1] > values[2:])) + 1
    inner = inner[values[inner] > 0.25 * values.max()]
    return int(inner[values[inner].argmax()] if len(inner) else values.argmax())


def dipolar_peak(fitter: DipoleFitter, white: Array) -> int:
    """The sample of `white` (samples, m) at which one dipole explains the most."""
    return highest_peak(fitter.lattice.scan(white).max(axis=0))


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


def fit_each(windows: Windows, fitter: DipoleFitter, marks: Array, phase: Phase) -> Dipoles:
    """Dipoles, timed in the recording, for the spikes that peak within 15 ms of `marks`.

    The rising phase is where the field of the peak's dipole has reached half of its height.
    """
    near = windows.samples(SAME_SPIKE)
    rise = windows.samples(LONGEST_RISE) if phase == "rising" else 0
    columns: dict[int, Array] = {}
    cuts = whole_windows(windows, fitter, marks, near + rise, near)
    with stage(0, 0.8):
        while batch := list(islice(cuts, _SPIKES_AT_ONCE)):
            white = np.array([fitter.whitener(data[fitter.rows].T) for _, data in batch])
            places = [rise + dipolar_peak(fitter, each[rise:]) for each in white]
            if rise:
                fields = white_fields(fitter, *fitter.locate(white[range(len(white)), places]))
                places = [
                    at - rise + half_rise(each[at - rise : at + 1] @ field)
                    for each, at, field in zip(white, places, fields, strict=True)
                ]
            for (mark, data), at in zip(batch, places, strict=True):
                sample = min(max(mark - near - rise + at, 0), windows.recording.n_samples - 1)
                columns[sample] = data[:, at].copy()
    samples = sorted(columns)
    with stage(0.8, 1):
        return fitter.fit(
            np.stack([columns[sample] for sample in samples], axis=1),
            np.array(samples) / windows.recording.sfreq,
        )
