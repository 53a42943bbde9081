"""What projections cost: the share of the brain's signal that goes with the interference."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.core.data import Array, Projection, Sensors
from workbench.core.data.kinds import MEG
from workbench.core.data.layout import placed
from workbench.core.data.operators import removed_subspace
from workbench.core.forward.body_fields import brain_fields


class Loss(NamedTuple):
    """Shares of a dipole's signal power, from 0 to 1: the `mean` and the `worst` over places."""

    mean: float
    worst: float


def rows_of(projection: Projection, sensors: Sensors) -> Array:
    """The good channels on which a projection acts, rising."""
    used = np.array(projection.channels)[projection.vectors.any(axis=0)]
    rows = np.array([row for row in map(sensors.find, used) if row is not None], int)
    return np.unique(rows[sensors.good[rows]])


class BrainLoss:
    """Judges projections by the fields of a shell of dipoles in the head's sphere."""

    def __init__(self, sensors: Sensors) -> None:
        self._sensors, rows = sensors, placed(sensors)
        self._rows = rows[sensors.good[rows]]
        self._kinds = np.array(sensors.kinds)[self._rows]
        self._fields = brain_fields(sensors, self._rows) if len(self._rows) else np.zeros((0, 2, 0))

    def together(self, projections: Sequence[Projection], kind: str) -> Loss | None:
        """What the enabled `projections` take on channels of one type; None if they spare it."""
        own = self._kinds == kind
        basis = removed_subspace(projections, self._sensors.names_of(self._rows[own]))
        if not basis.size:
            return None
        fields = self._fields[..., own]
        shares = ((fields @ basis) ** 2).sum(axis=(1, 2)) / (fields**2).sum(axis=(1, 2))
        return Loss(float(shares.mean()), float(shares.max()))

    def alone(self, projection: Projection) -> Loss | None:
        """What one would take if it were on, on the type that loses most; None if not MEG."""
        losses = (self.together([replace(projection, enabled=True)], kind) for kind in MEG)
        return max(filter(None, losses), default=None)
