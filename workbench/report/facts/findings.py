"""Findings in a few facts."""

from typing import Any

from workbench.core.data import Findings
from workbench.report.region import model_facts


def findings_facts(found: Findings) -> dict[str, Any]:
    dipoles = found.dipoles
    known = {"kind": "findings", "title": found.title, "findings": len(found), **found.summary}
    known |= model_facts(dipoles)
    for row, details in enumerate(found.details):
        known[f"finding {row + 1}"] = {
            "name": dipoles.review(row).name,
            "verdict": dipoles.review(row).verdict or "not reviewed",
            "position_mm": (dipoles.position[row] * 1e3).round(1).tolist(),
            "g_percent": round(float(dipoles.g[row]) * 100, 1),
            **details,
        }
    return known
