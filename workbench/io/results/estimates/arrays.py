"""Source estimates and maps as NumPy arrays."""

from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.data import SourceEstimate, SourceMap
from workbench.core.errors import InputError
from workbench.core.imaging.estimates.arithmetic import as_estimate

_MOST_VALUES = 200_000_000


def write_npz(result: SourceEstimate | SourceMap, path: Path) -> None:
    """Write NumPy arrays in SI units.

    They are `values` (sources, times), or a map's (sources,), and MRI-frame `positions`.
    """
    estimate, sources = as_estimate(result), result.sources
    if len(sources) * estimate.n_samples > _MOST_VALUES:
        raise InputError(
            f"{estimate.n_samples} samples at {len(sources)} sources are too many for .npz. "
            "Write .stc."
        )
    values = np.hstack([block for _, block in estimate.blocks()])
    arrays: dict[str, Any] = {"values": values[:, 0]}
    if isinstance(result, SourceEstimate):
        arrays = {"values": values, "times": result.times}
    arrays |= zip(("vertices_lh", "vertices_rh"), sources.vertices, strict=False)
    arrays |= {"unit": estimate.unit, "title": result.title, "caveat": sources.anatomy.caveat}
    with path.open("wb") as file:
        np.savez(file, positions=sources.positions, **arrays)
