"""Locating a coil as a magnetic dipole, in the device frame."""

from functools import cached_property

import numpy as np

from workbench.core.data import Array, Coils, Sensors
from workbench.core.data.operators import removed_subspace

_MU0_OVER_4PI = 1e-7
_GRID, _CLEARANCE = 0.018, 0.018
_LONGEST_STEP, _MOST_STEPS = 0.01, 25
# The steps shrink quadratically, so the error that is left after one this short is far smaller.
_SETTLED = 1e-4


def _distant_fields(coils: Coils) -> Array:
    """What the channels read (channels, 8) of uniform fields and of their first gradients."""
    (x, y, z), (nx, ny, nz) = coils.points.T, coils.normals.T
    gradients = [
        x * ny + y * nx,
        x * nz + z * nx,
        y * nz + z * ny,
        x * nx - y * ny,
        y * ny - z * nz,
    ]
    readings = np.zeros((len(coils), 8))
    owners = np.repeat(np.arange(len(coils)), coils.counts)
    np.add.at(readings, owners, np.transpose([nx, ny, nz, *gradients]) * coils.weights[:, None])
    return readings


def _solve(columns: Array, patterns: Array) -> tuple[Array, Array]:
    """The amounts (n, k) of `columns` (n, k, channels) in `patterns`, and the power explained."""
    gram, overlap = columns @ columns.swapaxes(1, 2), columns @ patterns[..., None]
    gram += np.eye(gram.shape[1]) * (1e-12 * gram + np.finfo(float).tiny)
    amounts = np.linalg.solve(gram, overlap)
    return amounts[..., 0], (amounts * overlap).sum(axis=(1, 2))


class CoilLocator:
    """Fits on the channels `rows`, times `weights`, and blind to fields from far away.

    Those include the active shield's answer to the coils. Projections that the stored samples
    have been through are left out of data and model alike.
    """

    def __init__(self, sensors: Sensors, rows: Array, weights: Array) -> None:
        self._coils = coils = sensors.coils.pick(rows)
        scaled = coils.weights * np.repeat(weights, coils.counts) * _MU0_OVER_4PI
        self._points = np.ascontiguousarray(coils.points.T)
        self._normals = np.ascontiguousarray(coils.normals.T * scaled)
        applied = [each for each in sensors.projections if each.applied]
        unseen = (
            removed_subspace([*applied, *sensors.removed], sensors.names_of(rows))
            * weights[:, None]
        )
        distant = _distant_fields(coils) * weights[:, None]
        parts = [part / np.linalg.norm(part) for part in (distant, *unseen.T[..., None])]
        basis, strengths, _ = np.linalg.svd(np.hstack(parts), full_matrices=False)
        self._unseen = basis[:, strengths > 1e-6 * strengths[0]]

    def visible(self, fields: Array) -> Array:
        """Weighted fields (..., channels) without what the fits are blind to."""
        flat = fields.reshape(-1, fields.shape[-1])
        return (flat - flat @ self._unseen @ self._unseen.T).reshape(fields.shape)

    def _columns(self, places: Array, moments: Array) -> Array:
        from workbench.core.cleaning.head_tracking.dipole_kernels import fields_and_slopes

        out = np.empty((len(places), 6, len(self._coils)))
        places, moments = np.ascontiguousarray(places), np.ascontiguousarray(moments)
        fields_and_slopes(places, moments, self._points, self._normals, self._coils.counts, out)
        return self.visible(out)

    @cached_property
    def _grid(self) -> tuple[Array, Array]:
        """Places (g, 3) in the helmet, and orthonormal bases (g, 3, channels) of their fields."""
        centres = self._coils.centres
        low, high = centres.min(axis=0) - [0, 0, 0.03], centres.max(axis=0)
        axes = [np.arange(*ends, _GRID) for ends in zip(low, high, strict=True)]
        places = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
        distances = np.linalg.norm(places[:, None] - centres, axis=2)
        middle = (low + high) / 2
        reach = np.linalg.norm(centres[distances.argmin(axis=1)] - middle, axis=1)
        inside = np.linalg.norm(places - middle, axis=1) < reach
        places = places[inside & (distances.min(axis=1) > _CLEARANCE)]
        fields = self._columns(places, np.zeros_like(places))[:, :3]
        whitening = np.linalg.inv(np.linalg.cholesky(fields @ fields.swapaxes(1, 2)))
        return places, whitening @ fields

    def search(self, patterns: Array) -> Array:
        """The places (n, 3) of a coarse grid that best explain visible `patterns` (n, channels)."""
        places, bases = self._grid
        overlap = patterns @ bases.reshape(-1, bases.shape[-1]).T
        return places[(overlap.reshape(len(patterns), -1, 3) ** 2).sum(axis=2).argmax(axis=1)]

    def fit(self, patterns: Array, starts: Array) -> tuple[Array, Array, Array]:
        """Places (n, 3), moments' sizes (n,) in Am² and goodness (n,), by Gauss-Newton steps.

        The goodness is 0 where the steps do not settle.
        """
        distinct, which = np.unique(starts, axis=0, return_inverse=True)
        fields = self._columns(distinct, np.zeros_like(distinct))[which.ravel(), :3]
        places, moments = starts.copy(), _solve(fields, patterns)[0]
        goodness, moving = np.zeros(len(starts)), np.arange(len(starts))
        for _ in range(_MOST_STEPS):
            columns = self._columns(places[moving], moments[moving])
            amounts, explained = _solve(columns, patterns[moving])
            lengths = np.linalg.norm(amounts[:, 3:], axis=1)
            share = _LONGEST_STEP / np.maximum(lengths, _LONGEST_STEP)[:, None]
            places[moving] += share * amounts[:, 3:]
            moments[moving] += share * (amounts[:, :3] - moments[moving])
            settled = moving[lengths < _SETTLED]
            goodness[settled] = explained[lengths < _SETTLED] / (patterns[settled] ** 2).sum(axis=1)
            moving = moving[lengths >= _SETTLED]
            if not len(moving):
                break
        return places, np.linalg.norm(moments, axis=1), np.minimum(goodness, 1)
