"""Where an estimate is strongest."""

import numpy as np

from workbench.core.anatomy.frames import coordinates
from workbench.core.data import Array, SourceEstimate, SourceSpace, Table, Transform
from workbench.core.feedback import progress
from workbench.core.imaging.estimates.geometry import neighbours, sides_of
from workbench.core.imaging.regions.labels import source_name


def peak_rows(
    sources: SourceSpace, values: Array, least: float, separation: float, most: int
) -> list[int]:
    """Local maxima of the magnitude of `values` (n,) from `least` up, the strongest first.

    One within `separation` (m) of a stronger one is passed over, unless it is on the other cortex.
    """
    sizes, sides, pairs = np.abs(values), sides_of(sources), neighbours(sources)
    beaten = np.zeros(len(sources), bool)
    for own, other in (pairs.T, pairs.T[::-1]):
        beaten[own[sizes[own] < sizes[other]]] = True
    waiting = np.flatnonzero(~beaten & (sizes >= least) & (sizes > 0))
    waiting = waiting[np.argsort(-sizes[waiting], kind="stable")]
    found: list[int] = []
    while len(waiting) and len(found) < most:
        progress(1)
        best, waiting = waiting[0], waiting[1:]
        found.append(int(best))
        distances = np.linalg.norm(sources.positions[waiting] - sources.positions[best], axis=1)
        waiting = waiting[(distances >= separation) | (sides[waiting] != sides[best])]
    return found


def peak_table(
    estimate: SourceEstimate,
    rows: list[int],
    values: Array,
    times: Array | None,
    head_to_mri: Transform | None,
) -> Table:
    """`values` (shown units) and `times` (s) are given for every source."""
    sources = estimate.sources
    columns = {"place": [source_name(sources, row) for row in rows], "source": rows}
    if times is not None:
        columns["time_ms"] = (times[rows] * 1e3).round(3).tolist()
    columns["_".join(filter(None, ("value", estimate.shown_unit)))] = values[rows].tolist()
    known = coordinates(sources.anatomy, sources.positions[rows], head_to_mri)
    for frame in filter(known.__contains__, ("MRI", "MNI", "Head")):
        for axis, numbers in zip("xyz", (known[frame].T * 1e3).round(1).tolist(), strict=True):
            columns[f"{frame.lower()}_{axis}_mm"] = numbers
    return Table(tuple(columns), tuple(zip(*columns.values(), strict=True)))
