"""Parts of a source space."""

import numpy as np

from workbench.core.data.sources import SourceSpace
from workbench.core.record import Array, record


@record("region")
class Region:
    """The sources `rows` (rising), which count with `weights` between 0 and 1."""

    name: str
    rows: Array
    weights: Array


@record("regions")
class Regions:
    """A set of named regions, all of one source space."""

    sources: SourceSpace
    items: tuple[Region, ...]

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the regions."""
        return tuple(region.name for region in self.items)

    def painted(self, values: Array) -> Array:
        """Return for each source (sources,) the one of `values` (regions,) of its region, or 0.

        A source in several regions takes that in which it weighs most.
        """
        found, largest = np.zeros((2, len(self.sources)))
        for region, value in zip(self.items, values, strict=True):
            found[region.rows[region.weights > largest[region.rows]]] = value
            largest[region.rows] = np.maximum(largest[region.rows], region.weights)
        return found
