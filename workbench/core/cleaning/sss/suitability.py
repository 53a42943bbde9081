"""Whether an array of sensors can bear signal space separation, judged by its geometry.

Where brain fields and outer fields look alike to the sensors, telling them apart either amplifies
the sensors' noise or takes part of the brain's field away.
"""

import numpy as np

from workbench.core.cleaning.sss import checks
from workbench.core.cleaning.sss.separate import SssSettings
from workbench.core.data import Sensors
from workbench.core.data.kinds import MEG
from workbench.core.data.layout import is_on_scalp
from workbench.core.errors import InputError, UnsuitedError
from workbench.core.multipoles.operator import Expansion, inner_fields, sensor_array, separation

USUAL_OUTER_ORDER = 3
# Triplet helmets have 1.5, and 1.8 without their magnetometers; axial gradiometers have over 3.
_MOST_NOISE_GAIN = 2.0


def noise_gain_and_distortion(sensors: Sensors) -> tuple[float, float]:
    """What the usual SSS does with all MEG channels, about the helmet's centre: the factor by
    which it multiplies white sensor noise, and the share by which it changes brain fields."""
    array = sensor_array(sensors)
    expansion, every = Expansion(checks.helmet_centre(array)), np.ones(len(array.rows), bool)
    fit = separation(array, expansion, None, every)
    operator = inner_fields(array, expansion, None, fit.kept) @ fit.to_moments
    gain = np.linalg.norm(array.weights[:, None] * operator / array.weights) / len(every) ** 0.5
    return float(gain), checks.distortion(array, expansion, None, every, fit)


def harm(sensors: Sensors) -> str | None:
    """A sentence on why the usual SSS does not suit these sensors, or None if it does."""
    if is_on_scalp(sensors):
        return (
            "SSS needs a sphere that holds the brain and none of the sensors, and on-scalp "
            "sensors leave no room for one. Correct the homogeneous field first, with hfc."
        )
    try:
        gain, distortion = noise_gain_and_distortion(sensors)
    except (InputError, np.linalg.LinAlgError):
        count = len(sensors.of_kind(*MEG, with_bads=True))
        return f"SSS needs MEG channels all round the head, with known coils: {count} will not do."
    if not gain <= _MOST_NOISE_GAIN:
        return f"With these sensors SSS would raise the sensors' noise {gain:.1f}-fold."
    if distortion > checks.MUCH_DISTORTION:
        return f"With these sensors SSS would change typical brain fields by {distortion:.0%}."
    return None


def check_suits(sensors: Sensors, settings: SssSettings) -> None:
    """Refuse such sensors. Mistakes in the input are told first."""
    checks.check_first_time(sensors)
    if settings.calibration or settings.cross_talk:
        sensor_array(sensors, settings.calibration, settings.cross_talk)
    if reason := harm(sensors):
        raise UnsuitedError(
            f"{reason} Remove interference with projections or ICA, and mend channels with "
            "suggest-bads and rebuild-bads. To run SSS all the same, give its outer order."
        )
