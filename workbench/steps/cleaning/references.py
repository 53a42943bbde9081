"""Regression on the reference sensors of CTF, KIT, 4D and Artemis123 systems."""

from dataclasses import replace
from typing import Annotated

from workbench.core.cleaning.references import regressed
from workbench.core.data import Recording
from workbench.core.data.recording import filtered
from workbench.core.filters.fir import Filter
from workbench.io.fif.compensation import with_compensation_in_header
from workbench.steps.parameters.common import FROM_TO, Span
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import Place, step


@step(
    "Regress out references",
    menu="Clean",
    adjusts=True,
    label=lambda _: "References regressed out",
    place=Place.REFERENCE_SENSORS,
)
def regress_references(
    recording: Recording,
    band: Annotated[
        Span | None,
        Param(
            "Fit the weights in this band. They apply to all frequencies.",
            "Hz",
            minimum=0,
            parts=FROM_TO,
            blank="all frequencies",
        ),
    ] = None,
    fit_on: Annotated[
        Recording | None,
        Param(
            "Fit the weights on another recording: an empty room, or one run for all.",
            blank="this recording",
            anyones=True,
            label="Learn from",
        ),
    ] = None,
) -> Recording:
    """Subtract from the MEG what the reference sensors predict of it, by least squares.

    Bad references and bad spans are left out. Returns the cleaned recording, whose source models
    allow for what the references see of the brain.
    """
    model = fit_on or recording
    if band:
        model = filtered(model, Filter(band[0] or None, band[1] or None))
    result = regressed(recording, model)
    return replace(result, sensors=with_compensation_in_header(result.sensors))
