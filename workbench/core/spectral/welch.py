"""Welch's power spectrum, in bounded memory."""

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from workbench.core.data import Array, Recording
from workbench.core.errors import InputError
from workbench.core.feedback import tracked

_SHORTEST = 8


def welch(
    recording: Recording, rows: Array, start: int, stop: int, length: int
) -> tuple[Array, Array]:
    """Frequencies (f,) in Hz and one-sided densities (rows, f) in SI² / Hz over `start:stop`.

    Hann segments of `length` samples overlap by half and lose their mean. A channel's segments
    with missing samples are left out.
    """
    length = min(length, stop - start)
    if length < _SHORTEST:
        raise InputError(f"A spectrum needs {_SHORTEST} samples at least. Choose a longer span.")
    hop, taper = length - length // 2, np.hanning(length + 1)[:-1]
    begins = range(start, stop - length + 1, hop)
    group = max(recording.block_length() // hop, 1)
    power, counts = np.zeros((len(rows), length // 2 + 1)), np.zeros((len(rows), 1))
    for first in tracked(begins[::group]):
        data = recording.read(first, min(first + (group - 1) * hop, begins[-1]) + length, rows)
        segments = sliding_window_view(data, length, axis=1)[:, ::hop]
        means = segments.mean(axis=2, keepdims=True)
        spectra = np.nan_to_num(scipy.fft.rfft((segments - means) * taper), copy=False)
        power += (spectra.real**2 + spectra.imag**2).sum(axis=1)
        counts += np.isfinite(means).sum(axis=1)
    power[:, 1 : (length + 1) // 2] *= 2
    scale = np.where(counts > 0, counts, np.nan) * recording.sfreq * (taper**2).sum()
    return np.fft.rfftfreq(length, 1 / recording.sfreq), power / scale
