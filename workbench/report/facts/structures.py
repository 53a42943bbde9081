"""A lesion or the vessels, in a few facts."""

from typing import Any

from workbench.core.clinical.surgery.lesion import centre_of, volume_of
from workbench.core.data import Structure


def structure_facts(structure: Structure) -> dict[str, Any]:
    return {
        "kind": structure.kind,
        "name": structure.name,
        "subject": structure.anatomy.name,
        "volume_cm3": round(volume_of(structure) * 1e6, 2),
        "centre_mri_mm": (centre_of(structure) * 1e3).round(1).tolist(),
        "notes": list(structure.notes),
    }
