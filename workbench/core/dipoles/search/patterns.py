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

    def slope(self, field: CoilField, positions: Array, lead: Array, moments: Array) -> Array:
        """The derivative (n, 3, m) by position of the field of `moments` that avoid the silent
        direction.

        That direction turns as the dipole moves, and the moment has to turn with it. In a sphere
        this changes no field; in other conductors the direction is weak but not quite silent.
        """
        slope, powers = field.slope(positions, moments), self.powers
        faint = (powers[:, 0] > 1e-12 * powers[:, 2]) & ~self.moments[:, 0].any(axis=1)
        if not faint.any():
            return slope
        # The first-order change of an eigenvector of lead @ lead.T.
        weak, strong = self.directions[faint, :, 0], self.directions[faint, :, 1:]
        gaps = np.maximum(powers[faint, 1:] - powers[faint, :1], 1e-6 * powers[faint, 2:])
        lever = np.einsum("nik,nk->ni", strong, (moments[faint, None] @ strong)[:, 0] / gaps)
        pair = np.stack([weak, lever], axis=1)
        fields = pair @ lead[faint]
        slopes = field.slope(np.repeat(positions[faint], 2, axis=0), pair.reshape(-1, 3))
        turn = np.vecdot(slopes.reshape(len(pair), 2, 3, -1), fields[:, ::-1, None]).sum(axis=1)
        slope[faint] += turn[:, :, None] * fields[:, :1]
        return slope


def principal(lead: Array, silent: float = SILENT) -> tuple[Array, Array, Array]:
    """Return the `moments`, `powers` and `directions` of `Patterns`."""
    powers, directions = np.linalg.eigh(gram(lead))
    heard = powers > powers[:, 2:] * np.array([silent**2, 1e-12, 0.0])
    gains = heard / np.sqrt(np.where(heard, powers, 1.0))
    return directions.transpose(0, 2, 1) * gains[:, :, None], powers, directions


def gram(rows: Array) -> Array:
    """The dot products (n, 3, 3) of `rows` (n, 3, m); `@` is slow for so few rows."""
    return np.vecdot(rows[:, :, None], rows[:, None])
