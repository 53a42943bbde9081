"""Fixed dipoles with their waveforms in FIF, as Xfit and mne save them."""

from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.data import DipoleModel, Dipoles
from workbench.core.data.geometry import unit
from workbench.core.errors import FileError

_WAVEFORM, _GOODNESS = 1000, 1001
_UNSTATED_FRAME, _HEAD_FRAME = 0, 4
_FARTHEST = 1.0  # Metres.


def read_fif(path: Path) -> DipoleModel:
    """Read a dipole model with its waveforms from Xfit's FIF file.

    Each dipole is a channel, whose place holds its position and direction.
    """
    import mne

    stored = mne.read_evokeds(path, proj=False, allow_maxshield="yes", verbose="error")
    if len(stored) != 1:
        raise FileError(f"{path} holds {len(stored)} sets of dipole waveforms. Save each apart.")
    return model_of(stored[0], path)


def model_of(stored: Any, path: Path | str) -> DipoleModel:
    """Return mne's waveforms of fixed dipoles as a model. Messages call them `path`."""
    channels, data, times = stored.info["chs"], stored.data, np.array(stored.times, float)
    kinds = np.array([channel["kind"] for channel in channels])
    rows = np.flatnonzero(kinds == _WAVEFORM)
    if any(channels[row]["coord_frame"] not in (_UNSTATED_FRAME, _HEAD_FRAME) for row in rows):
        raise FileError(f"The dipoles of {path} are not in the head frame.")
    places = np.array([channels[row]["loc"][:6] for row in rows], float).reshape(-1, 2, 3)
    positions, directions = places[:, 0], unit(places[:, 1])
    if not (len(rows) and (abs(positions) < _FARTHEST).all() and directions.any(axis=1).all()):
        raise FileError(f"{path} holds dipole waveforms without their positions and directions.")
    waveforms = np.array(data[rows], float)
    goodness = np.array(next(iter(data[kinds == _GOODNESS]), np.full(len(times), np.nan)), float)
    if (goodness > 1).any():  # Xfit saves a share, and mne per cent.
        goodness /= 100
    peaks = np.abs(waveforms).argmax(axis=1)
    # As in a model fitted here, each dipole points the way that it does at its peak.
    strengths = waveforms[np.arange(len(rows)), peaks, None]
    dipoles = Dipoles.of(
        times[peaks],
        positions,
        strengths * directions,
        goodness=goodness[peaks],
        index=np.arange(len(rows)),
    )
    waveforms *= np.where(strengths < 0, -1, 1)
    unknown = np.full(len(rows), np.nan)
    return DipoleModel(dipoles, np.ones(len(rows), bool), times, waveforms, unknown, goodness)
