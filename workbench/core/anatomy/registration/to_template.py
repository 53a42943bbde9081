"""Affine registration of a T1 to the template's brain.

The template is sampled in its brain and in the dark rim around it, where a whole head and a
brain-only volume look alike. The cost is one minus the squared correlation, with a smooth gain
to absorb a bias field. Gauss-Newton steps lower it from several poses, coarse to fine.

Where the scalp outshines the brain, as in a spin echo, the template would settle on the scalp. So a
poor fit is tried again with all that is much brighter than the brain made dark.
"""

from dataclasses import replace
from itertools import combinations_with_replacement, product

import numpy as np
import scipy

from workbench.core.data import Array, Volume
from workbench.core.errors import InputError
from workbench.core.feedback import progress, stage, tracked

_RIM = 0.004
_TRIED_POSES = 10
_LEAST_LIKENESS, _CLEAR_LIKENESS = 0.25, 0.6
_LEAST_OTHER_LIKENESS = 0.4
_SCALES = (0.55, 1.3)
# What each parameter adds to the (3, 4) matrix: three turns, three shifts and one scale, or all.
_AFFINE = np.eye(12).reshape(12, 3, 4)
_TURNS = _AFFINE[[1, 2, 6]] - _AFFINE[[4, 8, 9]]
_SIMILARITY = np.array([*_TURNS, *_AFFINE[3::4], _AFFINE[::5].sum(axis=0)])


def coarsened(volume: Volume, spacing: float) -> Volume:
    """Return the means over blocks of voxels that are at most `spacing` wide, as float32."""
    steps = np.maximum(1, (spacing * 1.02 / volume.voxel_size).astype(int))
    shape = np.array(volume.data.shape) // steps
    total = np.zeros(shape, np.float32)
    for first in np.ndindex(*steps):
        total += volume.data[tuple(map(slice, first, shape * steps, steps))]
    total /= steps.prod()
    blocks = np.diag([*steps, 1.0])
    blocks[:3, 3] = (steps - 1) / 2
    return Volume(total, volume.affine @ blocks, volume.frame)


def blurred(volume: Volume, sigma: float) -> Volume:
    data = scipy.ndimage.gaussian_filter(volume.data, sigma / volume.voxel_size, truncate=3)
    return replace(volume, data=data)


def polynomials(xyz: Array, degree: int) -> Array:
    """Return the monomials (n, terms) of positions (n, 3) in a head, scaled to be near 1."""
    factors = np.column_stack([np.ones(len(xyz)), xyz / 0.08])
    terms = combinations_with_replacement(range(4), degree)
    return np.column_stack([factors[:, list(term)].prod(axis=1) for term in terms])


def brain_distance(template: Volume) -> Volume:
    """Return each voxel's distance from the brain of a brain-only `template`; negative inside."""
    inside = scipy.ndimage.binary_fill_holes(template.data > 0.3 * template.data.max())
    inside = np.pad(inside, 12)
    outward, inward = (
        scipy.ndimage.distance_transform_edt(each, template.voxel_size)
        for each in (~inside, inside)
    )
    distance = outward - inward - np.where(inside, -0.5, 0.5) * template.voxel_size.mean()
    affine = template.affine.copy()
    affine[:3, 3] = template.positions(np.full(3, -12))
    return Volume(distance.astype(np.float32), affine, template.frame)


def moved(matrix: Array, xyz: Array) -> Array:
    return xyz @ matrix[:3, :3].T + matrix[:3, 3]


