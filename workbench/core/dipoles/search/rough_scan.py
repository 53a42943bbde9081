"""A cheap lattice scan for spheres. It only proposes starts, yet is most of one fit's time."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from workbench.core.data import Array, Coils, Sensors
from workbench.core.data.geometry import tangents
from workbench.core.forward.conductor import Conductor, LeadField
from workbench.core.forward.spheres.sphere import Sphere
from workbench.core.noise.whitening import Whitener
from workbench.core.running.parallel import spread

_NODES_IN_CACHE = 120


def rough_scan(
    conductor: Conductor, sensors: Sensors, whitener: Whitener
) -> Callable[[Array], Array] | None:
    """What gives two orthonormal whitened patterns (n, 2, m) at nodes (n, 3), if it is safe.

    A BEM is solved for the true coils, and a full covariance would magnify the coarse ones' error.
    """
    if not isinstance(conductor, Sphere) or whitener.nulls is None:
        return None
    return partial(_basis, conductor, sensors, whitener, whitener.nulls.astype(np.float32))


def _basis(
    sphere: Sphere, sensors: Sensors, whitener: Whitener, nulls: Array, nodes: Array
) -> Array:
    from workbench.core.dipoles.search.rough_scan_kernels import orthonormalise, tangential

    coarse = replace(sensors, coils=_one_point_loops(sensors.coils))
    field, planes = LeadField(sphere, coarse, whitener.rows), tangents(nodes - sphere.origin)
    gains = 1 / whitener.deviations
    basis = np.empty((len(nodes), 2, len(gains)), np.float32)

    def fill(part: slice) -> None:
        for at in range(part.start, part.stop, _NODES_IN_CACHE):
            some = slice(at, min(at + _NODES_IN_CACHE, part.stop))
            tangential(planes[some], field.lead(nodes[some]), gains, basis[some])
            if nulls.size:
                flat = basis[some].reshape(-1, len(nulls))
                flat -= (flat @ nulls) @ nulls.T
            orthonormalise(basis[some])

    spread(fill, len(nodes), _NODES_IN_CACHE)
    return basis


def _one_point_loops(coils: Coils) -> Coils:
    """Each coil's points of one sign merged at their centre, if they all face the same way."""
    owners = np.repeat(np.arange(len(coils)), coils.counts)
    _, firsts, loops = np.unique(
        2 * owners + (coils.weights < 0), return_index=True, return_inverse=True
    )
    weights, normals = np.bincount(loops, coils.weights), coils.normals[firsts]
    if not weights.all() or np.abs(coils.normals - normals[loops]).max() > 1e-6:
        return coils
    sums = np.column_stack([np.bincount(loops, axis * coils.weights) for axis in coils.points.T])
    counts = np.bincount(owners[firsts], minlength=len(coils))
    points = sums / weights[:, None]
    return replace(coils, counts=counts, points=points, normals=normals, weights=weights)
