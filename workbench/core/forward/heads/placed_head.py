"""An anatomy's surfaces, checked and brought into a measurement's head frame."""

from dataclasses import dataclass, replace

import numpy as np

from workbench.core.anatomy.mesh.distances import (
    MeshIndex,
    check_nested,
    facing_out,
    icosphere,
    intersect,
    is_closed,
)
from workbench.core.data import Anatomy, Array, Coils, Surface, Transform
from workbench.core.data.anatomy import SURFACE_TITLES
from workbench.core.data.layout import focus
from workbench.core.errors import InputError
from workbench.core.feedback import note, tracked, warn
from workbench.core.forward.conductor import check_outside

LAYERS = ("scalp", "outer_skull", "inner_skull")
MOST_TRIANGLES = 8000
_REDUCED_LEVEL = 4
_REDUCTION_ERROR = 0.003
_HEAD_SIZES = (0.06, 0.4)
_OFF_CENTRE = 0.08


@dataclass(frozen=True)
class PlacedHead:
    """An anatomy with its coregistration.

    If it `mends`, a surface that folds through itself is resampled rather than refused.
    """

    anatomy: Anatomy
    head_to_mri: Transform
    mends: bool = False

    def surfaces(self, names: tuple[str, ...], coils: Coils | None = None) -> list[Surface]:
        """Return sound surfaces, outermost first, in the head frame and the helmet of `coils`."""
        if np.linalg.det(self.head_to_mri.matrix) <= 0:
            raise InputError("The transform mirrors the head. Coregister anew.")
        to_head, found = self.head_to_mri.inverse(), {}
        for name in names:
            title = SURFACE_TITLES[name]
            found[title] = _usable(self.anatomy.surface(name).transformed(to_head), title)
            if self.mends and is_closed(found[title]) and intersect(found[title], found[title]):
                found[title] = _reduced(found[title], title)
        check_nested(found)
        surfaces = list(found.values())
        if coils is None:
            return surfaces
        check_outside(coils, surfaces[0], next(iter(found)))
        away = float(np.linalg.norm(surfaces[-1].xyz.mean(axis=0) - focus(coils)))
        if away > _OFF_CENTRE:
            warn(
                f"The skull's middle is {away * 1e3:.0f} mm from the helmet's. "
                "Check the coregistration and the head position."
            )
        return surfaces


def _usable(surface: Surface, title: str) -> Surface:
    used, triangles = np.unique(surface.triangles, return_inverse=True)
    surface = facing_out(Surface(surface.xyz[used], surface.frame, triangles.reshape(-1, 3)))
    size = np.ptp(surface.xyz, axis=0).max()
    if not _HEAD_SIZES[0] < size < _HEAD_SIZES[1]:
        raise InputError(
            f"The {title} surface is {size * 1e3:.4g} mm across, which no head is. "
            "Check its unit: FreeSurfer surfaces are in millimetres, FIF surfaces in metres."
        )
    if len(surface.triangles) > MOST_TRIANGLES and is_closed(surface):
        return _reduced(surface, title)
    if not surface.area_vectors().any(axis=1).all():
        raise InputError(f"The {title} surface has triangles without area. Segment it anew.")
    return surface


def radii_of(index: MeshIndex, middle: Array, directions: Array) -> tuple[Array, Array]:
    """Return how far (n,) from `middle` rays along `directions` (n, 3) meet a roundish surface,
    and its points (n, 3) there."""
    radii = np.full(len(directions), np.linalg.norm(index.surface.xyz - middle, axis=1).max())
    for _ in tracked(range(12)):
        found = index.nearest(middle + radii[:, None] * directions)
        radii -= found.distances
    return radii, found.points


def _reduced(surface: Surface, title: str) -> Surface:
    """Shrink an even mesh onto the surface, along rays towards its middle."""
    index, sphere = MeshIndex(surface), icosphere(_REDUCED_LEVEL)
    middle = index.bounds.mean(axis=0)
    reduced = replace(
        surface, xyz=radii_of(index, middle, sphere.xyz)[1], triangles=sphere.triangles
    )
    sample = surface.xyz[:: max(1, len(surface.xyz) // 5000)]
    error = np.percentile(np.abs(MeshIndex(reduced).nearest(sample).distances), 95)
    counts = len(surface.triangles), len(reduced.triangles)
    if error > _REDUCTION_ERROR:
        raise InputError(
            f"The {title} surface has {counts[0]:,} triangles and is too folded to be reduced. "
            f"Give a smooth one of at most {MOST_TRIANGLES:,}, as the segment step makes."
        )
    note(
        f"The {title} surface was resampled from {counts[0]:,} to {counts[1]:,} triangles; "
        f"95% of it moved by less than {max(error * 1e3, 0.1):.1f} mm."
    )
    return reduced
