"""A second source in the sample that one dipole is fitted to.

One dipole between two sources is far from both. So where a pair explains much more, both are
fitted, and the weaker one's field is taken away, as an expert would by choosing channels.
"""

from functools import cached_property

import numpy as np

from workbench.core.data import Array
from workbench.core.data.geometry import unit
from workbench.core.dipoles.models.search import MultiSearch, Sources, unmixing
from workbench.core.dipoles.search.lattice import DipoleLattice
from workbench.core.dipoles.search.patterns import SILENT, Patterns, silent_in
from workbench.core.dipoles.search.positions import Located
from workbench.core.feedback import checkpoint
from workbench.core.forward.conductor import lead_and_gradient

# The pair must explain these shares more: of the whole field, and of what one dipole leaves.
_OF_THE_FIELD, _OF_THE_RESIDUAL = 0.1, 0.33
# In white noise a second dipole rarely lowers χ² by more than this.
_CHANCE_CHI2 = 40.0
# Nearer or more alike than this, two dipoles stand for one extended source.
_APART, _ALIKE = 0.03, 0.7
_LEADING_NODES, _STEPS = 80, 8


class Companions:
    """Searches the `lattice` for pairs, and refines them with `pair`."""

    def __init__(self, lattice: DipoleLattice, pair: MultiSearch) -> None:
        self._lattice, self._pair = lattice, pair
        self._count = 2 if silent_in(pair.field) == SILENT else 3

    @cached_property
    def _basis(self) -> Array:
        return np.ascontiguousarray(self._lattice.basis[:, -self._count :], np.float32)

    @cached_property
    def _overlaps(self) -> Array:
        """Of each node's k patterns with each node's, (nodes, k, k, nodes)."""
        flat = self._basis.reshape(-1, self._basis.shape[2])
        products = (flat @ flat.T).reshape(len(self._basis), self._count, -1, self._count)
        return np.ascontiguousarray(products.transpose(0, 1, 3, 2))

    def parted(self, white: Array, found: Located) -> tuple[Array, Located]:
        """Take samples `white` (n, m) and their single dipoles. Return both with each companion's
        field removed, and the stronger of its pair for the dipole."""
        residual = white - (found.moment[:, None] @ found.leads[:, 0])[:, 0]
        left, whole = np.vecdot(residual, residual), np.vecdot(white, white)
        needed = np.maximum(
            np.maximum(_OF_THE_FIELD * whole, _OF_THE_RESIDUAL * left), _CHANCE_CHI2
        )
        white, position, moment, leads = (each.copy() for each in (white, *found))
        if len(rows := np.flatnonzero(needed < left)):
            # Beside a dipole that has settled between them, a source shows only in part.
            rows = rows[self._lattice.scan(residual[rows]).max(axis=0) > needed[rows] / 3]
        for row in rows:
            checkpoint()
            sample = white[[row]]
            pair = self._pair.refined(sample, self._best_pair(sample[0]), steps=_STEPS)
            shapes = self._pair.fields(pair)
            strengths = (sample @ unmixing(shapes))[0]
            fields = strengths[:, None] * shapes
            if (
                left[row] - ((sample - fields.sum(axis=0)) ** 2).sum() > needed[row]
                and np.linalg.norm(pair.positions[0] - pair.positions[1]) > _APART
                and abs(unit(shapes[0]) @ unit(shapes[1])) < _ALIKE
            ):
                own = int(np.vecdot(fields, fields).argmax())
                white[row] -= fields[1 - own]
                position[row], moment[row] = (
                    pair.positions[own],
                    strengths[own] * pair.directions[own],
                )
                leads[row] = lead_and_gradient(self._pair.field, position[[row]])[0]
        return white, Located(position, moment, leads)

    def _best_pair(self, sample: Array) -> Sources:
        amounts = self._basis @ (sample / np.linalg.norm(sample)).astype(np.float32)
        alone = np.vecdot(amounts, amounts)
        firsts = np.argsort(alone)[-_LEADING_NODES:]
        added = _added_by(self._overlaps[firsts], amounts, amounts[firsts])
        first, second = np.unravel_index((alone[firsts, None] + added).argmax(), added.shape)
        places = self._lattice.nodes[[firsts[first], second]]
        patterns = Patterns.of(self._pair.field.lead(places), silent_in(self._pair.field))
        basis, moments = patterns.basis[:, -self._count :], patterns.moments[:, -self._count :]
        mixes = np.linalg.lstsq(basis.reshape(-1, len(sample)).T, sample)[0].reshape(2, 1, -1)
        return Sources(places, unit((mixes @ moments)[:, 0]))


def _added_by(overlaps: Array, amounts: Array, firsts: Array) -> Array:
    """What each second node adds (firsts, nodes), in what the first lacks of its patterns."""
    left = amounts.T - np.einsum("fa,fabn->fbn", firsts, overlaps)
    if overlaps.shape[1] == 2:
        u, v = left.swapaxes(0, 1)
        uu, vv = (1.1 - (overlaps**2).sum(axis=1)).swapaxes(0, 1)
        uv = -(overlaps[:, :, 0] * overlaps[:, :, 1]).sum(axis=1)
        return 1.1 * (vv * u**2 - 2 * uv * u * v + uu * v**2) / (uu * vv - uv**2)
    gram = 1.1 * np.eye(3, dtype=left.dtype)[:, :, None] - np.einsum(
        "fabn,facn->fbcn", overlaps, overlaps
    )
    added = np.zeros_like(left[:, 0])
    for _ in range(3):  # Elimination, which is far quicker than so many small solves.
        added += left[:, 0] ** 2 / gram[:, 0, 0]
        shares = gram[:, 1:, 0] / gram[:, :1, 0]
        left = left[:, 1:] - shares * left[:, :1]
        gram = gram[:, 1:, 1:] - shares[:, :, None] * gram[:, :1, 1:]
    return 1.1 * added
