"""Segmentation of a T1."""

from typing import Annotated

from workbench.core.anatomy.segmentation.head import segmented
from workbench.core.data import Anatomy
from workbench.io.anatomy.template import template
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step


@step("Segment MRI", menu="Anatomy", version=2, label=lambda anatomy: f"Segmented {anatomy.name}")
def segment(
    anatomy: Annotated[
        Anatomy, Param("A T1 (NIfTI, MGZ or DICOM), or a FreeSurfer subject.", label="MRI")
    ],
    scalp_threshold: Annotated[
        float,
        Param(
            "Skin is brighter than this share of white matter. Raise it if the scalp takes in "
            "noise; lower it if the scalp has dents.",
            "%",
            minimum=2,
            maximum=80,
        ),
    ] = 20,
    brain_threshold: Annotated[
        float,
        Param(
            "Brain is brighter than this share of grey matter. Raise it if the brain takes in "
            "membranes or bone; lower it if cortex is left out.",
            "%",
            minimum=30,
            maximum=90,
        ),
    ] = 65,
    skull_clearance: Annotated[
        float,
        Param(
            "The least gap between the brain and the inner skull. Raise it for a shrunken brain.",
            "mm",
            minimum=1,
            maximum=10,
        ),
    ] = 2.5,
) -> Anatomy:
    """Find the scalp, the skull and the brain in a T1, with MNI coordinates and landmarks.

    The landmarks are first guesses. The cortex, parcellation, MNI transform and landmarks of a
    FreeSurfer subject are kept. Check the outlines on the slices. Return the anatomy with these
    surfaces.
    """
    return segmented(
        anatomy, template(), scalp_threshold / 100, brain_threshold / 100, skull_clearance / 1e3
    )
