"""Which parcel each source is in, for drawing the borders between parcels."""

import numpy as np
import scipy

from workbench.core.data import Array, Regions, SourceSpace
from workbench.core.imaging.estimates.geometry import has_positions
from workbench.core.imaging.regions.labels import source_labels
from workbench.core.running.memory import record_cache

_LEAST_ALIKE = 0.6


def parcel_numbers(regions: Regions) -> Array:
    """Return the place in `regions` of each source's region (sources,), or -1 outside them all.

    A source is in the region in which it weighs most, if it weighs a half or more there.
    """
    numbers, best = np.full(len(regions.sources), -1), np.zeros(len(regions.sources))
    for number, region in enumerate(regions.items):
        wins = (region.weights >= 0.5) & (region.weights > best[region.rows])
        numbers[region.rows[wins]], best[region.rows[wins]] = number, region.weights[wins]
    return numbers


def parcels_in(sources: SourceSpace, values: Array) -> Array | None:
    """Return each source's parcel (sources,) if `values` (sources,) have one value per parcel.

    Any other map gives None. Most sources of such a map have exactly their nearest neighbour's
    value. Parcels of equal values are told apart where the map follows the anatomy's parcellation.
    """
    values = np.nan_to_num(values)
    if len(sources) < 2 or not has_positions(sources) or not (shown := values != 0).any():
        return None
    if (values == values[_nearest(sources)])[shown].mean() < _LEAST_ALIKE:
        return None
    numbers, atlas = np.unique(values, return_inverse=True)[1], _atlas_numbers(sources)
    pairs = np.unique(atlas * (numbers.max() + 1) + numbers)
    if len(pairs) == atlas.max() + 1 and numbers.any():
        return atlas
    return numbers if numbers.any() else None


@record_cache(4)
def _nearest(sources: SourceSpace) -> Array:
    return scipy.spatial.KDTree(sources.positions).query(sources.positions, 2)[1][:, 1]


@record_cache(4)
def _atlas_numbers(sources: SourceSpace) -> Array:
    return np.unique(source_labels(sources).astype(str), return_inverse=True)[1]
