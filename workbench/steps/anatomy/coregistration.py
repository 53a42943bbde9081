"""Placing a measurement on the patient's head, or on the template."""

from dataclasses import replace
from typing import Annotated

import numpy as np

from workbench.core.anatomy.coregistration import placing
from workbench.core.anatomy.coregistration.fit import motion
from workbench.core.anatomy.coregistration.scaling import fitted_template
from workbench.core.data import (
    Anatomy,
    Averages,
    Coregistration,
    Points,
    Recording,
    Transform,
)
from workbench.core.data.anatomy import LANDMARKS
from workbench.core.errors import InputError
from workbench.core.feedback import note, warn
from workbench.core.messages import ranked_caveat
from workbench.io.anatomy.template import template as template_head
from workbench.io.presets import presets
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step

Triple = tuple[float, float, float]
Digitised = Annotated[Recording | Averages, Param("Gives the digitised points.")]
_XYZ = ("x", "y", "z")
_LIMIT = "coregistration_median_mm"


def _landmark(what: str, label: str) -> Param:
    return Param(
        f"The {what}, in the MRI frame.",
        "mm",
        label,
        parts=_XYZ,
        blank="the anatomy's",
        personal=True,
        otherwise="recomputed",
    )


def preset_limit() -> float:
    """Return the site's limit for the median distance, in mm."""
    try:
        [limit] = map(float, presets("limits")[_LIMIT])
    except ValueError:
        limit = np.nan
    if not limit > 0:
        raise InputError(f"{_LIMIT} in your limits.json must be one positive number, such as [4].")
    return limit


def _label(result: Coregistration) -> str:
    median = f", {result.median_distance * 1e3:.1f} mm" if result.used.any() else ""
    return f"Coregistration to {result.anatomy.name}{median}"


@step("Use the template head", menu="Anatomy", unadjusted_input=True, label=lambda head: head.name)
def template(measurement: Digitised) -> Anatomy:
    """Scale the template head to the digitised points, for a patient without an MRI.

    Return the scaled anatomy, which knows where it lay in this measurement.
    """
    anatomy = fitted_template(template_head(), placing.digitised(measurement.sensors))
    note(anatomy.caveat)
    return anatomy


@step("Coregister", menu="Anatomy", unadjusted_input=True, label=_label, presets=("limits",))
def coregister(
    measurement: Digitised,
    anatomy: Annotated[Anatomy, Param("A FreeSurfer subject, a segmented MRI or the template.")],
    lpa: Annotated[Triple | None, _landmark("left preauricular point", "LPA")] = None,
    nasion: Annotated[Triple | None, _landmark("nasion", "Nasion")] = None,
    rpa: Annotated[Triple | None, _landmark("right preauricular point", "RPA")] = None,
    refine: Annotated[
        bool, Param("Fit the digitised points to the scalp.", label="Fit the points to the scalp")
    ] = True,
    trans: Annotated[
        Transform | None,
        Param(
            "Begin at this transform instead of the landmarks.",
            label="Start from",
            blank="the landmarks",
        ),
    ] = None,
    shift: Annotated[
        Triple,
        Param("Then move the points right, forward and up.", "mm", parts=_XYZ, personal=True),
    ] = (0, 0, 0),
    turn: Annotated[
        Triple,
        Param(
            "Then turn the points about the head's axes (right-handed).",
            "°",
            parts=_XYZ,
            personal=True,
        ),
    ] = (0, 0, 0),
    limit: Annotated[
        float | None,
        Param(
            "Warn above this median distance.",
            "mm",
            minimum=0,
            blank="the site's limit",
            label="Warn above",
        ),
    ] = None,
    skin_offset: Annotated[
        bool,
        Param(
            "Allow for an MRI whose skin lies a little outside or inside the digitised one.",
            advanced=True,
            formerly=lambda _: False,
            label="Allow for the skin's offset",
        ),
    ] = True,
    landmarks: Annotated[
        Points | None,
        Param(
            "The MRI's landmarks, from a -fiducials.fif.",
            blank="the anatomy's",
            formerly=lambda _: None,
        ),
    ] = None,
) -> Coregistration:
    """Place the measurement's head frame on an anatomy, by landmarks and digitised points.

    The fit begins at `trans`; else at the landmarks given here; else where a scaled template was
    fitted; else at the anatomy's own landmarks. Return the coregistration: the transform, and how
    far the points are from the scalp.
    """
    if anatomy.caveat:
        warn(ranked_caveat(anatomy.caveat))
    if landmarks and (landmarks.frame, len(landmarks.xyz)) != ("mri", len(LANDMARKS)):
        raise InputError("The landmarks must be the LPA, nasion and RPA, in the MRI frame.")
    given = [lpa, nasion, rpa]
    return placing.coregister(
        measurement.sensors,
        anatomy,
        placing.mri_landmarks(
            replace(anatomy, landmarks=landmarks) if landmarks else anatomy,
            [None if each is None else np.array(each) / 1e3 for each in given],
        ),
        trans or (None if landmarks or any(given) else anatomy.head_to_mri),
        refine,
        motion(np.radians(turn), np.array(shift) / 1e3),
        (preset_limit() if limit is None else limit) / 1e3,
        skin_offset and not anatomy.is_template,  # Its scale was fitted to these points.
    )
