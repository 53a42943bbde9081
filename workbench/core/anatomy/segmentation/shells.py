"""The nested surfaces for a BEM.

Each is one radius along each of 2,562 rays from the middle of the brain. Such a surface is closed
and cannot cross itself, and one with the greater radii lies outside the other.
"""

from dataclasses import replace

import numpy as np
import scipy

from workbench.core.anatomy.mesh.distances import MeshIndex, icosphere
from workbench.core.anatomy.segmentation.image import HeadImage
from workbench.core.anatomy.segmentation.isosurface import neighbour_mean
from workbench.core.data import Array, Surface, Volume
from workbench.core.data.geometry import unit
from workbench.core.feedback import warn

LEAST_THICKNESS = 0.002
_USUAL_SKULL = 0.005
_THICKEST_SKULL = 0.014
_WIDEST_FLUID = 0.006
_STEP = 0.0005
_RADII = np.arange(0.01, 0.17, _STEP)
# Heads are longer than wide; rays spread to match give triangles of more even size.
_PROPORTIONS = np.array([0.85, 1.05, 0.9])


class Rays:
    """A fan of rays from one origin, along which radii (n,) in metres describe a surface.

    The columns of `axes` (3, 3) point to the head's right, front and top.
    """

    def __init__(self, origin: Array, axes: Array) -> None:
        self._sphere, self.origin = icosphere(4), origin
        upright = unit(self._sphere.xyz * _PROPORTIONS)
        self.rise = upright[:, 2]
        self.directions = upright @ axes.T
        self._mean = neighbour_mean(self._sphere.triangles)

    def places(self, radii: Array) -> Array:
        """Return the positions (..., n, 3) for radii (..., n)."""
        return self.origin + radii[..., None] * self.directions

    def surface(self, radii: Array) -> Surface:
        return replace(self._sphere, xyz=self.places(radii))

    def outermost(self, volume: Volume, level: float) -> Array:
        """Return where each ray falls below `level` for the last time."""
        above = volume.sample(self.places(_RADII[:, None])) > level
        above[0] = True
        return _RADII[::-1][above[::-1].argmax(axis=0)] + _STEP / 2

    def meeting(self, surface: Surface) -> Array:
        """Return where each ray leaves a `surface` around the origin, by bisection."""
        index, radii = MeshIndex(surface), np.full(len(self.rise), _RADII[-1] / 2)
        for halving in range(2, 11):
            radii -= np.sign(index.nearest(self.places(radii)).distances) * _RADII[-1] / 2**halving
        return radii

    def averaged(self, values: Array, rounds: int) -> Array:
        for _ in range(rounds):
            values = (values + self._mean @ values) / 2
        return values

    def smoothed(self, radii: Array, rounds: int) -> Array:
        """Return the radii smoothed twice over, which puts back what plain averaging shrinks."""
        smooth = self.averaged(radii, rounds)
        return smooth + self.averaged(radii - smooth, rounds)

    def continued(self, radii: Array, guide: Array, unseen: Array) -> Array:
        """Return `radii`, with those that are `unseen` following the shape of `guide`.

        Their distance from it goes smoothly over from that of the rays around them.
        """
        if not unseen.any() or unseen.all():
            return radii
        rows, apart = self._mean.tocsr()[unseen], np.where(unseen, 0, radii - guide)
        among = scipy.sparse.eye_array(unseen.sum()) - rows[:, unseen]
        apart[unseen] = scipy.sparse.linalg.spsolve(among.tocsc(), rows @ apart)
        return guide + apart

    def around(self, radii: Array, inner: Array, gap: float) -> Array:
        """Return `radii`, raised smoothly until the surface keeps `gap` from the `inner` one."""
        radii, within = np.maximum(radii, inner + gap), self.surface(inner)
        index = MeshIndex(within)
        for _ in range(12):
            outward = index.nearest(self.places(radii)).distances
            inward = -MeshIndex(self.surface(radii)).nearest(within.xyz).distances
            short = np.maximum(gap - np.minimum(np.abs(outward), np.abs(inward)), 0)
            if short.max() < 0.1 * gap:
                break
            radii = radii + np.maximum(short, 2 * self.averaged(short, 2))
        return radii

    def slant(self, radii: Array) -> Array:
        """Return the cosine between each ray and the surface's normal."""
        cosines = (self.surface(radii).normals() * self.directions).sum(axis=1)
        return np.maximum(self.averaged(cosines, 2), 0.4)


