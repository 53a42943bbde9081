"""The boundary-element equations of three compartments, solved for the electrodes.

They are those of `solver`, with one right-hand side for each electrode. No conductivity enters the
solid angles, and the equations are solved by iteration, which leaves those as they are. So another
skull costs only a few products with the matrix.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import scipy

from workbench.core.anatomy.mesh.distances import MeshIndex
from workbench.core.data import Array, Surface
from workbench.core.errors import InputError
from workbench.core.feedback import checkpoint
from workbench.core.forward.bem.solver import solid_angle_matrix
from workbench.core.running.memory import RecentlyUsed, record_cache

_PATCH = 8
_TOLERANCE = 1e-4
_MOST_ROUNDS = 80


def electrode_weights(
    surfaces: Sequence[Surface], conductivities: Sequence[float], electrodes: Array
) -> Array:
    """Return what each electrode reads (vertices, n) for a unit of q·d/|d|³ at each vertex.

    `surfaces` are the scalp, outer skull and inner skull, and `conductivities` (S/m) those of
    brain, skull and scalp. `electrodes` (n, 3) move to the nearest points of the scalp.
    """
    solvers, solutions = _kept()
    shape = b"".join(each.xyz.tobytes() + each.triangles.tobytes() for each in surfaces)
    key = shape, tuple(conductivities), electrodes.tobytes()
    if (weights := solutions.get(key)) is None:
        if (solver := solvers.get(shape)) is None:
            solvers.clear()  # One may take 240 MB.
            solvers.keep(shape, solver := _Solver(surfaces))
        solutions.keep(key, weights := solver.weights(electrodes, conductivities))
    return weights


@record_cache(1)
def _kept() -> tuple[RecentlyUsed[bytes, "_Solver"], RecentlyUsed[object, Array]]:
    return RecentlyUsed(1), RecentlyUsed(8)


class _Solver:
    """The assembled geometry of the scalp, outer skull and inner skull `surfaces`."""

    def __init__(self, surfaces: Sequence[Surface]) -> None:
        self._scalp, self._sizes = MeshIndex(surfaces[0]), [len(each.xyz) for each in surfaces]
        self._angles = solid_angle_matrix(surfaces)
        self._patches, self._patch_counts = _patches(surfaces)
        self._sums = scipy.sparse.csr_array(
            (np.ones(len(self._patches), np.float32), (self._patches, range(len(self._patches))))
        )
        self._coarse = self._sums @ (self._sums @ self._angles).T
        self._coarse = self._coarse.T

    def weights(self, electrodes: Array, conductivities: Sequence[float]) -> Array:
        near = self._scalp.nearest(electrodes)
        pickup = np.zeros((len(self._angles), len(electrodes)), np.float32)
        corners = self._scalp.surface.triangles[near.triangles]
        pickup[corners, np.arange(len(electrodes))[:, None]] = near.weights
        brain, skull, scalp = conductivities
        jumps = np.array([scalp, skull - scalp, brain - skull], np.float32)
        sums = np.array([scalp, skull + scalp, brain + skull], np.float32)
        each_jump, each_sum = (np.repeat(each, self._sizes)[:, None] for each in (jumps, sums))
        whole = _equations(self._angles, each_jump, each_sum)
        weights = _gmres(whole, self._smooth_inverse(jumps, sums), pickup)
        # The isolated-skull approach (Hämäläinen and Sarvas 1989), at any conductivity: a switch
        # would put a step into the calibration.
        inner = slice(-self._sizes[-1], None)
        alone = _equations(self._angles[inner, inner], 1.0, 1.0)
        weights[inner] -= 2 * _gmres(alone, lambda values: values, weights[inner])
        return weights * np.float32(skull / brain / (2 * np.pi)) / each_sum

    def _smooth_inverse(self, jumps: Array, sums: Array) -> Callable[[Array], Array]:
        """The inverse for what is constant on patches, and the identity for the rest.

        Only smooth potentials make the surfaces feel each other, so this leaves few rounds.
        """
        sizes = np.bincount(self._patches).astype(np.float32)
        each_jump, each_sum = (np.repeat(each, self._patch_counts) for each in (jumps, sums))
        matrix = self._coarse * (each_jump / (-2 * np.pi))[:, None] / each_sum
        matrix += np.outer(sizes, sizes / len(self._patches)) + np.diag(sizes)
        change = scipy.linalg.inv(matrix) - np.diag(1 / sizes)
        return lambda values: values + (change @ (self._sums @ values))[self._patches]


def _patches(surfaces: Sequence[Surface]) -> tuple[Array, list[int]]:
    """Each vertex's patch of neighbours (vertices,), and how many patches each surface has."""
    found = []
    for surface in surfaces:
        seeds = surface.xyz[scipy.spatial.KDTree(surface.xyz, leafsize=1).indices[::_PATCH]]
        nearest = scipy.spatial.KDTree(seeds).query(surface.xyz)[1]
        found.append(np.unique(nearest, return_inverse=True)[1])
    ends = np.cumsum([0, *(each.max() + 1 for each in found)])
    patches = np.concatenate([each + end for each, end in zip(found, ends, strict=False)])
    return patches, [int(end - begin) for begin, end in pairwise(ends)]


def _equations(
    angles: Array, jumps: Array | float, sums: Array | float
) -> Callable[[Array], Array]:
    """The product with the transpose of A. Deflation fixes the mean potential."""
    return lambda values: (
        values + values.mean(axis=0) - jumps / (2 * np.pi) * (angles @ (values / sums))
    )


def _gmres(
    product: Callable[[Array], Array], rough_inverse: Callable[[Array], Array], right: Array
) -> Array:
    """Solve for all columns of `right` in step, so that the matrix is read once in each round."""
    lengths = np.linalg.norm(right, axis=0)
    basis, count = [right / lengths], right.shape[1]
    hessenberg = np.zeros((count, _MOST_ROUNDS + 1, _MOST_ROUNDS))
    for done in range(1, _MOST_ROUNDS + 1):
        checkpoint()
        new = product(rough_inverse(basis[-1]))
        for row, earlier in enumerate(basis):
            hessenberg[:, row, done - 1] = share = np.einsum("vc,vc->c", earlier, new)
            new -= share * earlier
        hessenberg[:, done, done - 1] = length = np.sqrt(np.einsum("vc,vc->c", new, new))
        basis.append(new / np.maximum(length, 1e-20))
        turn, upper = np.linalg.qr(hessenberg[:, : done + 1, :done], "complete")
        if np.abs(turn[:, 0, done]).max() < _TOLERANCE:
            shares = np.linalg.solve(upper[:, :done], turn[:, 0, :done, None])[..., 0]
            scaled = (shares.T * lengths).astype(np.float32)
            return rough_inverse(np.sum([a * b for a, b in zip(scaled, basis, strict=False)], 0))
    raise InputError(
        "The boundary-element equations have no stable solution. Check that the surfaces keep a "
        "millimetre or more apart, and that the conductivities are those of a head."
    )
