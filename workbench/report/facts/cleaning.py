"""The facts of independent components and of head movement."""

import numpy as np

from workbench.core.data import HeadPositions
from workbench.core.data.components import Components
from workbench.report.facts.registry import Facts, facts


@facts.register
def component_facts(components: Components) -> Facts:
    return {
        "kind": "components",
        "components": len(components),
        "n_channels": len(components.channels),
        "rank": components.rank,
        "band": list(components.band),
        "fitted_s": round(components.duration, 1),
        "variance_percent": round(100 * float(components.variance.sum()), 1),
        "random_seed": components.seed,
        "identity": components.identity,
        "suggested": list(components.suggested),
        **{
            f"component_{number}": f"{components.artefacts[number - 1]}: "
            f"{components.reasons[number - 1]}"
            for number in components.suggested
        },
    }


@facts.register
def movement_facts(positions: HeadPositions) -> Facts:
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
