"""Data, noise and a forward model brought to the same channels, and whitened."""

import numpy as np

from workbench.core.data import Array, Forward, SourceSpace
from workbench.core.record import record


@record("imaging-problem")
class ImagingProblem:
    """What every distributed estimate starts from: white data = `lead`ᵀ · moments + unit noise.

    `whitener` (rank, len(rows)) takes the data's channels `rows` to white data, projections
    included. `forward.gain[..., columns]` are those channels' lead fields.
    """

    forward: Forward
    rows: Array
    columns: Array
    whitener: Array

    @property
    def sources(self) -> SourceSpace:
        return self.forward.sources

    @property
    def rank(self) -> int:
        return len(self.whitener)

    def lead(self) -> Array:
        """The white field (sources, 3 or 1, rank) of 1 A·m along the head frame's axes."""
        gain = self.forward.gain
        spread = np.zeros((gain.shape[2], self.rank))
        spread[self.columns] = self.whitener.T
        return (gain.reshape(-1, gain.shape[2]) @ spread).reshape(*gain.shape[:2], self.rank)
