"""What a measurement's header says of its head-position coils."""

from typing import Any

import numpy as np

from workbench.core.data.geometry import Digitization
from workbench.core.data.head_coils import HeadCoils


def head_coils_from_info(info: Any, digitization: Digitization | None) -> HeadCoils | None:
    """Return the head-position coils; None unless the header gives their frequencies."""
    listed = info["hpi_meas"][-1].get("hpi_coils", ()) if info["hpi_meas"] else ()
    coils = sorted(listed, key=lambda coil: coil.get("number", 0))
    frequencies = np.array([float(coil.get("coil_freq", 0)) for coil in coils])
    driven = frequencies > 0
    if not driven.any():
        return None
    found = info["hpi_results"][-1].get("dig_points", ()) if info["hpi_results"] else ()
    initial = np.array([point["r"] for point in sorted(found, key=lambda p: p["ident"])], float)
    return HeadCoils(
        tuple(frequencies[driven].tolist()),
        digitization.of("coil") if digitization else np.zeros((0, 3)),
        initial[driven] if len(initial) == len(coils) and np.isfinite(initial).all() else None,
    )
