"""Dipoles as one table: decisions, statistics, and coordinates in every frame that is known."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from workbench.core.anatomy.frames import coordinates
from workbench.core.anatomy.naming.places import place_at
from workbench.core.data import Anatomy, Dipoles, Structure, Transform
from workbench.core.dipoles.review import Criterion, failures
from workbench.io.results.dipoles import COLUMNS
from workbench.report.region import causes_text


def volume_text(mm3: float) -> str:
    """Return a volume as text, to a tenth of a mm³. A smaller one never reads as none at all."""
    if not 0 < mm3 < 0.1:
        return f"{mm3:.1f}"
    return f"{mm3:.{-math.floor(math.log10(mm3))}f}" if mm3 >= 1e-4 else f"{mm3:.0e}"


def dipole_columns(
    dipoles: Dipoles,
    criteria: Sequence[Criterion],
    anatomy: Anatomy | None = None,
    head_to_mri: Transform | None = None,
    structures: Sequence[Structure] = (),
) -> dict[str, list[Any]]:
    """Return each column by its title; `x_mm` and the like are in the head frame."""
    reviews = [dipoles.review(row) for row in range(len(dipoles))]
    columns: dict[str, list[Any]] = {
        name: [getattr(each, name) for each in reviews]
        for name in ("name", "verdict", "group", "colour", "note")
    }
    columns["criteria"] = ["; ".join(unmet) or "met" for unmet in failures(dipoles, criteria)]
    columns["condition"] = [dipoles.condition] * len(dipoles)
    columns["channels"] = [len(dipoles.channels) or np.nan] * len(dipoles)
    columns |= {each.csv: each.values(dipoles).tolist() for each in COLUMNS}
    columns["region_causes"] = [causes_text(dipoles, row) for row in range(len(dipoles))]
    columns["sensors"] = [dipoles.sensors_title(row) for row in range(len(dipoles))]
    columns["head_model"] = [dipoles.head_model] * len(dipoles)
    columns["noise_model"] = [dipoles.noise_model] * len(dipoles)
    if anatomy and head_to_mri:
        xyz = head_to_mri.move(dipoles.position, "head")
        for frame, values in coordinates(anatomy, xyz).items():
            columns |= {
                f"{frame.lower()}_{axis}_mm": (part * 1e3).tolist()
                for axis, part in zip("xyz", values.T, strict=True)
            }
        columns["region"] = [place_at(anatomy, each, structures).name for each in xyz]
        columns["anatomy"] = [anatomy.caveat or anatomy.name] * len(dipoles)
    return columns
