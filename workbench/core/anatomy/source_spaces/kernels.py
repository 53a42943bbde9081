"""Farthest-point sampling of a graph, and whether points are inside a mesh."""

import heapq

import numpy as np

from workbench.core.record import Array
from workbench.core.running.jit import kernel


@kernel
def add_farthest(
    starts: Array, neighbours: Array, lengths: Array, count: int, distances: Array, owners: Array
) -> None:
    """Choose `count` more vertices of a CSR graph, each the farthest from those before it.

    `distances` (n,) and `owners` (n,) hold each vertex's nearest chosen one, and are updated.
    """
    farthest = [(-distances[vertex], vertex) for vertex in range(len(distances))]
    heapq.heapify(farthest)
    while count > 0 and len(farthest) > 0:
        known, chosen = heapq.heappop(farthest)
        if owners[chosen] == chosen:
            continue
        if -known > distances[chosen]:  # A later choice came nearer.
            heapq.heappush(farthest, (-distances[chosen], chosen))
            continue
        count -= 1
        distances[chosen], owners[chosen] = 0.0, chosen
        front = [(0.0, chosen)]
        while len(front) > 0:
            reached, vertex = heapq.heappop(front)
            if reached > distances[vertex]:
                continue
            for edge in range(starts[vertex], starts[vertex + 1]):
                other, distance = int(neighbours[edge]), reached + lengths[edge]
                if distance < distances[other]:
                    distances[other], owners[other] = distance, chosen
                    heapq.heappush(front, (distance, other))


@kernel
def add_crossings(x: Array, y: Array, z: Array, corners: Array, windings: Array) -> None:
    """Count the triangles `corners` (m, 3, 3) above each point: +1 facing up, -1 facing down.

    The points are sorted by `x`. Inside a closed surface the count is 1, and outside 0.
    """
    for triangle in range(len(corners)):
        a, b, c = corners[triangle, 0], corners[triangle, 1], corners[triangle, 2]
        first = np.searchsorted(x, min(a[0], b[0], c[0]))
        for k in range(first, np.searchsorted(x, max(a[0], b[0], c[0]))):
            ax, bx, cx = a[0] - x[k], b[0] - x[k], c[0] - x[k]
            ay, by, cy = a[1] - y[k], b[1] - y[k], c[1] - y[k]
            u, v, w = bx * cy - by * cx, cx * ay - cy * ax, ax * by - ay * bx
            if (min(u, v, w) > 0 or max(u, v, w) < 0) and (u * a[2] + v * b[2] + w * c[2]) / (
                u + v + w
            ) > z[k]:
                windings[k] += 1 if u > 0 else -1
