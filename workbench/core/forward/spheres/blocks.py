"""Coils laid out as the sphere's kernels read them."""

import numpy as np

from workbench.core.data import Array, Coils

MU0_OVER_4PI = 1e-7


def in_blocks(coils: Coils, origins: Array) -> tuple[Array, Array, Array, Array]:
    """Return `table`, `ends`, `origins` and `columns` for spheres at `origins` (coils, 3).

    Spare lanes repeat the last channel, and a coil's spare slots have no weight.
    """
    from workbench.core.forward.spheres.kernels import LANES

    order = np.argsort(-coils.counts, kind="stable")
    columns = np.append(order, order[-1:].repeat(-len(order) % LANES)).reshape(-1, LANES)
    depths = coils.counts[columns[:, 0]]
    ends, owners = np.append(0, np.cumsum(depths)), columns.repeat(depths, axis=0)
    slots, counts = (np.arange(ends[-1]) - ends[:-1].repeat(depths))[:, None], coils.counts[owners]
    rows = coils.starts[owners] + np.minimum(slots, counts - 1)
    table = np.empty((len(rows), 9, LANES))
    for axis in range(3):
        table[:, axis] = coils.points[:, axis][rows] - origins[:, axis][owners]
        table[:, 3 + axis] = coils.normals[:, axis][rows]
    table[:, 6] = MU0_OVER_4PI * coils.weights[rows] * (slots < counts)
    table[:, 7] = np.sqrt((table[:, :3] ** 2).sum(axis=1))
    table[:, 8] = (table[:, :3] * table[:, 3:6]).sum(axis=1)
    centres = np.array(origins[columns].mT, float, order="C").reshape(-1, 3 * LANES)
    return table.reshape(-1, 9 * LANES), ends, centres, columns.astype(np.uint64)
