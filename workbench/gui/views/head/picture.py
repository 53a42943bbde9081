"""What the slices and the 3D view show of a head. All is in the "mri" frame, in metres."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from PySide6.QtGui import QColor

from workbench.core.anatomy.appearance import STRUCTURES, unsure_vertices
from workbench.core.data import Anatomy, Array, SourceMap, Structure, Surface, Volume
from workbench.core.running.memory import record_cache
from workbench.gui.views.colours import range_key
from workbench.gui.views.export.figure import Key

OUTLINES = {
    "scalp": "#f2b880",
    "outer_skull": "#ffe14d",
    "inner_skull": "#ff5c5c",
    "brain": "#4dc3ff",
    "envelope": "#c8a2ff",
}
CORTEX = {"white": "#c8a2ff", "pial": "#4dc3ff", "unsure": "#ff4fa3"}
_SQUARE = 0.03
_DOWN_TO_THE_CHIN = 0.215
_ANY_HEAD = np.array([[-0.1, -0.12, -0.09], [0.1, 0.11, 0.13]])


class Marker(NamedTuple):
    """A named point. A dipole also has a `direction`, and a 95% `spread` (3, 3): the ellipsoid
    of the points `position + spread @ v` for unit vectors v. Markers of a trail are joined
    in order, and show on every slice. So do those of a scatter, which are never joined."""

    position: Array
    colour: QColor
    text: str = ""
    direction: Array | None = None
    spread: Array | None = None
    is_trail: bool = False
    is_scatter: bool = False
    shape: str = "circle"


class SecondImage(NamedTuple):
    """A second `image` to show in place of the T1: everywhere, or in every other square.

    With a `share` from 0 to 1, it is blended in green with the T1 instead.
    """

    image: Volume
    in_squares: bool
    share: float | None = None

    @property
    def headroom(self) -> float:
        """Its white level as a multiple of the usual, so that vessels outshine any tissue."""
        has_tissue = self.image.data[::6, ::6, ::6].mean() > 0.03 * white_level(self.image)
        return 1.4 if has_tissue else 0.5

    def covers(self, xyz: Array) -> Array:
        """Where (...) it shows, among positions (..., 3)."""
        return (xyz // _SQUARE).sum(axis=-1) % 2 < (1 if self.in_squares else 2)


@dataclass(frozen=True, eq=False)
class HeadPicture:
    """`dots` (n, 3) are small points with `dot_colours` (n, 4) of RGBA bytes."""

    anatomy: Anatomy
    outlines: dict[str, Surface] = field(default_factory=dict)
    markers: tuple[Marker, ...] = ()
    dots: Array = field(default_factory=lambda: np.zeros((0, 3)))
    dot_colours: Array = field(default_factory=lambda: np.zeros((0, 4), np.uint8))
    helmet: Surface | None = None
    overlay: SourceMap | None = None
    structures: tuple[Structure, ...] = ()
    comparison: SecondImage | None = None
    outlines_cortex: bool = False

    @cached_property
    def unsure(self) -> list[Array]:
        """For each hemisphere, which of its vertices (n,) cannot be trusted."""
        return unsure_vertices(self.anatomy, self.structures)

    @cached_property
    def _cortex_parts(self) -> list[tuple[str, Surface]]:
        parts = []
        for side, unsure in zip(self.anatomy.cortex, self.unsure, strict=True):
            triangles = side.white.triangles
            doubtful = unsure[triangles].any(axis=1)
            sure, others = np.asfortranarray(triangles[~doubtful]), triangles[doubtful]
            for name, xyz in (("white", side.white.xyz), ("pial", side.pial)):
                if xyz is not None:
                    parts.append((CORTEX[name], Surface(xyz, "mri", sure)))
                    parts.append((CORTEX["unsure"], Surface(xyz, "mri", others)))
        return parts

    @cached_property
    def bounds(self) -> Array:
        """A box (2, 3) around the head."""
        anatomy = self.anatomy
        surfaces = [*anatomy.surfaces.values(), *(side.white for side in anatomy.cortex)]
        if anatomy.t1 and "scalp" not in anatomy.surfaces:
            return anatomy.t1.bounds
        if not surfaces:  # A forward model from a file brings no anatomy.
            return _ANY_HEAD
        xyz = np.vstack([each.xyz for each in surfaces])
        low, high = xyz.min(axis=0) - 0.012, xyz.max(axis=0) + 0.012
        low[2] = max(low[2], high[2] - _DOWN_TO_THE_CHIN)
        return np.array([low, high])

    def contours(self) -> list[tuple[str, Surface]]:
        """The surfaces that a slice outlines, each with its colour."""
        found = [(OUTLINES[name], each) for name, each in self.outlines.items()]
        found += self._cortex_parts if self.outlines_cortex else []
        return found + [(STRUCTURES[each.kind], each.surface) for each in self.on_slices]

    @property
    def on_slices(self) -> list[Structure]:
        """The structures to draw. Vessels would hide their own image where that is blended in."""
        is_blended = self.comparison and self.comparison.share is not None
        return [each for each in self.structures if not (is_blended and each.kind == "vessels")]

    @property
    def has_dipoles(self) -> bool:
        return any(marker.direction is not None for marker in self.markers)

    @cached_property
    def overlay_top(self) -> float:
        return float(np.nanmax(self.overlay.values)) or 1.0 if self.overlay else 1.0

    def key(self) -> Key | None:
        """Return the overlay's colour bar, for a figure."""
        shown = self.overlay
        return range_key(shown.title, 0, self.overlay_top, shown.unit) if shown else None

    def overlay_at(self, xyz: Array) -> Array:
        """The nearest source's value at positions (..., 3), from 0 to 1; NaN far from any."""
        assert self.overlay
        sources = self.overlay.sources
        reach = sources.spacing * (0.9 if sources.vertices else 0.87)
        nearest = _source_tree(self.overlay).query(xyz, distance_upper_bound=reach)[1]
        return np.append(self.overlay.values / self.overlay_top, np.nan)[nearest]


@record_cache(2)
def _source_tree(overlay: SourceMap) -> "scipy.spatial.KDTree":
    return scipy.spatial.KDTree(overlay.sources.positions)


@record_cache(4)
def white_level(volume: Volume) -> float:
    """The value that is shown as white by default."""
    sample = volume.data[::3, ::3, ::3]
    tissue = sample[sample > sample.mean()]
    return 1.1 * float(np.percentile(tissue, 98)) if tissue.size else 1.0


def grey(volume: Volume, xyz: Array, level: float, window: float) -> Array:
    """Bytes for positions (..., 3). `level` and `window` are shares of the white level."""
    values = volume.sample(xyz) / (white_level(volume) or 1.0)
    return (((values - level) / window + 0.5).clip(0, 1) * 255).astype(np.uint8)
