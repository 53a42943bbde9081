"""Where sources may be, and values at those places."""

from workbench.core.data.anatomy import Anatomy
from workbench.core.record import Array, record


@record("source-space")
class SourceSpace:
    """`positions` (n, 3) in the "mri" frame of `anatomy`, about `spacing` apart.

    On a cortex, `vertices` holds the rising vertex numbers of the left and the right white
    surface, in the order of `positions`; `normals` (n, 3) and `areas` (n,) are those of the patch
    that each source stands for. On a lattice there are none of these.
    """

    anatomy: Anatomy
    positions: Array
    spacing: float
    vertices: tuple[Array, ...] = ()
    normals: Array | None = None
    areas: Array | None = None

    def __len__(self) -> int:
        return len(self.positions)


@record("source-map")
class SourceMap:
    """One of `values` (n,) for each source, in `unit`."""

    sources: SourceSpace
    values: Array
    title: str
    unit: str = ""