class _Match:
    """An image and any mix of the template's `maps`, at one `blur` and at its `xyz` (n, 3)."""

    def __init__(self, image: Volume, maps: list[Volume], xyz: Array, blur: float) -> None:
        self.xyz, self.image = xyz, blurred(image, blur)
        values = [blurred(each, blur).sample(xyz) for each in maps]
        gains = np.hstack([polynomials(xyz, 1) * (each - each.mean())[:, None] for each in values])
        self._trend = np.linalg.qr(polynomials(xyz, 1))[0]
        self._model = np.linalg.qr(self._detrended(gains))[0]
        self._slopes = [replace(image, data=each) for each in np.gradient(self.image.data)]

    def _detrended(self, values: Array) -> Array:
        return values - self._trend @ (self._trend.T @ values)

    def cost(self, matrix: Array) -> float:
        values = self._detrended(self.image.sample(moved(matrix, self.xyz)))
        return float(1 - np.sum((self._model.T @ values) ** 2) / (values @ values + 1e-12))

    def improved(self, matrix: Array, freedoms: Array, steps: int) -> Array:
        """`matrix` (4, 4), from the template to the image, after at most `steps` steps."""
        motions = np.einsum("pij,nj->npi", freedoms, np.c_[self.xyz, np.ones(len(self.xyz))])
        cost = self.cost(matrix)
        for _ in range(steps):
            places = moved(matrix, self.xyz)
            slopes = np.column_stack([each.sample(places) for each in self._slopes])
            slopes = slopes @ np.linalg.solve(self.image.affine, matrix)[:3, :3]
            values = self._detrended(self.image.sample(places))
            jacobian = self._detrended(np.einsum("npi,ni->np", motions, slopes))
            # The image's gain is free too, or the fit would flee to where it is dark.
            fitted = self._model @ (self._model.T @ values)
            solution = np.linalg.lstsq(np.c_[values, jacobian], fitted, rcond=None)[0]
            change = np.zeros((4, 4))
            change[:3] = np.tensordot(solution[1:] / max(solution[0], 0.05), freedoms, 1)
            trials = [matrix + matrix @ change * length for length in (0.5, 1.5, 4)]
            costs = [self.cost(each) for each in trials]
            if min(costs) > cost - 2e-5:
                break
            matrix, cost = trials[int(np.argmin(costs))], min(costs)
        return matrix


def _crown_centre(image: Volume) -> Array:
    """The middle of the top 11 cm of what is bright: near the brain's, however long the neck."""
    bright = scipy.ndimage.binary_opening(image.data > image.data.mean())
    if not bright.any():
        raise _no_head("it holds nothing of a head's size")
    xyz = image.positions(np.argwhere(bright))
    return xyz[xyz[:, 2] > np.percentile(xyz[:, 2], 99.5) - 0.11].mean(axis=0)


def _poses(source: Array, target: Array) -> list[Array]:
    """Matrices that take `source` (3,) to near `target`. Heads lie mostly nodded or tipped back."""
    poses = []
    sideways = [(0, 0), (20, 0), (-20, 0), (0, 20), (0, -20)]
    for nod, (tilt, turn), scale, forward, up in product(
        range(-45, 46, 15), sideways, (0.76, 0.85, 0.94), (-0.01, 0.0), (-0.012, 0.0, 0.012)
    ):
        rotation = scipy.spatial.transform.Rotation.from_euler("xyz", [nod, tilt, turn], True)
        pose = np.eye(4)
        pose[:3, :3] = scale * rotation.as_matrix()
        pose[:3, 3] = target + np.array([0, forward, up]) - pose[:3, :3] @ source
        poses.append(pose)
    return poses


def _no_head(cause: str) -> InputError:
    return InputError(
        f"No head was found in the volume: {cause}. Give a T1-weighted MRI of the whole head, "
        "with its true orientation and voxel size."
    )


def _detail(volume: Volume, xyz: Array) -> Array:
    return blurred(volume, 0.002).sample(xyz) - blurred(volume, 0.008).sample(xyz)


def _is_plausible(matrix: Array) -> bool:
    scales = np.linalg.svd(matrix[:3, :3], compute_uv=False)
    sized = _SCALES[0] < scales.min() and scales.max() < min(_SCALES[1], 1.5 * scales.min())
    return bool(sized and np.linalg.det(matrix) > 0)


def _likeness(image: Volume, template: Volume, xyz: Array, matrix: Array) -> float:
    """The correlation of the detail deep in the brain, which a mere ball does not have."""
    detail = _detail(image, moved(matrix, xyz))
    if not _is_plausible(matrix) or detail.std() <= 1e-4:
        return 0.0
    return float(np.corrcoef(detail, _detail(template, xyz))[0, 1])


def _fat_darkened(image: Volume, centre: Array) -> Volume:
    """The image with the brain around `centre` near 1, and what is twice as bright at 0."""
    cube = np.moveaxis(np.mgrid[-8:9, -8:9, -4:9], 0, -1) * 0.005
    level = max(float(np.percentile(image.sample(centre + cube), 65)), 1e-6)
    return replace(image, data=np.interp(image.data / level, [0, 1.1, 1.4, 2], [0, 1, 1, 0]))


def _lattice(distance: Volume, step: int, within: float) -> Array:
    return distance.positions(np.argwhere(distance.data[::step, ::step, ::step] < within) * step)


