"""Parts of a source space."""

from collections.abc import Iterator

import numpy as np

from workbench.core.data.shapes import check_shapes
from workbench.core.data.sources import SourceSpace
from workbench.core.errors import unknown
from workbench.core.record import Array, record


@record("region")
class Region:
    """The sources `rows` (rising), which count with `weights` between 0 and 1."""

    name: str
    rows: Array
    weights: Array

    def __post_init__(self) -> None:
        check_shapes(self, rows="sources", weights="sources")


@record("regions")
class Regions:
    """A set of named regions, all of one source space."""

    sources: SourceSpace
    items: tuple[Region, ...]

    def __iter__(self) -> Iterator[Region]:
        return iter(self.items)

    def __contains__(self, member: object) -> bool:
        return member in self.names or member in self.items

    def __getitem__(self, name: str) -> Region:
        """Return the region of that name."""
        if name not in self.names:
            raise unknown("region", name, self.names)
        return self.items[self.names.index(name)]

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
