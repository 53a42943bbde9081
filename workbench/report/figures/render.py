"""Shaded pictures of surfaces, on the CPU. Lengths are in metres; images start at the bottom."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from workbench.core.data import Array, Surface
from workbench.core.data.geometry import unit
from workbench.core.running.memory import record_cache
from workbench.report.figures import style

FAR = -1.0
_LIGHT = unit(np.array([-0.35, 0.45, 0.82], np.float32))
_GLINT = unit(_LIGHT + np.array([0, 0, 1], np.float32))
_HOLLOW_WIDTH, _HOLLOW_DEPTH = 0.003, 0.003
# The way to the eye, and up, in the "mri" frame.
VIEWS = {
    "From the left": ((-1, 0, 0), (0, 0, 1)),
    "From the right": ((1, 0, 0), (0, 0, 1)),
    "From above": ((0, 0, 1), (0, 1, 0)),
    "From behind": ((0, -1, 0), (0, 0, 1)),
    "From below, nose down": ((0, 0, -1), (0, -1, 0)),
    "From the front": ((0, 1, 0), (0, 0, 1)),
}


@dataclass(frozen=True)
class Viewpoint:
    """A parallel view. The rows of `basis` (3, 3) point right, up and to the eye. The picture
    reaches `half` (2,) across and up from `centre` (3,), in square pixels of size `pitch`."""

    basis: Array
    centre: Array
    half: Array
    pitch: float

    @staticmethod
    def basis_of(view: str) -> Array:
        eye, up = np.array(VIEWS[view], float)
        return np.array([np.cross(up, eye), up, eye])

    @property
    def shape(self) -> tuple[int, int]:
        columns, rows = np.ceil(2 * self.half / self.pitch).astype(int)
        return int(rows), int(columns)

    def seen(self, xyz: Array) -> Array:
        """Return positions (..., 3) as right, up and nearness, from the centre."""
        return (xyz - self.centre) @ self.basis.T

    def show(self, axes: Axes, image: Array) -> None:
        """Show the image on axes in mm from the centre, with the letters of its sides."""
        x, y = np.array(self.shape[::-1]) * self.pitch * 500
        axes.imshow(
            image.clip(0, 1), origin="lower", extent=(-x, x, -y, y), interpolation="bilinear"
        )
        axes.set(xlim=(-x, x), ylim=(-y, y))
        axes.set_axis_off()
        axis = int(np.abs(self.basis[0]).argmax())
        letters = ("LR", "PA", "IS")[axis][:: int(np.sign(self.basis[0, axis]))]
        style.mark_sides(axes, letters, 0.07 * axes.figure.dpi / axes.bbox.width)


class DepthLayer(NamedTuple):
    """The nearness (rows, columns) of what shows, `FAR` where nothing does, and its normal."""

    depth: Array
    normals: Array

    @property
    def covered(self) -> Array:
        return self.depth > FAR


def cameras_in_a_row(
    views: Sequence[str], xyz: Array, width: float, height: float, dpi: float
) -> tuple[list[Viewpoint], float]:
    """Return views of points (n, 3) on one scale, and that scale in inches a metre.

    They are as large as fits in `width` by `height` inches, with room for the letters.
    """
    low, high = xyz.min(axis=0), xyz.max(axis=0)
    bases, letters, foot = [Viewpoint.basis_of(view) for view in views], 0.17, 0.1
    spans = np.array([np.abs(basis[:2]) @ (high - low) for basis in bases])
    scale = min(
        (width - (2 * letters + 0.08) * len(views)) / spans[:, 0].sum(),
        (height - foot) / spans[:, 1].max(),
    )
    halves = [np.array([span[0] / 2 + letters / scale, height / scale / 2]) for span in spans]
    return [
        Viewpoint(basis, (low + high) / 2, half, 1 / (dpi * scale))
        for basis, half in zip(bases, halves, strict=True)
    ], float(scale)


def axes_in_a_row(
    sheet: style.Sheet, cameras: Sequence[Viewpoint], scale: float, width: float, bottom: float
) -> list[Axes]:
    """Return axes for the cameras, spread evenly over the sheet's first `width` inches."""
    sizes = np.array([2 * camera.half * scale for camera in cameras])
    gap = (width - sizes[:, 0].sum()) / len(sizes)
    lefts = np.cumsum(sizes[:, 0] + gap) - sizes[:, 0] - gap / 2
    return [style.axes_at(sheet, x, bottom, *size) for x, size in zip(lefts, sizes, strict=True)]


@record_cache(8)
def _normals(surface: Surface) -> Array:
    areas, corners = np.repeat(surface.area_vectors(), 3, axis=0), surface.triangles.ravel()
    return unit(np.column_stack([np.bincount(corners, a, len(surface.xyz)) for a in areas.T]))


def rasterised(surfaces: Sequence[Surface], camera: Viewpoint) -> DepthLayer:
    from workbench.report.figures.render_kernels import rasterise

    depth = np.full(camera.shape, FAR, np.float32)
    normals = np.zeros((*camera.shape, 3), np.float32)
    for surface in surfaces:
        xyz = camera.seen(np.asarray(surface.xyz, float))
        xyz[:, :2] = xyz[:, :2] / camera.pitch + (np.array(camera.shape[::-1]) - 1) / 2
        triangles = np.array(surface.triangles, np.int64, order="C")
        rasterise(xyz, triangles, _normals(surface) @ camera.basis.T, depth, normals)
    return DepthLayer(depth, normals)


def shaded(layer: DepthLayer, colour: str, camera: Viewpoint, hollows: bool = False) -> Array:
    """Return colours (rows, columns, 3), white where there is nothing.

    With `hollows`, what lies deeper than its surroundings is darker, which brings out the sulci.
    """
    covered = layer.covered
    normals = unit(layer.normals[covered])
    normals *= np.where(normals[:, 2:] < 0, np.float32(-1), np.float32(1))
    light = 0.3 + 0.5 * (normals @ _LIGHT).clip(0) + 0.24 * normals[:, 2]
    if hollows:
        width = _HOLLOW_WIDTH / camera.pitch
        total, weight = (
            _blurred(each.astype(np.float32), width)[covered]
            for each in (layer.depth * covered, covered)
        )
        sunk = (total / weight - layer.depth[covered]) / _HOLLOW_DEPTH
        light *= 1 - 0.5 * np.tanh(sunk.clip(0))
    glint = 0.1 * (normals @ _GLINT).clip(0) ** 30
    image = np.ones((*covered.shape, 3), np.float32)
    image[covered] = light[:, None] * np.array(to_rgb(colour), np.float32) + glint[:, None]
    return image


def _blurred(image: Array, width: float) -> Array:
    """Nearly a Gaussian, at a cost that does not grow with its `width` in pixels."""
    size = 2 * round(1.2 * width) + 1
    return scipy.ndimage.uniform_filter(scipy.ndimage.uniform_filter(image, size), size)
