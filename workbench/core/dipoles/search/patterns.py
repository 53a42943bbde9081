"""The field patterns that a dipole at a given position can make."""

from dataclasses import dataclass

import numpy as np

from workbench.core.data import Array
from workbench.core.forward.conductor import CoilField

# A moment direction that is this much weaker than the strongest counts as silent, as in mne.
SILENT = 0.2
ALL_HEARD = 1e-5


def silent_in(field: CoilField) -> float:
    """Return the share below which a direction is silent in `field`. With EEG, none is."""
    return getattr(field, "silent", SILENT)


@dataclass(frozen=True)
class Patterns:
    """Orthonormal field patterns `basis` (n, 3, m) at n positions, the weakest first.

    `moments` (n, 3, 3) has the moment that gives each. Silent directions are rows of zeros.
    `powers` (n, 3) and `directions` (n, 3, 3; columns) are the lead field's principal ones.
    """

    basis: Array
    moments: Array
    powers: Array
    directions: Array

    @classmethod
    def of(cls, lead: Array, silent: float = SILENT) -> "Patterns":
        moments, powers, directions = principal(lead, silent)
        return cls(moments @ lead, moments, powers, directions)


def principal(lead: Array, silent: float = SILENT) -> tuple[Array, Array, Array]:
    """Return the `moments`, `powers` and `directions` of `Patterns`."""
    powers, directions = np.linalg.eigh(gram(lead))
    heard = powers > powers[:, 2:] * np.array([silent**2, 1e-12, 0.0])
    gains = heard / np.sqrt(np.where(heard, powers, 1.0))
    return directions.transpose(0, 2, 1) * gains[:, :, None], powers, directions


def gram(rows: Array) -> Array:
    """The dot products (n, 3, 3) of `rows` (n, 3, m); `@` is slow for so few rows."""
    return np.vecdot(rows[:, :, None], rows[:, None])
