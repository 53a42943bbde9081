"""White matter, grey matter and fluid at 1 mm, and the part of the brain that each voxel is in."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from workbench.core.anatomy.cortex.reconstruction import atlas
from workbench.core.anatomy.registration.to_template import blurred
from workbench.core.anatomy.registration.warp import enlarged, warp
from workbench.core.anatomy.segmentation.bias import tissue_levels
from workbench.core.anatomy.segmentation.image import HeadImage, head_image, resampled
from workbench.core.anatomy.segmentation.masks import filled, grown, shrunk
from workbench.core.anatomy.segmentation.tissues import brain_mask
from workbench.core.data import Anatomy, Array, Volume
from workbench.core.feedback import aside, checkpoint, collecting_warnings, progress, stage
from workbench.core.running.parallel import in_order

SPACING = 0.001
FLUID, GREY, WHITE = 1.0, 2.0, 3.0
_MARGIN = 0.007
_SLAB = 16
_BRIGHTEST_GREY, _NO_TISSUE = 0.96, 1.18
_BRAIN_THRESHOLD = 0.6
# The template's fluid, grey matter and white matter, as shares of its white matter.
_TEMPLATE_LEVELS = (0.35, 0.75, 1.0)
# Local levels are worked out at every third voxel, over about 6 mm.
_STRIDE, _REACH = 3, 2.0


@dataclass(frozen=True)
class Tissues:
    """A brain on an upright grid of 1 mm, whose axes point right, forward and up.

    In `volume`, pure tissues are `FLUID`, `GREY` and `WHITE`, and a value between two of them is
    their mixture. `brain` marks the brain, and `imaged` what the T1 covers. `parts` holds the
    numbers of `atlas`, `expected` the template's T1 on the scale of `volume`, and `in_template`
    (3, i, j, k) each voxel's position in the template, in m. `contrast` is the step from grey to
    white matter and `noise` the voxels' deviation, both as shares of white matter's brightness.
    `unimaged` is the share of the cerebrum that the T1 lacks.
    """

    volume: Volume
    brain: Array
    imaged: Array
    parts: Array
    expected: Array
    in_template: Array
    contrast: float
    noise: float
    unimaged: float


def _grid(head: HeadImage, brain: Array) -> tuple[Array, tuple[int, ...]]:
    """A box around the brain, along the axes of `head`."""
    [box] = scipy.ndimage.find_objects((brain | (head.prior < 0)).astype(np.int8))
    side = head.volume.voxel_size[0]
    low = np.array([each.start for each in box]) - _MARGIN / side
    high = np.array([each.stop for each in box]) + _MARGIN / side
    affine = head.volume.affine @ np.diag([*[SPACING / side] * 3, 1])
    affine[:3, 3] = head.volume.positions(low)
    return affine, tuple(int(each) for each in (high - low) * side / SPACING)


def _sharply_resampled(t1: Volume, affine: Array, shape: tuple[int, ...]) -> Array:
    """By cubic splines, as straight lines would blur thin gyri away. Outside the T1 it is NaN."""
    data = t1.data.astype(np.float32)
    finer = np.sqrt(np.maximum((SPACING / t1.voxel_size) ** 2 - 1, 0))
    data = scipy.ndimage.gaussian_filter(data - np.percentile(data[::4, ::4, ::4], 2), 0.3 * finer)
    spline = scipy.ndimage.spline_filter(data, output=np.float32)
    to_source = np.linalg.solve(t1.affine, affine)

    def slab(first: int) -> Array:
        size = (min(_SLAB, shape[0] - first), *shape[1:])
        offset = to_source[:3, 3] + first * to_source[:3, 0]
        return scipy.ndimage.affine_transform(
            spline, to_source[:3, :3], offset, size, cval=np.nan, prefilter=False
        )

    return np.concatenate(list(in_order(slab, range(0, shape[0], _SLAB))))


def _noise(image: Array, white: Array) -> float:
    """From the differences of voxels two apart, which resampling leaves independent."""
    pairs = white[2:] & white[:-2]
    return float(np.median(np.abs(image[2:] - image[:-2])[pairs]) / 0.954)


def _denoised(image: Array, noise: float) -> Array:
    """Non-local means (Buades and others 2005), which leaves edges where they are."""
    from skimage.restoration import denoise_nl_means

    def slab(first: int) -> Array:
        start = max(first - 2, 0)
        part = image[start : first + 2 * _SLAB + 2]
        part = denoise_nl_means(part, 3, 1, 1.2 * noise, sigma=noise, preserve_range=True)
        return part.reshape(-1, *image.shape[1:])[first - start :][: 2 * _SLAB]

    return np.concatenate(list(in_order(slab, range(0, len(image), 2 * _SLAB))))


def _local_mean(values: Array, where: Array) -> Array:
    """The mean of the `values` at `where` around each voxel. Where few are near, it looks wider."""
    sums, counts = (
        scipy.ndimage.uniform_filter(each, _STRIDE)[::_STRIDE, ::_STRIDE, ::_STRIDE]
        for each in (np.where(where, values, np.float32(0)), where.astype(np.float32))
    )
    mean = sums.sum() / counts.sum()
    for sigma, doubt in ((3 * _REACH, 0.002), (_REACH, 0.01)):
        near, weight = (scipy.ndimage.gaussian_filter(each, sigma) for each in (sums, counts))
        mean = (near + doubt * mean) / (weight + doubt)
    return enlarged(mean, _STRIDE, values.shape)


def _mixtures(image: Array, fluid: float, grey: Array | float, white: Array | float) -> Array:
    above = (image - grey) / (white - grey)
    return (GREY + np.where(above > 0, above, (image - grey) / (grey - fluid))).astype(np.float32)


def _locally_levelled(
    image: Array, mantle: Array, expected: Array, fluid: float, grey: float
) -> tuple[Array, float]:
    """The mixtures, and the contrast.

    Grey matter's brightness varies with its myelin, and white matter's with what is left of the
    bias field, so each is measured around every voxel. Grey matter is taken where it must be, just
    under the fluid: picked by its brightness, the motor cortex would pass for white matter.
    """
    depth = scipy.ndimage.distance_transform_edt(image >= (fluid + grey) / 2)
    mantle = mantle & (image < _NO_TISSUE)
    cortex = mantle & (depth > 1) & (depth <= 2) & (expected < WHITE - 0.3)
    mixed = _mixtures(image, fluid, min(np.median(image[cortex]), _BRIGHTEST_GREY), 1.0)
    for _ in range(2):
        checkpoint()
        white = _local_mean(image, shrunk(mixed > (GREY + WHITE) / 2, 1) & mantle & (depth > 3))
        share = _local_mean(image / white, cortex)
        mixed = _mixtures(image / white, fluid, np.minimum(share, _BRIGHTEST_GREY), 1.0)
    return mixed, float(1 - np.median(share[cortex]))


def tissues_of(
    t1: Volume,
    template: Anatomy,
    structures: Volume,
    from_template: Array,
    lesions: Volume | None = None,
) -> Tissues:
    """Return the tissues of the brain in `t1`.

    `structures` is as `atlas.brain_parts` takes it. `from_template` (4, 4) leads from positions in
    the `template` to those in `t1`. The mask `lesions` is brain, but has no say in the levels or in
    the registration.
    """
    assert template.t1
    with aside(), collecting_warnings():  # Segmenting has given these warnings.
        head = head_image(t1, template.t1, from_template)
        brain = brain_mask(head, _BRAIN_THRESHOLD * head.grey)
    parts = atlas.brain_parts(template, structures)
    affine, shape = _grid(head, brain)
    image = _sharply_resampled(t1, affine, shape)
    imaged = ~np.isnan(image)
    image = np.where(imaged, np.maximum(image, 0), np.float32(0))
    inside = resampled(head.holding(filled(shrunk(grown(brain, 2), 2))), affine, shape, 0.0) > 0.25
    ignored = resampled(lesions, affine, shape, 0.0) > 0.25 if lesions else np.zeros(shape, bool)
    progress(0.1)
    to_template = np.linalg.solve(from_template, affine)
    model = template.t1.data / np.float32(np.percentile(template.t1.data[template.t1.data > 0], 90))
    model = resampled(replace(template.t1, data=model), to_template, shape, 0.0)
    unwarped = scipy.ndimage.affine_transform(
        parts.data, np.linalg.solve(parts.affine, to_template), output_shape=shape, order=0
    )
    unimaged = float(np.mean(~imaged[np.isin(unwarped, (*atlas.WHITE, *atlas.GREY))]))
    with stage(0.15, 0.25):
        white, grey = tissue_levels(Volume(image, affine), model, inside & (model > 0) & ~ignored)
    image /= white
    noise = _noise(
        image, shrunk(blurred(Volume(image, affine), SPACING).data > (1 + grey) / 2, 2) & inside
    )
    image = _denoised(image, noise)
    progress(0.4)
    fluid = float(np.percentile(image[inside & imaged], 1.5))
    model = np.interp(model, _TEMPLATE_LEVELS, (FLUID, GREY, WHITE)).astype(np.float32)
    mixed = np.where(inside, _mixtures(image, fluid, grey, 1.0).clip(FLUID, WHITE), FLUID)
    with stage(0.4, 0.8):
        places = warp((np.where(ignored, model, mixed) - FLUID) / 2, (model - FLUID) / 2)
    expected = scipy.ndimage.map_coordinates(model, places, order=1, cval=FLUID)
    in_template = _moved(to_template, places)
    indices = _moved(np.linalg.inv(parts.affine), in_template)
    numbers = scipy.ndimage.map_coordinates(parts.data, indices, order=0)
    progress(0.85)
    mantle = inside & ~ignored & np.isin(numbers, (0, *atlas.WHITE, *atlas.GREY))
    mixed, contrast = _locally_levelled(image, mantle, expected, fluid, grey)
    volume, inside = Volume(mixed, affine), inside | ignored
    return Tissues(
        volume, inside, imaged, numbers, expected, in_template, contrast, noise, unimaged
    )


def _moved(matrix: Array, places: Array) -> Array:
    matrix = matrix.astype(np.float32)
    return np.tensordot(matrix[:3, :3], places, 1) + matrix[:3, 3, None, None, None]
