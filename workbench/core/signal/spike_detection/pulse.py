"""Heartbeats that pass for a deep dipole, told from spikes by their steady rate."""

import numpy as np

from workbench.core.data import Array
from workbench.core.data.geometry import unit
from workbench.core.signal.spike_detection.candidates import Candidate

_INTERVALS = (0.33, 1.5)
_ALIKE = 0.7
_FEWEST, _MOST_TRIED = 8, 60
_DEEP, _LOW = 0.6, -0.45  # In units of the lattice's radius.


def steady_beats(found: list[Candidate], white: Array, nodes: Array, seconds: float) -> Array:
    """The times (s) of those among `found` that share a deep or low source and keep a pulse
    through most of the `seconds` searched. `white` (m, channels) whitens their fields."""
    best = np.zeros(0)
    if len(found) < _FEWEST:
        return best
    times, places = np.array([c.time for c in found]), nodes[[c.node for c in found]]
    fields = unit(np.array([c.field for c in found]) @ white.T)
    remote = (np.linalg.norm(places, axis=1) < _DEEP) | (places[:, 2] < _LOW)
    for seed in fields[remote][:_MOST_TRIED]:
        group = fields @ seed > _ALIKE
        if group.sum() < max(_FEWEST, len(best)) or remote[group].mean() < 0.5:
            continue
        intervals = np.diff(times[group])
        usual = np.median(intervals)
        steady = np.abs(intervals / usual - 1) < 0.2
        lasting = steady.sum() * usual > 0.3 * seconds
        if _INTERVALS[0] < usual < _INTERVALS[1] and steady.mean() > 0.5 and lasting:
            best = times[group]
    return best
