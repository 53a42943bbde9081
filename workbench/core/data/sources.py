"""Where sources may be, what the sensors see of them, and values at those places."""

from dataclasses import replace

import numpy as np

from workbench.core.data.anatomy import Anatomy
from workbench.core.data.geometry import Transform
from workbench.core.data.sensors import Sensors
from workbench.core.data.shapes import check_metres, check_shapes, refuse
from workbench.core.errors import InputError
from workbench.core.record import Array, record

HEMISPHERES = ("lh", "rh")


@record("source-space")
class SourceSpace:
    """The places at which currents are estimated.

    `positions` (n, 3) are in the "mri" frame of `anatomy`, about `spacing` apart.

    On a cortex, `vertices` holds the rising vertex numbers of the left and the right white
    surface, in the order of `positions`; `normals` (n, 3) and `areas` (n,) are those of the patch
    that each source stands for. `patches` gives, for each vertex of each surface, the vertex of
    its patch's source, even if that source was left out since. On a lattice there are none of
    these. A map file gives no surfaces, and an .stc file no positions either: they are NaN.
    `nodes` (n,) are the numbers that a file gave the points of a lattice.
    """

    anatomy: Anatomy
    positions: Array
    spacing: float
    vertices: tuple[Array, ...] = ()
    normals: Array | None = None
    areas: Array | None = None
    patches: tuple[Array, ...] = ()
    nodes: Array | None = None

    def __post_init__(self) -> None:
        each, vectors = "sources", "sources, 3"
        check_shapes(self, positions=vectors, normals=vectors, areas=each, nodes=each)
        check_metres(self, "positions")
        if self.vertices and (count := sum(map(len, self.vertices))) != len(self):
            refuse(self, "vertices", f"has {count} numbers for {len(self)} sources.")

    def __len__(self) -> int:
        return len(self.positions)

    def by_hemisphere(self, values: Array) -> list[Array]:
        """Return a cortex's `values` (n, ...) split into those of the left and of the right."""
        return np.split(values, [len(self.vertices[0])])

    def pick(self, kept: Array) -> "SourceSpace":
        """Return the sources that the mask `kept` (n,) marks."""
        masks = self.by_hemisphere(kept) if self.vertices else []
        return replace(
            self,
            positions=self.positions[kept],
            vertices=tuple(each[mask] for each, mask in zip(self.vertices, masks, strict=True)),
            normals=None if self.normals is None else self.normals[kept],
            areas=None if self.areas is None else self.areas[kept],
            nodes=None if self.nodes is None else self.nodes[kept],
        )


@record("source-map")
class SourceMap:
    """One of `values` (n,) for each source, in `unit`. `notes` say how it was made.

    `trials` were averaged in the data behind it; 0 if that is not known.
    """

    sources: SourceSpace
    values: Array
    title: str
    unit: str = ""
    notes: tuple[str, ...] = ()
    trials: float = 0.0

    def __post_init__(self) -> None:
        check_shapes(self, {"sources": len(self.sources)}, values="sources")


@record("forward")
class Forward:
    """The lead field `gain` (sources, 3, channels) of unit moments along the head frame's axes.

    It is in T, T/m or V per A·m, compensated to `grade`, and neither projected nor referenced.
    It has single precision, unless mne handed it over in double.

    A file of fixed orientation gives (sources, 1, channels), for moments along the
    sources' normals. `channels` are among `sensors`, which hold the head position. `model` names
    the conductor, and `left_out` counts the sources that were outside the inner skull or too near.
    """

    sources: SourceSpace
    sensors: Sensors
    channels: tuple[str, ...]
    gain: Array
    head_to_mri: Transform
    model: str = ""
    grade: int = 0
    left_out: int = 0

    def __post_init__(self) -> None:
        sizes = {"sources": len(self.sources), "channels": len(self.channels)}
        check_shapes(self, sizes, gain="sources, directions, channels")

    @property
    def model_note(self) -> str:
        """The line by which a result names the head model."""
        return f"Head model: {self.model or 'that of the forward file'}"

    @property
    def fixed(self) -> bool:
        """Whether each source has one fixed orientation, and not three."""
        return self.gain.shape[1] == 1

    @property
    def positions(self) -> Array:
        """The sources (n, 3) in the head frame."""
        return self.head_to_mri.inverse().move(self.sources.positions, "mri")

    @property
    def normals(self) -> Array:
        """The sources' normals (n, 3) in the head frame."""
        if self.sources.normals is None:
            raise InputError("Sources on a lattice have no normal. Use free orientations.")
        return self.head_to_mri.inverse().rotate(self.sources.normals, "mri")

    def at_points(self, rows: Array | slice) -> "Forward":
        """Return the model of the sources `rows` alone, in that order, as points on no surface."""
        whole = self.sources
        normals = None if whole.normals is None else whole.normals[rows]
        points = SourceSpace(whole.anatomy, whole.positions[rows], whole.spacing, normals=normals)
        return replace(self, sources=points, gain=self.gain[rows])

    def normal_gain(self) -> Array:
        """Return the lead field (sources, channels) of unit moments along the normals."""
        return self.gain[:, 0] if self.fixed else np.einsum("nk,nkc->nc", self.normals, self.gain)
