"""The field of dipoles to first order in their positions and moments."""

from typing import NamedTuple

import numpy as np

from workbench.core.data import Array


class Tangent(NamedTuple):
    """Dipoles with a `moment` (n, 3), where the field has the `lead_and_gradient` `leads`.

    Seven rows of m channels describe each: the derivatives by position, the fields of its three
    `axes`, and the residual. `mixes` (n, 7, 13) makes them from the leads and the data, and
    `products` (n, 7, 7) are their dot products. `powers` (n, 3) are the lead's principal ones.

    A silent direction turns as the dipole moves, and the derivatives turn the moment with it. In
    a sphere this changes no field; in other conductors the direction is weak but not quite silent.
    """

    leads: Array
    moment: Array
    powers: Array
    mixes: Array
    products: Array

    @classmethod
    def of(
        cls, leads: Array, silent: float, moment: Array | None = None, data: Array | None = None
    ) -> "Tangent":
        """Take `leads` (n, 4, 3, m). Without a `moment`, it is the best for the `data` (n, m)."""
        from workbench.core.dipoles.search.kernels import fill_mixes

        count, fits = len(leads), moment is None
        rows, gram = leads.reshape(count, 12, leads.shape[3]), np.zeros((count, 13, 13))
        gram[:, :12, :12] = rows @ rows.mT
        if data is not None:
            gram[:, 12, :12] = gram[:, :12, 12] = (rows @ data[:, :, None])[:, :, 0]
            gram[:, 12, 12] = np.vecdot(data, data)
        moment = np.zeros((count, 3)) if moment is None else np.array(moment, float, order="C")
        (powers, directions), mixes = np.linalg.eigh(gram[:, :3, :3]), np.zeros((count, 7, 13))
        fill_mixes(gram, powers, directions, silent, fits, moment, mixes)
        return cls(leads, moment, powers, mixes, mixes @ gram @ mixes.mT)

    @property
    def axes(self) -> Array:
        """The principal directions (n, 3, 3; rows), the weakest first. Silent ones are zero."""
        return self.mixes[:, 3:6, :3]

    @property
    def fields(self) -> Array:
        """The dipoles' fields (n, m)."""
        return (self.moment[:, None] @ self.leads[:, 0])[:, 0]

    def slopes(self, moves: bool = True) -> Array:
        """Return the derivatives (n, 6, m) by the position, if that `moves`, and along `axes`."""
        slopes = self.mixes[:, :6, :12] @ self.leads.reshape(-1, 12, self.leads.shape[3])
        if not moves:
            slopes[:, :3] = 0
        return slopes
