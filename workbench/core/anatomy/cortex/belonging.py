"""Whether bare vertex numbers, as an .stc file has them, can be sources of a cortex."""

import numpy as np
import scipy

from workbench.core.anatomy.source_spaces.placing import edge_graph
from workbench.core.data import Anatomy, Array, Surface
from workbench.core.errors import InputError
from workbench.core.feedback import warn

_TEMPLATE_SIZES = (642, 2562, 10242, 40962)
_LEAST_EXTENT = 0.6
_MANY = 500
# The tenth percentile of the gaps between neighbours over their median: 0.39 for random points.
_LEAST_EVENNESS = 0.5


def check_vertices(anatomy: Anatomy, vertices: tuple[Array, ...]) -> None:
    """Refuse numbers that cannot be this cortex's sources, and warn of ones that hardly are.

    Two cortices with one mesh, such as those made from the template's, cannot be told apart.
    """
    pairs = [(each.white, own) for each, own in zip(anatomy.cortex, vertices, strict=True)]
    for side, (white, own) in zip(("left", "right"), pairs, strict=True):
        if len(own) and own.max() >= len(white.xyz):
            raise InputError(
                f"The map's sources are not on the cortex of {anatomy.name}: they reach vertex "
                f"{own.max()} on the {side}, where it has {len(white.xyz)}. Give the subject that "
                "it was made for."
            )
    if all(_are_the_templates(*pair) for pair in pairs):
        raise InputError(
            f"The map's sources are numbered as fsaverage's are, and would crowd into one part of "
            f"the cortex of {anatomy.name}. Give the template, or the subject fsaverage."
        )
    if all(len(own) >= _MANY and _evenness(white, own) < _LEAST_EVENNESS for white, own in pairs):
        warn(
            f"On the cortex of {anatomy.name} these sources lie as unevenly as random points, as "
            "another subject's do. Check the subject, or give the forward model."
        )


def _are_the_templates(white: Surface, vertices: Array) -> bool:
    """fsaverage's first vertices cover all of it, but those of a person's cortex lie together."""
    if not any(0.98 * size <= vertices.max(initial=0) < size for size in _TEMPLATE_SIZES):
        return False
    extents = np.ptp(white.xyz[vertices], axis=0) / np.ptp(white.xyz, axis=0)
    return len(vertices) >= _MANY and bool(extents.min() < _LEAST_EXTENT)


def _evenness(white: Surface, vertices: Array) -> float:
    graph = edge_graph(white)
    distances, _, owners = scipy.sparse.csgraph.dijkstra(
        graph, indices=vertices, min_only=True, return_predecessors=True
    )
    edges = graph.tocoo()
    crossing = owners[edges.row] != owners[edges.col]
    tails, heads = edges.row[crossing], edges.col[crossing]
    gaps = np.full(len(white.xyz), np.inf)
    np.minimum.at(gaps, owners[tails], distances[tails] + edges.data[crossing] + distances[heads])
    near, usual = np.percentile(gaps[vertices], [10, 50], method="lower")
    # Sources at nearly every vertex are as uneven as the mesh is.
    return float(near / usual) if usual > 2 * np.median(edges.data) else 1.0