def _fitted(image: Volume, template: Volume, distance: Volume, poses: list[Array]) -> Array:
    rough = _Match(image, [template], _lattice(distance, 5, _RIM), 0.004)
    with stage(0.0, 0.4):
        costs = [rough.cost(pose) for pose in tracked(poses)]
    with stage(0.4, 0.8):
        best = [poses[each] for each in np.argsort(costs)[:_TRIED_POSES]]
        best = [rough.improved(pose, _SIMILARITY, 20) for pose in tracked(best)]
    matrix = rough.improved(min(best, key=rough.cost), _AFFINE, 20)
    progress(0.85)
    fine = _Match(image, [template], _lattice(distance, 2, _RIM), 0.002)
    return fine.improved(matrix, _AFFINE, 20)


def _refusal(image: Volume, template: Volume, distance: Volume, fits: list[Array]) -> InputError:
    """Why none of the `fits` shows a T1's brain: it has another contrast, or there is none.

    The steps from fluid to grey matter and from grey to white may here have any height and sign.
    A fit that has settled on the scalp is near the brain once it is shrunk.
    """
    deep = _lattice(distance, 2, -0.012)
    grey = np.percentile(template.sample(deep), 30)
    maps = [replace(template, data=side(template.data, grey)) for side in (np.minimum, np.maximum)]
    steps = np.column_stack([np.ones(len(deep)), *(_detail(each, deep) for each in maps)])
    match = _Match(image, maps, _lattice(distance, 3, -0.008), 0.003)
    best, heights = _LEAST_OTHER_LIKENESS, None
    for fit, scale in product(fits, (1.0, 0.87, 0.75)):
        progress(1)
        shrinking = np.diag([scale, scale, scale, 1])
        shrinking[:3, 3] = (1 - scale) * deep.mean(axis=0)
        matrix = match.improved(fit @ shrinking, _SIMILARITY, 12)
        detail = _detail(image, moved(matrix, deep))
        if _is_plausible(matrix) and detail.std() > 1e-4:
            weights = np.linalg.lstsq(steps, detail, rcond=None)[0]
            likeness = (steps @ weights).std() / detail.std()
            if likeness > best:
                best, heights = likeness, weights[1:]
    if heights is None or min(heights) > 0:
        return _no_head("nothing in it looks like a brain")
    found = (
        "Fluid is as bright as the brain or brighter, as in a T2- or proton-density-weighted MRI"
        if heights[0] < 0.3 * abs(heights[1])
        else "Grey matter is brighter than white, as in an infant's T1 or in a FLAIR"
    )
    return InputError(
        f"This head has the wrong contrast. {found}. Give a T1-weighted MRI with dark fluid, and "
        "with white matter brighter than grey."
    )


def register(t1: Volume, template: Volume) -> Array:
    """Return the matrix (4, 4) from positions in the brain-only `template` to those in `t1`.

    It never mirrors. A volume in which no brain with T1 contrast is found is refused, with the
    contrast that it has instead. Dark fluid is enough: grey and white matter may be equal.
    """
    extent = t1.voxel_size * t1.data.shape
    if extent.min() < 0.08 or extent.max() > 1:
        raise _no_head(f"it measures {' × '.join(f'{side * 1e3:.0f}' for side in extent)} mm")
    image, template = coarsened(t1, 0.0025), coarsened(template, 0.002)
    image = replace(image, data=image.data - np.percentile(image.data, 2))
    if not image.data.max() > 0:
        raise _no_head("it is blank")
    # Fat and vessels can be far brighter than the brain, and would blur into its rim.
    ceiling = np.percentile(image.data[image.data >= image.data.mean()], 85)
    clipped = replace(image, data=np.clip(image.data / ceiling, 0, 1).astype(np.float32))
    progress(0.1)
    distance, centre = brain_distance(template), _crown_centre(clipped)
    poses = _poses(_crown_centre(template), centre)
    deep = _lattice(distance, 2, -0.012)
    with stage(0.2, 0.7):
        fits = [_fitted(clipped, template, distance, poses)]
    likenesses = [_likeness(clipped, template, deep, fits[0])]
    if likenesses[0] < _CLEAR_LIKENESS:
        with stage(0.7, 1.0):
            fits.append(_fitted(_fat_darkened(image, centre), template, distance, poses))
        likenesses.append(_likeness(clipped, template, deep, fits[1]))
    if max(likenesses) < _LEAST_LIKENESS:
        raise _refusal(replace(image, data=image.data / ceiling), template, distance, fits)
    return fits[np.argmax(likenesses)]
