"""Simulated MRIs of the demo's patient: the template's brain in a drawn skull and scalp."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy

from workbench.core.anatomy.registration.rigid import rigid_motion
from workbench.core.anatomy.registration.to_template import brain_distance, coarsened, moved
from workbench.core.anatomy.segmentation.image import resampled
from workbench.core.clinical.surgery.lesion import surface_distance
from workbench.core.data import Array, Surface, Volume
from workbench.core.data.geometry import unit
from workbench.core.feedback import progress
from workbench.io.anatomy.simulated_head import template_to_head
from workbench.io.anatomy.structures import write_volume
from workbench.io.anatomy.template import template
from workbench.io.anatomy.volumes import surface_frame

LESION_RADIUS = 0.011
ANGIOGRAM_POSE = rigid_motion(np.r_[np.radians([9, -4, 6]), 0.007, -0.012, 0.015])
"""From the T1's scanner frame to the angiogram's."""

_SEED = 1993
_SPACING = 0.0012
_BOX = np.array([[-0.098, -0.126, -0.110], [0.098, 0.110, 0.118]])
_MIDDLE = np.array([0.0, -0.018, 0.008])
# Brightness, as a share of white matter's.
_FLUID, _BONE, _MUSCLE, _FAT, _LESION = 0.2, 0.08, 0.55, 1.05, 1.3
# Each vein's radius in mm, and its course as (degrees forward, degrees up) seen from the middle.
_VEINS = (
    (1.7, [(42, -12), (22, 0), (2, 10), (-22, 20), (-38, 30)]),
    (1.6, [(8, 8), (4, 30), (-8, 50), (-22, 70), (-40, 89)]),
    (1.3, [(26, -2), (32, 22), (38, 44), (50, 66), (80, 78)]),
    (1.3, [(-38, 30), (-48, 44), (-66, 56), (-89, 62)]),
    (1.2, [(48, 10), (58, 28), (72, 42), (89, 50)]),
    (1.5, [(2, 10), (-12, -6), (-30, -16), (-55, -20), (-89, -12)]),
)


class SimulatedMri(NamedTuple):
    """The two files; the `lesion`'s centre in mm, in the T1's "mri" frame, as `grow_lesion` takes
    it; and the true `head_to_scanner` (4, 4) of the T1."""

    t1: Path
    angiogram: Path
    lesion: tuple[float, float, float]
    head_to_scanner: Array


def write_mri(folder: Path, lesion_centre: tuple[float, float, float]) -> SimulatedMri:
    """Write a T1 with an enhancing lesion at `lesion_centre` (mm, head frame), and an angiogram."""
    random, to_head = np.random.default_rng(_SEED), template_to_head()
    head_to_scanner = np.eye(4)
    head_to_scanner[:3] = (
        scipy.linalg.polar(to_head[:3, :3])[0].T @ np.c_[np.eye(3), -to_head[:3, 3]]
    )
    from_template = head_to_scanner @ to_head
    centre = moved(head_to_scanner, np.array(lesion_centre) / 1e3)
    head, outside_brain = _head(from_template)
    _paint(head, centre[None], LESION_RADIUS, _LESION)
    progress(0.6)
    # Static tissue is dim and flat in an angiogram, and the head lies otherwise.
    flat = np.interp(head.data, [0, 0.2, 0.7, 1.0, 1.3], [0, 0.22, 0.36, 0.33, 0.42])
    affine = head.affine @ np.diag([1, 1, 1.1, 1])
    affine[:3, 3] += ANGIOGRAM_POSE[:3, 3]
    lying = Volume(flat.astype(np.float32), ANGIOGRAM_POSE @ head.affine, "scanner")
    angiogram = Volume(resampled(lying, affine, head.data.shape, 0.0), affine, "scanner")
    for radius, course in _vessels(outside_brain, random):
        _paint(angiogram, moved(ANGIOGRAM_POSE, course), radius, 1.2)
    progress(0.8)
    folder.mkdir(parents=True, exist_ok=True)
    paths = folder / "simulated_T1.nii", folder / "simulated_angiogram.nii"
    for volume, path in zip((head, angiogram), paths, strict=True):
        noise = 0.015 * random.standard_normal(volume.data.shape, np.float32)
        data = (170 * np.abs(volume.data + noise)).clip(0, 255).round().astype(np.uint8)
        write_volume(Volume(data, volume.affine, "scanner"), path, "Simulated")
    x, y, z = (surface_frame(head).inverse().move(centre, "scanner") * 1e3).round(1).tolist()
    return SimulatedMri(*paths, (x, y, z), head_to_scanner)


def _head(from_template: Array) -> tuple[Volume, Volume]:
    """The head without noise, and how far outside the brain each voxel is."""
    anatomy = template()
    assert anatomy.t1
    affine = np.diag([_SPACING] * 3 + [1.0])
    affine[:3, 3] = _BOX[0]
    shape = tuple((np.ptp(_BOX, axis=0) / _SPACING).astype(int))
    in_template = np.linalg.solve(from_template, affine)
    brain = resampled(anatomy.t1, in_template, shape, 0.0).astype(np.float32)
    brain /= np.percentile(brain[brain > 0], 90)
    outside = resampled(brain_distance(coarsened(anatomy.t1, 0.002)), in_template, shape, 0.1)
    outside = scipy.ndimage.gaussian_filter(np.minimum(outside, 0.02), 1.5)
    progress(0.3)
    skin = Surface(moved(from_template, anatomy.skin().xyz), "scanner", anatomy.skin().triangles)
    depth = -resampled(surface_distance(skin, 0.004), affine, shape, 0.1)
    layers = np.interp(outside, [0.003, 0.004, 0.0075, 0.0085], [_FLUID, _BONE, _BONE, _MUSCLE])
    fat = np.clip((0.005 - depth) / _SPACING, 0, 1)
    tissue = (layers + fat * (_FAT - layers)) * np.clip(depth / _SPACING + 0.5, 0, 1)
    data = np.where(outside < 0.002, np.maximum(brain, _FLUID), tissue).astype(np.float32)
    return Volume(data, affine, "scanner"), Volume(outside, affine, "scanner")


def _vessels(outside_brain: Volume, random: np.random.Generator) -> list[tuple[float, Array]]:
    """The sagittal sinus and the veins of both sides: a radius and a course (n, 3) each."""
    along, radii = np.linspace(0, 1, 400), np.arange(0.11, 0.03, -0.0005)
    arch = np.radians(20 + 172 * along)
    vessels = [(0.0024, np.column_stack([0 * arch, np.cos(arch), np.sin(arch)]))]
    for side in (-1, 1):
        for radius, knots in _VEINS:
            course = scipy.interpolate.CubicSpline(np.linspace(0, 1, len(knots)), knots)(along)
            bends = (
                np.sin(along[:, None] * random.uniform(12, 24, 2)) * np.sin(np.pi * along)[:, None]
            )
            forward, up = np.radians(course + 2.2 * bends).T
            across = np.cos(up) * [side * np.cos(forward), np.sin(forward)]
            vessels.append((radius / 1e3, np.column_stack([*across, np.sin(up)])))
    placed = []
    for radius, directions in vessels:
        rays = _MIDDLE + unit(directions)[:, None] * radii[:, None]
        reach = radii[np.argmax(outside_brain.sample(rays) < 0, axis=1)]
        reach = scipy.ndimage.gaussian_filter1d(scipy.ndimage.maximum_filter1d(reach, 25), 12)
        placed.append((radius, _MIDDLE + unit(directions) * reach[:, None]))
    return placed


def _paint(volume: Volume, centres: Array, radius: float, value: float) -> None:
    """Give `value` to all that is within `radius` of `centres` (n, 3), with partial voxels."""
    reach = int(radius / _SPACING) + 2
    offsets = np.indices((2 * reach + 1,) * 3).reshape(3, -1).T - reach
    near = (volume.indices(centres[::2]).round().astype(int)[:, None] + offsets).reshape(-1, 3)
    flat = np.unique(np.ravel_multi_index(near.T, volume.data.shape, mode="clip"))
    at = np.unravel_index(flat, volume.data.shape)
    distance = scipy.spatial.KDTree(centres).query(volume.positions(np.column_stack(at)))[0]
    volume.data[at] += np.clip((radius - distance) / _SPACING + 0.5, 0, 1) * (
        value - volume.data[at]
    )
