"""Generalised magnetic field tomography: J = |J|^(p+1) · w · Σ A φ (Ioannides, eq. 8.4)."""

from typing import Literal

import numpy as np

from workbench import api

Method = Literal["mft", "focuss"]
TITLES = {"mft": "MFT", "focuss": "FOCUSS"}

_START_SNR = 3.0
# The weakest field patterns, which together hold this share of the sources' fields, are left out.
_POWER_LEFT_OUT = 1e-3
# Of the median. A nearly silent source would otherwise turn noise into a huge current.
_LEAST_GAIN = 0.1
# Of the summed variances. A source this weak no longer changes the solution, and is dropped.
_NEGLIGIBLE = 1e-7
# Above this sum of variances, single precision would lose the unit noise in the Gram matrix.
_SINGLE_PRECISION_LIMIT = 3e4


class Solver:
    """The lead fields of one problem, ready for any sample, method and depth weight.

    `patterns` (rank, m) take white data to the m field patterns that matter. `lead` (sources, k, m)
    is the field in them of 1 / `gains` (sources,) A·m, so that each source's strongest direction
    has length 1. k is 3, along the head frame's axes, or 1, along the normals.
    """

    def __init__(self, white_lead: api.Array) -> None:
        self.rank = white_lead.shape[2]
        squares = np.linalg.eigvalsh(white_lead @ white_lead.transpose(0, 2, 1))[:, -1]
        if not squares.max() > 0:
            raise api.InputError("These channels see none of the sources. Check the forward model.")
        gains = np.sqrt(squares.clip(0))
        self.gains = gains.clip(_LEAST_GAIN * np.median(gains[gains > 0]))
        even = white_lead / self.gains[:, None, None]
        flat = even.reshape(-1, self.rank)
        powers, patterns = np.linalg.eigh(flat.T @ flat)
        self.patterns = patterns[:, np.cumsum(powers) > _POWER_LEFT_OUT * powers.sum()]
        self.lead = (even @ self.patterns).astype(np.float32)
        self._powers = (self.lead**2).sum(axis=(1, 2), dtype=float)

    def currents(
        self, white: api.Array, method: Method, depth: float, threshold: float, iterations: int
    ) -> api.Array:
        """The moments (sources, k) in A·m for one sample of `white` data (rank,).

        Each pass is a minimum-norm estimate whose variances come from the pass before. With x the
        size of a source's field in units of the noise, and u its depth weight, the variance is
        ((p + 1) · u · x / threshold)^(p + 1). For p = 0 that converges to the least
        ½·misfit² + threshold · Σ x / u. With the factor p + 1, a lone source has a fixed point
        from the same size for p = 1. FOCUSS stays near where it starts, so it starts from the MFT
        estimate.
        """
        data = white @ self.patterns
        weights = self.gains ** (1 - depth)
        weights /= weights.max()
        variances = weights**2 * self.rank * _START_SNR**2 / (weights**2 @ self._powers)
        fields = self._minimum_norm(data, variances)
        for power in (1, 2) if method == "focuss" else (1,):
            for _ in range(iterations):
                sizes = np.sqrt(np.einsum("nk,nk->n", fields, fields))
                fields = self._minimum_norm(data, (power * weights * sizes / threshold) ** power)
        return fields / self.gains[:, None]

    def _minimum_norm(self, data: api.Array, variances: api.Array) -> api.Array:
        """V Lᵀ (L V Lᵀ + I)⁻¹ · data, as (sources, k)."""
        total, fields = variances.sum(), np.zeros(self.lead.shape[:2])
        active = np.flatnonzero(variances > _NEGLIGIBLE * max(total, 1))
        if len(active):
            precision = np.float32 if total < _SINGLE_PRECISION_LIMIT else np.float64
            deviations = np.sqrt(variances[active]).astype(precision)[:, None]
            scaled = (self.lead[active] * deviations[..., None]).reshape(-1, len(data))
            amplitudes = np.linalg.solve(scaled.T @ scaled + np.eye(len(data)), data)
            fields[active] = (scaled @ amplitudes.astype(precision)).reshape(len(active), -1)
            fields[active] *= deviations
        return fields
