"""Affine registration of a T1 to the template's brain.

The template is sampled in its brain and in the dark rim around it, where a whole head and a
brain-only volume look alike. The cost is one minus the squared correlation, with a smooth gain
to absorb a bias field. Gauss-Newton steps lower it from several poses, coarse to fine.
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
_LEAST_LIKENESS = 0.25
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
    """The two volumes at one `blur`, compared at the template's positions `xyz` (n, 3)."""

    def __init__(self, image: Volume, template: Volume, xyz: Array, blur: float) -> None:
        self.xyz, self.image = xyz, blurred(image, blur)
        values = blurred(template, blur).sample(xyz)
        gains = polynomials(xyz, 1) * (values - values.mean())[:, None]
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


def _likeness(image: Volume, template: Volume, xyz: Array, matrix: Array) -> float:
    """The correlation of the detail deep in the brain, which a mere ball does not have."""
    details = [
        blurred(volume, 0.002).sample(places) - blurred(volume, 0.008).sample(places)
        for volume, places in [(image, moved(matrix, xyz)), (template, xyz)]
    ]
    return float(np.corrcoef(details)[0, 1]) if details[0].std() > 1e-4 else 0.0


def register(t1: Volume, template: Volume) -> Array:
    """Return the matrix (4, 4) from positions in the brain-only `template` to those in `t1`.

    It never mirrors. A volume in which no brain with T1 contrast is found is refused.
    """
    extent = t1.voxel_size * t1.data.shape
    if extent.min() < 0.08 or extent.max() > 1:
        raise _no_head(f"it measures {' × '.join(f'{side * 1e3:.0f}' for side in extent)} mm")
    image, template = coarsened(t1, 0.0025), coarsened(template, 0.002)
    values = image.data - np.percentile(image.data, 2)
    if not values.max() > 0:
        raise _no_head("it is blank")
    # Fat and vessels can be far brighter than the brain, and would blur into its rim.
    ceiling = np.percentile(values[values >= values.mean()], 85)
    image = replace(image, data=np.clip(values / ceiling, 0, 1).astype(np.float32))
    progress(0.1)
    distance = brain_distance(template)

    def lattice(step: int, within: float) -> Array:
        return distance.positions(
            np.argwhere(distance.data[::step, ::step, ::step] < within) * step
        )

    progress(0.2)
    rough = _Match(image, template, lattice(5, _RIM), 0.004)
    poses = _poses(_crown_centre(template), _crown_centre(image))
    with stage(0.2, 0.5):
        costs = [rough.cost(pose) for pose in tracked(poses)]
    with stage(0.5, 0.8):
        best = [poses[each] for each in np.argsort(costs)[:_TRIED_POSES]]
        best = [rough.improved(pose, _SIMILARITY, 20) for pose in tracked(best)]
    matrix = rough.improved(min(best, key=rough.cost), _AFFINE, 20)
    progress(0.85)
    matrix = _Match(image, template, lattice(2, _RIM), 0.002).improved(matrix, _AFFINE, 20)
    progress(0.95)
    scales = np.linalg.svd(matrix[:3, :3], compute_uv=False)
    plausible = _SCALES[0] < scales.min() and scales.max() < min(_SCALES[1], 1.5 * scales.min())
    likeness = _likeness(image, template, lattice(2, -0.012), matrix)
    if not plausible or np.linalg.det(matrix) < 0 or likeness < _LEAST_LIKENESS:
        raise _no_head("nothing in it looks like a brain with white matter brighter than grey")
    return matrix
