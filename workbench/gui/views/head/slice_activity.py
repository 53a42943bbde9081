"""Source activity on a slice: which source each pixel shows."""

from typing import NamedTuple

import numpy as np
import scipy

from workbench.core.data import Array, SourceSpace
from workbench.gui.views.cortex.colour_scale import ColourScale
from workbench.gui.views.cortex.geometry import spreads_of

_HALF_THICKNESS = 0.0018
_HALF_DIAGONAL = 0.87


class SliceActivity(NamedTuple):
    """`colours` (sources + 1, 4) end in a clear one, for the row -1."""

    sources: SourceSpace
    values: Array
    colours: Array

    @classmethod
    def of(cls, sources: SourceSpace, values: Array, scale: ColourScale) -> "SliceActivity":
        return cls(sources, values, scale.rgba(np.append(values, np.nan)))


def rows_at(sources: SourceSpace, xyz: Array, axis: int) -> Array:
    """The source shown at each of the positions (..., 3) of a slice across `axis`, or -1.

    A lattice fills its cells. A cortex fills the grey matter, and so keeps to its own gyrus.
    """
    points, rows = sources.positions, np.arange(len(sources))
    reach = _HALF_DIAGONAL * sources.spacing
    if sources.vertices and (spreads := spreads_of(sources)):
        points = np.vstack([each.sheet.middle for each in spreads])
        rows = np.concatenate([each.owners for each in spreads])
        reach = max(_HALF_THICKNESS, *(0.9 * each.sheet.graph.data.mean() for each in spreads))
    near = np.abs(points[:, axis] - xyz[..., axis].flat[0]) <= reach
    found = np.full(xyz.shape[:-1], -1)
    if near.any():
        points = points[near]
        low, high = points.min(axis=0) - reach, points.max(axis=0) + reach
        within = ((xyz >= low) & (xyz <= high)).all(axis=-1)
        nearest = scipy.spatial.KDTree(points).query(xyz[within], distance_upper_bound=reach)[1]
        found[within] = np.append(rows[near], -1)[nearest]
    return found
