"""Heartbeats that pass for a deep dipole, told from spikes by their unceasing pulse."""

import numpy as np

from workbench.core.clinical.spikes.detection.candidates import Candidate
from workbench.core.data import Array
from workbench.core.data.geometry import unit

_INTERVALS = (0.33, 1.6)  # Any within these count, since a pulse may be irregular.
_OF_INTERVALS, _OF_THE_TIME = 0.75, 0.5
_ALIKE = 0.7
_FEWEST, _MOST_TRIED = 8, 60
_DEEP, _LOW = 0.6, -0.45  # A share of the lattice's radius, and the sine of a latitude.


def steady_beats(found: list[Candidate], white: Array, nodes: Array, seconds: float) -> Array:
    """The times (s) of those among `found` that share a deep or low source and keep a pulse
    through most of the `seconds` searched. `white` (m, channels) whitens their fields."""
    best = np.zeros(0)
    if len(found) < _FEWEST:
        return best
    times, places = np.array([c.time for c in found]), nodes[[c.node for c in found]]
    fields = unit(np.array([c.field for c in found]) @ white.T)
    remote = (np.linalg.norm(places, axis=1) < _DEEP) | (unit(places)[:, 2] < _LOW)
    for seed in fields[remote][:_MOST_TRIED]:
        group = fields @ seed > _ALIKE
        if group.sum() < max(_FEWEST, len(best)) or remote[group].mean() < 0.5:
            continue
        intervals = np.diff(times[group])
        paced = (intervals > _INTERVALS[0]) & (intervals < _INTERVALS[1])
        if paced.mean() > _OF_INTERVALS and intervals[paced].sum() > _OF_THE_TIME * seconds:
            best = times[group]
    return best
