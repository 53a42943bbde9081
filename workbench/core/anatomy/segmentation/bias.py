"""How bright white and grey matter are, in a T1 whose brightness drifts across the head."""

import numpy as np
import scipy

from workbench.core.anatomy.registration.to_template import polynomials
from workbench.core.data import Array, Volume
from workbench.core.feedback import tracked

_STRIDE = 3
_SMOOTHNESS = 0.015


def _cubic(xyz: Array, values: Array, expected: Array) -> Array:
    """The weights of a cubic through the `values` (n,) where the template has white matter."""
    white = expected > np.percentile(expected, 65)
    terms, values = polynomials(xyz[white], 3), values[white]
    # The ridge holds the fit where white matter is scarce, as in the cerebellum.
    ridge = 2e-4 * np.diag(np.arange(terms.shape[1]) > 0)
    kept = np.ones(len(values), bool)
    for _ in range(4):
        rows = terms[kept]
        weights = np.linalg.solve(rows.T @ rows + ridge * len(rows), rows.T @ values[kept])
        kept = values - terms @ weights > -0.2
    return weights


def tissue_levels(image: Volume, expected: Array, brain: Array) -> tuple[Array, float]:
    """Return white matter's brightness at each voxel, and grey matter's share of it.

    `expected` is the template's T1 on the same grid, and `brain` marks its inside. In the
    logarithm, a cubic takes the broad drift. Then voxels are shared out among fluid, grey and
    white matter, and what their classes leave unexplained is smoothed and added, in turns.
    """
    sparse = np.s_[::_STRIDE, ::_STRIDE, ::_STRIDE]
    inside = brain[sparse] & (image.data[sparse] > 0)
    values, expected = np.log(image.data[sparse][inside]), expected[sparse][inside]
    xyz = image.positions(np.moveaxis(np.indices(inside.shape), 0, -1) * _STRIDE)
    xyz -= xyz[inside].mean(axis=0)
    cubic = polynomials(xyz.reshape(-1, 3), 3) @ _cubic(xyz[inside], values, expected)
    cubic = cubic.reshape(inside.shape)
    field = cubic = np.clip(cubic, cubic[inside].min(), cubic[inside].max())

    def spread(known: Array) -> Array:
        grid = np.zeros(inside.shape)
        grid[inside] = known
        return scipy.ndimage.gaussian_filter(grid, _SMOOTHNESS / image.voxel_size / _STRIDE)

    # The template's opinion counts, so that a region rich in grey is not taken for dim white.
    priors = 0.2 + np.eye(3)[np.digitize(expected, np.percentile(expected, [10, 62]))]
    means, deviation = np.percentile(np.exp(values - field[inside]), [5, 38, 82]), 0.1
    for _ in tracked(range(12)):
        corrected = np.minimum(np.exp(values - field[inside]), 1.3 * means[2])[:, None]
        shares = priors * np.exp(-0.5 * ((corrected - means) / deviation) ** 2) + 1e-12
        shares /= shares.sum(axis=1, keepdims=True)
        means = (shares * corrected).sum(axis=0) / shares.sum(axis=0)
        deviation = max(np.sqrt((shares * (corrected - means) ** 2).sum(axis=1).mean()), 0.02)
        weights = shares[:, 1:] * [0.5, 1.0]
        excess = np.log(corrected / means[1:]) + (field - cubic)[inside][:, None]
        field = cubic + spread((weights * excess).sum(axis=1)) / (
            spread(weights.sum(axis=1)) + 2e-3
        )
    white = scipy.ndimage.affine_transform(
        (np.exp(field) * means[2]).astype(np.float32),
        np.eye(3) / _STRIDE,
        output_shape=image.data.shape,
        order=1,
        mode="nearest",
    )
    return white, float(means[1] / means[2])
