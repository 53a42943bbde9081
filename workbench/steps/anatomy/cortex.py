"""The patient's own cortex."""

from typing import Annotated

from workbench.core.anatomy.cortex.reconstruction.quality import check_voxels
from workbench.core.anatomy.cortex.reconstruction.whole import with_own_cortex
from workbench.core.clinical.surgery.lesion import is_same_head
from workbench.core.data import Anatomy, Structure
from workbench.core.errors import InputError
from workbench.core.feedback import stage
from workbench.io.anatomy.atlas import template_structures
from workbench.io.anatomy.freesurfer import atlas_names
from workbench.io.anatomy.template import template
from workbench.steps.anatomy.segmentation import segment
from workbench.steps.clinical.surgery.structures import import_lesion
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step


@step("Make cortex", menu="Anatomy", label=lambda anatomy: f"Cortex of {anatomy.name}")
def cortex(
    anatomy: Annotated[
        Anatomy,
        Param("A T1 of about 1 mm (NIfTI, MGZ or DICOM), or its segmentation.", label="MRI"),
    ],
    lesion: Annotated[
        Structure | Anatomy | None,
        Param(
            "A lesion, or the file of its mask. The cortex near it is marked as unsure.",
            blank="no lesion",
        ),
    ] = None,
) -> Anatomy:
    """Make the patient's own cortex from a T1: white, pial and inflated surfaces, and parcels.

    A T1 that is not yet segmented is segmented first. The spheres are registered to the template,
    for morphing and groups. Where the image does not bear the surface out, as near a lesion, it is
    marked as unsure; a T1 that gives no sound cortex is refused with the cause. Check the outlines
    on the slices. Return the anatomy with this cortex and its quality.
    """
    if anatomy.t1 is None:
        raise InputError(f"{anatomy.name} has no MRI volume to make a cortex from. Give a T1.")
    if anatomy.is_template:
        raise InputError("The template head has its cortex already. Give the patient's own T1.")
    check_voxels(anatomy.t1)
    if isinstance(lesion, Anatomy):
        lesion = import_lesion(anatomy, lesion)
    if lesion and not is_same_head(anatomy, lesion.anatomy):
        raise InputError(f"The lesion lies on another MRI, {lesion.anatomy.name}.")
    begun = 0.0 if "inner_skull" in anatomy.surfaces else 0.15
    if begun:
        with stage(0.0, begun):
            anatomy = segment(anatomy)
    with stage(begun, 1.0):
        mask = lesion.mask if lesion else None
        return with_own_cortex(anatomy, template(), template_structures(), atlas_names(), mask)
