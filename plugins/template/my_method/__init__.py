"""My method"""

from typing import Annotated

import numpy as np

from workbench import api

API_VERSION = "1.2"


@api.step("My method", menu="Plugins")
def my_method(
    averages: api.Averages,
    smooth: Annotated[float, api.Param("Average over this span.", "ms", minimum=0)] = 0,
) -> api.Waveforms:
    """Compute the root mean square of the good gradiometers in each condition."""
    first, rows = averages.conditions[0], averages.sensors.of_kind("grad")
    if not len(rows):
        raise api.InputError("There is no good planar gradiometer. Choose other data.")
    box = np.ones(min(max(1, round(smooth / 1e3 * first.sfreq)), len(first.times)))
    squares = [np.mean(each.data[rows] ** 2, axis=0) for each in averages.conditions]
    curves = np.sqrt([np.convolve(each, box / len(box), "same") for each in squares])
    return api.Waveforms(
        "My method", averages.names, curves * 1e13, first.sfreq, first.start, "fT/cm"
    )
