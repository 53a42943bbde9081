"""The conductivity of a patient's skull."""

import math

from workbench.core.record import record


@record("skull-calibration")
class SkullCalibration:
    """The skull's `conductivity` (S/m) at which the EEG of a response agrees with its MEG.

    `spread` is the standard deviation of its logarithm. The value also makes up for other errors of
    the kind of `head` that it was found in: "own", "template" or "spheres". `time` (s) is that of
    the response, and `goodness` the joint dipole's g there, in the MEG and in the EEG.
    """

    conductivity: float
    spread: float
    head: str
    time: float
    goodness: tuple[float, float]

    @property
    def limits(self) -> tuple[float, float]:
        """The 95% interval of the conductivity, in S/m."""
        factor = math.exp(1.96 * self.spread)
        return self.conductivity / factor, self.conductivity * factor
