"""Integration points for each coil type, from the table that mne ships."""

from functools import cache
from importlib.resources import files

import numpy as np

from workbench.core.data import Array, Coils
from workbench.core.data.geometry import unit

_ACCURATE = 2


@cache
def _definitions() -> dict[int, Array]:
    """Rows of weight, position and normal (points, 7) in the coil's own frame, by coil type."""
    text = (files("mne") / "data" / "coil_def.dat").read_text(encoding="utf-8")
    lines = (line.split() for line in text.splitlines() if line.strip() and line[0] != "#")
    table = {}
    for _, coil_type, accuracy, count, *_ in lines:
        rows = np.array([next(lines) for _ in range(int(count))], float)
        if int(accuracy) == _ACCURATE:
            table[int(coil_type)] = np.hstack([rows[:, :4], unit(rows[:, 4:])])
    return table


def build_coils(types: Array, placements: Array) -> Coils:
    """Return device-frame coils from FIF coil `types` (n,) and `placements` (n, 12).

    A placement is the centre, and the x, y and z axes.
    """
    known = np.all(np.isfinite(placements), axis=1) & np.any(placements[:, 9:], axis=1)
    placements = np.where(known[:, None], placements, 0.0)
    centres, axes = placements[:, :3], placements[:, 3:].reshape(-1, 3, 3)
    none = np.zeros((0, 7))
    shapes = [
        _definitions().get(int(coil_type), none) if is_known else none
        for coil_type, is_known in zip(types, known, strict=True)
    ]
    counts = np.array([len(shape) for shape in shapes], int)
    owner, rows = np.repeat(np.arange(len(types)), counts), np.vstack([none, *shapes])
    points = centres[owner] + np.einsum("pi,pij->pj", rows[:, 1:4], axes[owner])
    normals = np.einsum("pi,pij->pj", rows[:, 4:], axes[owner])
    return Coils("device", types, centres, axes, counts, points, normals, rows[:, 0].copy())
