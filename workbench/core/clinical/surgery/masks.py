"""A lesion's voxels: grown from a point, or taken from a mask that was drawn elsewhere."""

from dataclasses import replace

import numpy as np
import scipy

from workbench.core.anatomy.registration.to_template import blurred
from workbench.core.clinical.surgery.lesion import box_around, part_of
from workbench.core.clinical.surgery.rings import ring_lesion
from workbench.core.data import Array, Volume
from workbench.core.errors import InputError, listing
from workbench.core.feedback import tracked, warn

_SEED_RADIUS = 0.002
_TOLERANCES = np.geomspace(0.03, 0.6, 18).tolist()
_MOST_LABELS = 32


def _region(similar: Array, seed: Array) -> Array:
    """The part of `similar` that holds most of `seed`, without thin bridges and without holes."""
    labels, _ = scipy.ndimage.label(scipy.ndimage.binary_erosion(similar))
    votes = np.bincount(labels[seed], minlength=2)[1:]
    if not votes.any():
        return np.zeros_like(similar)
    region = labels == 1 + votes.argmax()
    box = _around(region)
    core = scipy.ndimage.binary_dilation(region[box], np.ones((3, 3, 3), bool))
    region[box] = scipy.ndimage.binary_fill_holes(core & similar[box])
    return region


def _around(region: Array) -> tuple[slice, ...]:
    """The box of a region that is not empty, with two voxels to spare."""
    [sides] = scipy.ndimage.find_objects(region.view(np.uint8))
    return tuple(slice(max(side.start - 2, 0), side.stop + 2) for side in sides)


def grown_mask(
    image: Volume, point: Array, tolerance: float | None, reach: float
) -> tuple[Volume, float | None]:
    """The voxels within `reach` that are joined to `point` (3,) and about as bright as it.

    `tolerance` is a share of the median brightness of the head. If it is None, the one is taken
    whose outline follows the steepest edges. The tolerance that was used is returned too.
    That is None for a lesion that enhances in a ring, which is then taken whole. Without a
    tolerance, a point that no edge encloses is refused.
    """
    indices = image.indices(point)
    if (indices < 0).any() or (indices > np.array(image.data.shape) - 1).any():
        raise InputError("The point lies outside the image. Give one inside the lesion.")
    sample = image.data[::3, ::3, ::3].astype(np.float32)
    darkest = np.percentile(sample, 2)
    usual = np.median(sample[sample >= sample.mean()]) - darkest
    if not usual > 0:
        raise InputError("The image is blank. Give one that shows the lesion.")

    def cut_out(middle: Array) -> tuple[Volume, Array]:
        """The smoothed image around `middle`, 0 in air, and each voxel's distance from there."""
        margin = reach + 2 * image.voxel_size.max()
        part = part_of(image, box_around(image, middle + np.array([[-margin], [margin]])))
        xyz = part.positions(np.moveaxis(np.indices(part.data.shape), 0, -1))
        scaled = replace(part, data=((part.data - darkest) / usual).astype(np.float32))
        return blurred(scaled, 0.0006), np.linalg.norm(xyz - middle, axis=-1)

    near, distance = cut_out(point)
    values, last = near.data, reach - near.voxel_size.max()
    seed, rim = distance <= max(_SEED_RADIUS, distance.min()), distance > last
    if tolerance is None and (ring := ring_lesion(near, seed, rim)) is not None:
        # Once more from its middle, so that it hardly matters which of its parts was clicked.
        again, distance = cut_out(near.positions(np.argwhere(ring).mean(axis=0)))
        whole = ring_lesion(again, distance <= _SEED_RADIUS + distance.min(), distance > last)
        if whole is not None and whole.sum() > ring.sum() / 2:
            return replace(again, data=whole), None
        return replace(near, data=ring), None
    difference = np.where(distance <= reach, np.abs(values - np.median(values[seed])), np.inf)
    slope = np.linalg.norm(np.gradient(values, *near.voxel_size), axis=0)

    def steepness(share: float) -> float:
        region = _region(difference <= share, seed)
        if not region.any():
            return 0.0
        part = region[box := _around(region)]
        outline = scipy.ndimage.binary_dilation(part) & ~scipy.ndimage.binary_erosion(part)
        # Any region that ends by itself is better than one that has leaked.
        return float(slope[box][outline].mean()) * (1e-3 if region[rim].any() else 1)

    is_automatic = tolerance is None
    if tolerance is None:
        tolerance = float(
            _TOLERANCES[np.argmax([steepness(each) for each in tracked(_TOLERANCES)])]
        )
    region = _region(difference <= tolerance, seed)
    if not region.any():
        raise InputError(
            "Nothing of even brightness surrounds the point. Choose one nearer the lesion's "
            "middle, or raise the tolerance."
        )
    if region[rim].any():
        if is_automatic:
            raise InputError(
                f"No edge encloses this point within {reach * 1e3:g} mm, so it may lie in healthy "
                "tissue. Choose one inside the lesion, give a tolerance, or import a drawn mask."
            )
        warn(
            f"The lesion was cut off {reach * 1e3:g} mm from the point, and may have leaked into "
            "other tissue. Check its outline; lower the tolerance or raise the reach."
        )
    return replace(near, data=region), tolerance


def marked(mask: Volume, value: int | None) -> Volume:
    """The voxels of a drawn `mask` that have `value`; by default, all that are marked.

    A map of probabilities is cut at one half.
    """
    data = mask.data
    values = np.unique(data[data > 0])
    if not len(values):
        raise InputError("The mask is empty: no voxel is above 0. Give one that marks the lesion.")
    if value is not None:
        chosen = data == value
        if not chosen.any():
            known = listing([f"{each:g}" for each in values], 8)
            raise InputError(f"No voxel of the mask is {value}. Give one of its values: {known}.")
    elif values[-1] <= 1:
        chosen = data >= 0.5
        if not chosen.any():
            raise InputError("No probability in the mask reaches 0.5. Give a mask of 0 and 1.")
    elif len(values) > _MOST_LABELS:
        raise InputError(
            f"The mask has {len(values)} different values, as an image or an atlas has. Give a "
            "mask, or the value that marks the lesion."
        )
    else:
        chosen = data > 0
        if len(values) > 1:
            warn(f"The mask's {len(values)} labels were joined. Give a value to take just one.")
    if chosen.mean() > 0.9:
        warn("Nearly every voxel of the mask is marked. Check that it is not inverted.")
    return replace(mask, data=chosen)
