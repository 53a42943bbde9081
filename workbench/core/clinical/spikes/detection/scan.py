"""Spatial filters for a lattice of dipoles, at one time scale."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from workbench.core.data import Array
from workbench.core.dipoles.search.lattice import explained_by

_SCANNED_DIMENSIONS = 110
_POINTS_IN_CACHE = 200
_RARE, _CHANCE_OF_RARE = 6.5, 2e-7  # How often noise takes a lattice's best dipole that high.


class Scale(NamedTuple):
    """The `width` (s) of a `hat` filter, whose output needs only every `step`th point."""

    width: float
    step: int


SCALES = (Scale(0.009, 1), Scale(0.018, 2), Scale(0.034, 3))


def _inverse_root(grams: Array) -> Array:
    values, vectors = np.linalg.eigh(grams)
    values = np.maximum(values, 1e-6 * values[:, -1:] + 1e-30)
    return (vectors / np.sqrt(values)[:, None]) @ vectors.mT


@dataclass(frozen=True)
class Scanner:
    """`white` (m, channels) whitens the data at a `scale`.

    In that space `planes` (nodes, d, m) are each node's orthonormal fields. `filters`
    (d, nodes, k) act on the k components of `reduce` (k, m), and give the background unit variance.
    `gain` makes the sizes of one node with many fields as rare as those of a lattice.
    """

    scale: Scale
    white: Array
    planes: Array
    reduce: Array
    filters: Array
    gain: float

    @classmethod
    def of(cls, scale: Scale, white: Array, fields: Array, covariance: Array) -> "Scanner":
        """`fields` (nodes, d, m) and the background's `covariance` (m, m) are already whitened."""
        planes = (_inverse_root(fields @ fields.mT) @ fields).astype(np.float32)
        flat = planes.reshape(-1, len(white))
        reduce = np.linalg.eigh(flat.T @ flat)[1][:, -_SCANNED_DIMENSIONS:].T.copy()
        reduced = flat @ reduce.T
        shape = (*planes.shape[:2], -1)
        heard = (reduced @ (reduce @ covariance @ reduce.T)).reshape(shape)
        filters = _inverse_root(heard @ reduced.reshape(shape).mT) @ reduced.reshape(shape)
        filters = np.ascontiguousarray(filters.swapaxes(0, 1), np.float32)
        rare = np.sqrt(scipy.special.chdtri(len(filters), _CHANCE_OF_RARE))
        gain = float(_RARE / rare) if len(planes) == 1 else 1.0
        return cls(scale, white.astype(np.float32), planes, reduce, filters, gain)

    def scan(self, white: Array) -> tuple[Array, Array]:
        """For whitened data (m, n): the strongest dipole's size (n,) in deviations of the
        background, and its node (n,)."""
        reduced, count = white.T @ self.reduce.T, self.filters.shape[1]
        flat = self.filters.reshape(-1, len(self.reduce)).T
        sizes, nodes = np.empty(len(reduced), np.float32), np.empty(len(reduced), int)
        for at in range(0, len(reduced), _POINTS_IN_CACHE):
            some = slice(at, at + _POINTS_IN_CACHE)
            squares = reduced[some] @ flat
            squares *= squares
            power = squares.reshape(len(squares), -1, count).sum(axis=1)
            nodes[some] = power.argmax(axis=1)
            sizes[some] = np.sqrt(power[np.arange(len(power)), nodes[some]])
        return self.gain * sizes, nodes

    def variance(self, white: Array) -> float:
        """The filters' typical variance on whitened data (m, n)."""
        reduced = self.reduce @ white
        heard = self.filters @ (reduced @ reduced.T / white.shape[1])
        return float(np.median((heard * self.filters).sum(axis=2)))

    def weights(self, node: int, pattern: Array) -> Array:
        """The filter (m,) of the dipole at `node`, turned to suit a whitened `pattern` (m,)."""
        pair = self.filters[:, node] @ self.reduce
        moment = pair @ pattern
        return moment @ pair / np.linalg.norm(moment)

    def dipolar_power(self, node: int, pattern: Array) -> float:
        """The power of `pattern` (m,) that the dipole at `node` explains with a second one, which
        takes up the lattice's coarseness or a mirror focus."""
        first = self.planes[node]
        if len(self.planes) == 1:
            return float(((first @ pattern) ** 2).sum())
        gains = explained_by(self.planes, (pattern - (first @ pattern) @ first)[None])
        both = np.linalg.qr(np.vstack([first, self.planes[gains.argmax()]]).T)[0]
        return float(((pattern @ both) ** 2).sum())

    def channel_power(self, pattern: Array, most: int) -> Array:
        """The power of `pattern` (m,) that faults in 1 to `most` channels explain, (most,)."""
        sizes = np.linalg.norm(self.white, axis=0) + 1e-30
        rest, chosen, powers = pattern, [], []
        for _ in range(most):
            chosen.append(int(np.abs(rest @ self.white / sizes).argmax()))
            basis = np.linalg.qr(self.white[:, chosen] / sizes[chosen])[0]
            rest = pattern - basis @ (pattern @ basis)
            powers.append(pattern @ pattern - rest @ rest)
        return np.array(powers)
