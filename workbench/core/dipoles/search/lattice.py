"""The scan that begins every search: what a dipole at each node of a lattice would explain."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy

from workbench.core.data import Array
from workbench.core.dipoles.search.patterns import principal, silent_in
from workbench.core.errors import InputError
from workbench.core.forward.conductor import CoilField, SearchRegion, lattice_and_depths
from workbench.core.forward.spheres.sphere import Ball

_MOST_CLEARED = 256


def amounts_in(basis: Array, data: Array) -> Array:
    """Return how much (nodes, k, n) of each pattern in `basis` (nodes, k, m) `data` (n, m) hold."""
    columns = data.T.astype(basis.dtype, copy=False)
    return (basis.reshape(-1, basis.shape[2]) @ columns).reshape(*basis.shape[:2], len(data))


def explained_by(basis: Array, data: Array) -> Array:
    """Return the power (nodes, n) of `data` (n, m) that each node's orthonormal `basis` holds."""
    amounts = amounts_in(basis, data)
    return np.einsum("nks,nks->ns", amounts, amounts, dtype=float)


class DipoleLattice:
    """The nodes, `spacing` (m) apart, at which dipoles of a whitened `field` are tried.

    `rough` is a cheaper way to the `basis`, less its silent direction. It has no `moments`.
    """

    def __init__(
        self,
        field: CoilField,
        region: SearchRegion,
        origin: Array,
        spacing: float,
        rough: Callable[[Array], Array] | None = None,
    ) -> None:
        self._field, self._spacing, self._rough = field, spacing, rough
        # Half a step off the origin, where a sphere has no field.
        self.region = region
        self.nodes, self._depths = lattice_and_depths(region, origin + spacing / 2, spacing, 0.002)
        if not len(self.nodes):
            raise InputError("The head model leaves no room for a source. Check its surfaces.")

    @cached_property
    def basis(self) -> Array:
        """Orthonormal patterns (nodes, 2 or 3, m), the weakest first."""
        return self._rough(self.nodes) if self._rough else self._exact[0]

    @property
    def moments(self) -> Array:
        """The moment (nodes, 2 or 3, 3) that gives each pattern."""
        assert not self._rough
        return self._exact[1]

    @cached_property
    def _exact(self) -> tuple[Array, Array]:
        lead = self._field.lead(self.nodes)
        moments = principal(lead, silent_in(self._field))[0]
        moments = moments if moments[:, 0].any() else moments[:, 1:]
        return moments @ lead, moments

    def scan(self, data: Array) -> Array:
        """Return the power (nodes, n) of whitened `data` (n, m) that each node explains."""
        return explained_by(self.single, data)

    @cached_property
    def single(self) -> Array:
        """The `basis` in single precision, which suffices for a scan."""
        return self.basis.astype(np.float32, copy=False)

    def outside(self, points: Array, margin: float = 0.0) -> Array:
        """Return which `points` (n, 3) are not `margin` (m) deep inside the region.

        The nodes' depths clear most points, more cheaply than a mesh could.
        """
        if isinstance(self.region, Ball) or len(points) > _MOST_CLEARED:
            return np.asarray(self.region.clearance(points)[0] < margin)
        least = (self._depths - scipy.spatial.distance.cdist(points, self.nodes)).max(axis=1)
        if (found := np.asarray(least < margin)).any():
            found[found] = self.region.clearance(points[found])[0] < margin
        return found

    def is_peak(self, values: Array) -> Array:
        """Return which of the `values` (nodes, ...) none of the six nodes beside them exceeds."""
        return np.asarray(values >= values[self.neighbours].max(axis=0))

    @cached_property
    def neighbours(self) -> Array:
        """For each node, the six next to it (6, nodes), or itself where there is none."""
        cells = np.rint((self.nodes - self.nodes.min(axis=0)) / self._spacing).astype(int) + 1
        numbers = np.full(cells.max(axis=0) + 2, -1)
        numbers[tuple(cells.T)] = own = np.arange(len(cells))
        moves = np.vstack([np.eye(3, dtype=int), -np.eye(3, dtype=int)])
        beside = np.array([numbers[tuple((cells + move).T)] for move in moves])
        return np.where(beside < 0, own, beside)
