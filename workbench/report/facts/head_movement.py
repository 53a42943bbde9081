"""Head movement in a few facts."""

from typing import Any

import numpy as np

from workbench.core.data import HeadPositions


def movement_facts(positions: HeadPositions) -> dict[str, Any]:
    shifts, turns = (np.linalg.norm(each, axis=1) for each in positions.movement())
    lost = 0.0 if positions.gaps is None else float(np.diff(positions.gaps).sum())
    return {
        "kind": "head positions",
        "positions": len(positions),
        "span_s": positions.times[[0, -1]].round(3).tolist(),
        "largest_shift_mm": round(float(shifts.max()) * 1e3, 2),
        "largest_turn_deg": round(float(np.degrees(turns.max())), 2),
        "largest_speed_mm_per_s": round(float(positions.velocity.max()) * 1e3, 2),
        "least_goodness_percent": round(float(positions.goodness.min()) * 100, 2),
        "largest_error_mm": round(float(positions.error.max()) * 1e3, 2),
        "lost_s": round(lost, 3),
    }
