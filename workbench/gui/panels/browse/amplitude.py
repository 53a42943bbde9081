"""The amplitude of a whole recording, for the overview strip."""

import numpy as np

from workbench.core.data import Array, Recording
from workbench.core.data.kinds import BRAIN
from workbench.core.feedback import tracked

_COLUMNS = 600
_MOST_CHANNELS = 32
_LONGEST_PIECE = 4.0


def amplitude_profile(recording: Recording) -> Array:
    """For each of equal spans, the mean peak-to-peak amplitude of channels spread over the head.

    It is of the stored samples, so it is computed once whatever the filter.
    """
    sensors = recording.sensors
    rows = next(
        (rows for kind in BRAIN if len(rows := sensors.of_kind(kind))), np.arange(len(sensors))
    )
    rows = rows[:: len(rows) // _MOST_CHANNELS + 1]
    width = -(-recording.n_samples // _COLUMNS)
    piece = max(min(width, round(_LONGEST_PIECE * recording.sfreq)), 2)
    step = piece * max(recording.block_length() // piece, 1)
    profile = np.zeros(min(_COLUMNS, -(-recording.n_samples // piece)))
    for first in tracked(range(0, recording.n_samples, step)):
        data = recording.source.read(first, min(first + step, recording.n_samples), rows)
        seams = [begin - first for begin, _ in recording.pieces(first, first + data.shape[1])[1:]]
        starts = np.union1d(np.arange(0, data.shape[1], piece), np.array(seams, int))
        ranges = np.fmax.reduceat(data, starts, axis=1) - np.fmin.reduceat(data, starts, axis=1)
        columns = np.minimum(
            (first + starts + piece // 2) * len(profile) // recording.n_samples, len(profile) - 1
        )
        np.maximum.at(profile, columns, np.nan_to_num(ranges).mean(axis=0))
    return profile
