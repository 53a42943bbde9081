"""The T1 on an upright grid, with its bias field taken out."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from workbench.core.anatomy.registration.to_template import (
    blurred,
    brain_distance,
    coarsened,
    moved,
)
from workbench.core.anatomy.segmentation.bias import tissue_levels
from workbench.core.data import Array, Volume
from workbench.core.errors import InputError
from workbench.core.feedback import progress, stage, warn

SPACING = 0.0015
# In the template: a box around the head down to the chin, and the middle of the brain.
_BOX = np.array([[-0.115, -0.145, -0.150], [0.115, 0.135, 0.125]])
_MIDDLE = np.array([0.0, -0.020, 0.008])


@dataclass(frozen=True)
class HeadImage:
    """A T1, made upright and even for segmenting.

    In `volume`, air is 0, white matter 1 and grey matter `grey`; air varies by `noise`. Its axes
    point right, forward and up in the head. `prior` says how far outside the template's brain each
    voxel is, and `middle` (3,) is the middle of that brain.
    """

    volume: Volume
    grey: float
    noise: float
    prior: Array
    middle: Array

    def holding(self, data: Array) -> Volume:
        """Return a volume of other voxels on the same grid."""
        return replace(self.volume, data=data.astype(np.float32))


def resampled(volume: Volume, affine: Array, shape: tuple[int, ...], outside: float) -> Array:
    to_source = np.linalg.solve(volume.affine, affine)
    return scipy.ndimage.affine_transform(
        volume.data, to_source, output_shape=shape, order=1, cval=outside
    )


def _upright_grid(from_template: Array) -> tuple[Array, tuple[int, ...]]:
    rotation, stretch = scipy.linalg.polar(from_template[:3, :3])
    low, high = _BOX * np.diag(stretch)
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = rotation * SPACING, rotation @ low + from_template[:3, 3]
    return affine, tuple(int(side / SPACING) for side in high - low)


def _check_coverage(imaged: Array) -> None:
    missing = 1 - imaged.mean()
    if missing > 0.1:
        raise InputError(
            f"About {missing:.0%} of the brain lies outside the volume. Give a T1 of the whole "
            "head."
        )
    if missing > 0.005:
        warn(
            f"About {missing:.0%} of the brain lies outside the volume. The surfaces are estimates "
            "there."
        )


def head_image(t1: Volume, template: Volume, from_template: Array) -> HeadImage:
    """Return the T1 as a `HeadImage`.

    `from_template` (4, 4) is the registration of the brain-only `template` to `t1`.
    """
    affine, shape = _upright_grid(from_template)
    source = blurred(coarsened(t1, SPACING), 0.0005)
    source = replace(source, data=source.data - source.data.min())
    progress(0.2)
    data = resampled(source, affine, shape, -1.0)
    progress(0.4)
    template, in_template = coarsened(template, 0.002), np.linalg.solve(from_template, affine)
    prior = resampled(brain_distance(template), in_template, shape, 0.1)
    progress(0.6)
    _check_coverage(data[prior < 0] >= 0)
    # Noise lifts the air above zero. Above the ears, all that is 3 cm from the brain is air.
    air = data[..., shape[2] * 6 // 10 :][prior[..., shape[2] * 6 // 10 :] > 0.03]
    floor, raised = np.percentile(air[air >= 0], [50, 84]) if (air >= 0).any() else (0.0, 0.0)
    image = Volume(np.maximum(data - floor, 0).astype(np.float32), affine)
    middle, expected = moved(from_template, _MIDDLE), resampled(template, in_template, shape, 0.0)
    brain = prior < -0.003
    with stage(0.7, 1.0):
        white, grey = tissue_levels(image, expected, brain)
    data, noise = image.data / white, float((raised - floor) / white[brain].mean())
    return HeadImage(replace(image, data=data), grey, noise, prior, middle)
