"""A lesion's voxels: grown from a point, or taken from a mask that was drawn elsewhere."""

from dataclasses import replace

import numpy as np
import scipy

from workbench.core.anatomy.registration.to_template import blurred
from workbench.core.clinical.surgery.lesion import box_around, part_of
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
    core = labels == 1 + votes.argmax()
    region = scipy.ndimage.binary_dilation(core, np.ones((3, 3, 3), bool)) & similar
    return scipy.ndimage.binary_fill_holes(region)


def grown_mask(
    image: Volume, point: Array, tolerance: float | None, reach: float
) -> tuple[Volume, float]:
    """The voxels within `reach` that are joined to `point` (3,) and about as bright as it.

    `tolerance` is a share of the median brightness of the head. If it is None, the one is taken
    whose outline follows the steepest edges. The tolerance that was used is returned too.
    """
    indices = image.indices(point)
    if (indices < 0).any() or (indices > np.array(image.data.shape) - 1).any():
        raise InputError("The point lies outside the image. Give one inside the lesion.")
    sample = image.data[::3, ::3, ::3].astype(np.float32)
    usual = np.median(sample[sample >= sample.mean()]) - np.percentile(sample, 2)
    if not usual > 0:
        raise InputError("The image is blank. Give one that shows the lesion.")
    margin = reach + 2 * image.voxel_size.max()
    near = part_of(image, box_around(image, point + np.array([[-margin], [margin]])))
    values = blurred(replace(near, data=(near.data / usual).astype(np.float32)), 0.0006).data
    xyz = near.positions(np.moveaxis(np.indices(values.shape), 0, -1))
    distance = np.linalg.norm(xyz - point, axis=-1)
    seed = distance <= max(_SEED_RADIUS, distance.min())
    difference = np.where(distance <= reach, np.abs(values - np.median(values[seed])), np.inf)
    slope = np.linalg.norm(np.gradient(values, *near.voxel_size), axis=0)
    rim = distance > reach - near.voxel_size.max()

    def steepness(share: float) -> float:
        region = _region(difference <= share, seed)
        outline = scipy.ndimage.binary_dilation(region) & ~scipy.ndimage.binary_erosion(region)
        if not region.any():
            return 0.0
        # Any region that ends by itself is better than one that has leaked.
        return float(slope[outline].mean()) * (1e-3 if region[rim].any() else 1)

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
