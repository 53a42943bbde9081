"""Homogeneous field correction, the first cleaning of on-scalp magnetometers."""

from dataclasses import replace
from typing import Annotated

from workbench.core.cleaning.bad_channels import with_faults_marked
from workbench.core.cleaning.ssp.homogeneous import is_homogeneous, with_correction
from workbench.core.data import Averages, Recording
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import Place, step


def _label(data: Recording | Averages) -> str:
    return f"Homogeneous field: {sum(map(is_homogeneous, data.sensors.projections))} projections"


@step(
    "Correct homogeneous field",
    menu="Clean",
    adjusts=True,
    label=_label,
    place=Place.HOMOGENEOUS_FIELD,
)
def hfc(
    data: Recording | Averages,
    order: Annotated[
        int,
        Param(
            "1 removes the uniform field, 2 its gradients too, and 3 their curvature.",
            minimum=1,
            maximum=3,
        ),
    ] = 1,
    find_bad: Annotated[
        bool,
        Param(
            "Mark the channels that look broken, whose faults would spread to all others.",
            label="Find bad channels",
        ),
    ] = True,
) -> Recording | Averages:
    """Remove far sources' fields from on-scalp or other magnetometers (Tierney et al. 2021).

    Returns the same data with 3, 8 or 15 more projections, which source models allow for.
    """
    sensors = with_correction(data.sensors, order)
    if find_bad:
        sensors = sensors.with_bads(with_faults_marked(data).sensors.bads)
    if isinstance(data, Recording):
        return replace(data, sensors=sensors)
    return Averages(tuple(each.with_sensors(sensors) for each in data.conditions))