def outside(rays: Rays, distance: Volume, margin: float) -> Array:
    """Return where the `distance` from a brain is `margin`."""
    nearness = np.maximum(margin + 0.005 - distance.data, 0)
    return rays.outermost(replace(distance, data=nearness), 0.005)


def hollows(rays: Rays, image: HeadImage, outline: Array, cut: Array) -> Array:
    """Return the rays on which the brain's `outline` sinks far below the template's.

    A cavity or a dark lesion does that, and the skull does not follow it. The rays that are `cut`
    by the volume's edge, and their neighbours, do not count.
    """
    height = image.holding(image.prior).sample(rays.places(outline))
    depth = np.where(rays.averaged(cut, 1) > 0, 0, np.median(height) - height)
    # The skull's base differs more between heads than its vault.
    hollow = depth > np.where(rays.rise > -0.3, 0.009, 0.016)
    for _ in range(4):
        hollow = (rays.averaged(hollow, 1) > 0) & (depth > 0.002)
    if hollow.any():
        warn(
            "The brain's outline has a deep hollow, as at a lesion or a cavity. The surfaces were "
            "carried across it; check them there."
        )
    return rays.averaged(hollow, 1) > 0


def wrapping(rays: Rays, tight: Array, rounds: int) -> Array:
    """Return a smooth surface that rests on the crowns of the `tight` one."""
    radii = rays.smoothed(tight, rounds)
    for _ in range(3):
        radii = rays.smoothed(np.maximum(radii, tight - _STEP), rounds)
    return radii


def trimmed(rays: Rays, skin: Array, inner_skull: Array) -> Array:
    """Return the scalp, cut off below the skull so that its triangles are not spent on the neck."""
    floor = (inner_skull * rays.rise).min() - 0.03
    radii = np.minimum(skin, floor / np.minimum(rays.rise, -1e-3))
    # Rays graze the face and the ears, and need more smoothing there.
    fine, coarse = rays.smoothed(radii, 2), rays.smoothed(radii, 10)
    rough = np.clip(rays.averaged(np.abs(radii - coarse), 4) / 0.002, 0, 1)
    return fine + rough * (coarse - fine)


def _vault(room: Array) -> Array:
    """1 where the skin is near, and 0 at the skull's base, where bone cannot be told from air."""
    return np.clip((0.032 - room) / 0.008, 0, 1)


def _profiles(rays: Rays, image: Volume, radii: Array) -> Array:
    """The values at `radii` (depths, n), averaged over neighbouring rays."""
    return rays.averaged(np.minimum(image.sample(rays.places(radii)), 1).T, 2).T


def inner_table(rays: Rays, nearest: Array, scalp: Array, image: Volume) -> Array:
    """Return `nearest`, moved out through the fluid to the darkest layer, the bone."""
    slant = rays.slant(nearest)
    room = (scalp - nearest) * slant
    depths = np.arange(0, _WIDEST_FLUID, _STEP)[:, None]
    values = _profiles(rays, image, nearest + depths / slant)
    values[depths > np.maximum(room - 0.007, 0)] = np.inf
    bone = (values <= values.min(axis=0) + 0.02).argmax(axis=0) * _STEP
    return nearest + rays.averaged(_vault(room) * bone / slant, 16)


def outer_skull(rays: Rays, inner: Array, scalp: Array, image: Volume | None) -> Array:
    """Return where the dark bone ends under the scalp.

    Without an `image`, and at its base, the skull is given a usual thickness.
    """
    slant = rays.slant(inner)
    room = (scalp - inner) * slant
    thickness = np.full(len(inner), _USUAL_SKULL)
    if image is not None:
        depths = np.arange(0, _THICKEST_SKULL + 0.006, _STEP)[:, None]
        values = _profiles(rays, image, inner + depths / slant)
        possible = depths < np.clip(room - 0.004, LEAST_THICKNESS, _THICKEST_SKULL)
        darkest = np.where(possible, values, 1).min(axis=0)
        # The outermost dark layer, since marrow is bright.
        dark = possible & (values <= darkest + 0.35 * (values.max(axis=0) - darkest))
        seen = np.where(dark, depths, 0).max(axis=0)
        thickness += _vault(room) * (seen - thickness)
    thickness = np.minimum(rays.averaged(thickness, 10), room - 1.5 * LEAST_THICKNESS)
    return inner + rays.averaged(np.maximum(thickness, LEAST_THICKNESS) / slant, 2)
