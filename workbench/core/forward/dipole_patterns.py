"""The fields of dipoles that do not carry their own, as those from a file do not."""

import numpy as np

from workbench.core.data import Array, Dipoles, Sensors
from workbench.core.data.geometry import unit
from workbench.core.data.layout import placed
from workbench.core.feedback import warn
from workbench.core.forward.conductor import Conductor, LeadField
from workbench.core.forward.spheres.sphere import DEFAULT_ORIGIN, Sphere


def dipole_patterns(dipoles: Dipoles, sensors: Sensors, conductor: Conductor | None) -> Array:
    """Return the field (dipoles, all channels) of each dipole at 1 A·m. The map projects it."""
    if conductor is None:
        known = np.isfinite(dipoles.origin[0]).all()
        if not known:
            warn("The dipoles name no sphere, so the one at (0, 0, 40) mm is used.")
        conductor = Sphere(dipoles.origin[0] if known else np.array(DEFAULT_ORIGIN))
    rows, patterns = placed(sensors), np.zeros((len(dipoles), len(sensors)))
    lead = LeadField(conductor, sensors, rows).lead(dipoles.position)
    patterns[:, rows] = np.einsum("ni,nic->nc", unit(dipoles.moment), lead)
    return patterns
