"""Parts of a source space."""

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
