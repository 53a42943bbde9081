"""A grid over the flattened helmet or cap, for maps of one value for each channel."""

import numpy as np
import scipy

from workbench.core.data.cap import Cap
from workbench.core.data.layout import Flattening, placed
from workbench.core.data.sensors import Sensors
from workbench.core.record import Array

_GRID = 96


class ChannelGrid:
    """The flat `places` of all channels, a rounded `outline`, and a `grid` (y, x, 2) over it."""

    def __init__(self, sensors: Sensors, is_eeg: bool) -> None:
        self.sensors, self.is_eeg, self.known = sensors, is_eeg, placed(sensors)
        self.places = np.zeros((len(sensors), 2))
        if is_eeg:
            cap = Cap(sensors)
            self.known, self.places[cap.rows] = cap.rows, cap.places
        elif len(self.known):
            self.places = Flattening(sensors)(sensors.coils.centres)
        sites = np.unique(self.places[self.known].round(2), axis=0)
        self.is_drawable = len(sites) > 3
        if not self.is_drawable:
            return
        self.spacing = float(np.median(scipy.spatial.KDTree(sites).query(sites, 2)[0][:, 1]))
        turns = np.linspace(0, 2 * np.pi, 48)
        rim = (sites[:, None] + self.spacing / 2 * np.c_[np.cos(turns), np.sin(turns)]).reshape(
            -1, 2
        )
        corners = scipy.spatial.ConvexHull(rim).vertices
        self.outline = rim[np.r_[corners, corners[0]]]
        self.low, self.high = self.outline.min(axis=0), self.outline.max(axis=0)
        x, y = (self.low + np.outer((np.arange(_GRID) + 0.5) / _GRID, self.high - self.low)).T
        self.grid = np.stack(np.meshgrid(x, y[::-1]), axis=-1)

    def spread(self, places: Array, values: Array) -> tuple[Array, Array]:
        """Return the `values` (n,) at flat `places` (n, 2) on the grid, and its cover; both (y, x).

        A weighted mean of the near sites cannot overshoot. The cover falls to 0 where none is near.
        """
        gaps = scipy.spatial.distance.cdist(self.grid.reshape(-1, 2), places) / self.spacing
        weights = (gaps**2 + 0.25) ** -3
        cover = ((1.7 - gaps.min(axis=1)) / 0.4).clip(0, 1)
        mean = weights @ values / weights.sum(axis=1)
        return mean.reshape(_GRID, _GRID), cover.reshape(_GRID, _GRID)
