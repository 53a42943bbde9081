"""The surface view of a minimum current estimate. The estimate itself comes from `image`."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np

from workbench.core.data.estimate import SourceEstimate
from workbench.core.feedback import stage
from workbench.core.imaging.mce import surface
from workbench.steps.forward.sources import tell_caveat, with_cortex
from workbench.steps.imaging.estimates import OwnForward, OwnSubject, located
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step


@step("Project to surface", menu="Sources", label=lambda result: result.title)
def project_to_surface(
    estimate: SourceEstimate,
    onto: Annotated[
        Literal["brain", "cortex"],
        Param(
            "brain is its smooth outline; cortex is the subject's own, or else the template's "
            "fitted to the skull."
        ),
    ] = "brain",
    centre: Annotated[
        tuple[float, float, float] | None,
        Param(
            "Where the radii start, in the MRI frame.",
            "mm",
            parts=("x", "y", "z"),
            blank="of a sphere fitted to the brain",
            advanced=True,
            personal=True,
            otherwise="recomputed",
        ),
    ] = None,
    subject: OwnSubject = None,
    forward: OwnForward = None,
) -> SourceEstimate:
    """Show currents on the surface above them, carried outwards along radii of the head.

    This is the usual picture of a minimum current estimate. Currents on one radius add up. Returns
    an estimate whose sources lie on that surface.
    """
    surface.check_currents(estimate)
    sources = located(estimate.sources, subject, forward)
    surface.check_within(sources, subject)
    anatomy, outline = sources.anatomy, surface.brain_outline(sources)
    origin = surface.outline_centre(outline) if centre is None else np.array(centre) / 1e3
    with stage(0, 0.5):
        target = surface.brain_sources(anatomy, outline, origin)
        if onto == "cortex":
            anatomy = with_cortex(anatomy)
            target = surface.cortex_sources(anatomy, sources.spacing)
    tell_caveat(target.anatomy)
    with stage(0.5, 1):
        return surface.projected(replace(estimate, sources=sources), target, origin)
