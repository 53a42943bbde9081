"""The noise of data that have no baseline."""

from dataclasses import replace

import numpy as np

from workbench.core.cleaning.ssp.homogeneous import magnetometers, outer_patterns
from workbench.core.data import Array, Covariance, Projection, Sensors
from workbench.core.data.layout import placed
from workbench.core.dipoles.noise import ChosenNoise, NoiseChoice

# With fewer channels, the fields of far sources are too like those of the brain.
_WHOLE_HEAD, _FEWEST_MAGNETOMETERS = 100, 30
_UNIFORM_TERMS = 3


def rest_noise(sensors: Sensors, rows: Array, given: Covariance | None) -> ChosenNoise:
    """Return the covariance that was `given`, as of an empty room, or else the sensors' own noise.

    The recording's covariance will not do: whitening by it flattens the rhythms that are sought.
    Nothing then tells the room's fields, which reach every parcel, so uniform fields and their
    gradients count as noise, unless SSS or reference sensors have removed them.
    """
    noise, title = NoiseChoice(given or "fixed").given(sensors, rows)
    if given or sensors.sss_rank or (sensors.compensation and sensors.compensation.grade):
        return ChosenNoise(noise, title)
    coils = np.intersect1d(rows, placed(sensors))
    uniform = len(np.intersect1d(coils, magnetometers(sensors)))
    if len(coils) >= _WHOLE_HEAD:
        patterns = outer_patterns(sensors, coils, 2)[0 if uniform else _UNIFORM_TERMS :]
    elif uniform >= _FEWEST_MAGNETOMETERS:
        patterns = outer_patterns(sensors, coils, 1)
    else:
        return ChosenNoise(noise, title)
    far = Projection("Far sources", sensors.names_of(coils), patterns)
    return ChosenNoise(replace(noise, projections=(far,)), f"{title}, and far sources")
