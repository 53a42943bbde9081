"""Farthest-point sampling of a graph (Moenning and Dodgson 2003, with Dijkstra's distances)."""

import heapq

import numpy as np

from workbench.core.jit import kernel
from workbench.core.record import Array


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
                other, distance = np.int64(neighbours[edge]), reached + lengths[edge]
                if distance < distances[other]:
                    distances[other], owners[other] = distance, chosen
                    heapq.heappush(front, (distance, other))
