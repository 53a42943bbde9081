"""A lesion and the vessels on the patient's MRI, and how far the landmarks are from them."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from workbench.core.clinical.surgery.distances import distance_table
from workbench.core.clinical.surgery.lesion import is_same_head, structure_of, volume_of
from workbench.core.clinical.surgery.masks import grown_mask, marked
from workbench.core.clinical.surgery.scans import checked_lesion, onto_scan, scan_placement, scanned
from workbench.core.clinical.surgery.vessels import vessel_mask
from workbench.core.data import (
    Anatomy,
    Array,
    Coregistration,
    Structure,
    Table,
    Transform,
    Volume,
)
from workbench.core.errors import InputError
from workbench.core.feedback import stage
from workbench.steps.dipoles.review import Reviewed
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step

Subject = Annotated[Anatomy, Param("The patient's own T1 or FreeSurfer subject.", label="MRI")]
Name = Annotated[str, Param("What to call it in pictures and tables.")]
Register = Annotated[
    bool,
    Param(
        "Move the image where it fits the T1 clearly better than at its scanner coordinates.",
        label="Align the scan to the T1",
    ),
]
Triple = tuple[float, float, float]
_XYZ = ("x", "y", "z")
Shift = Annotated[
    Triple, Param("Then move the image right, forward and up.", "mm", parts=_XYZ, personal=True)
]
Turn = Annotated[
    Triple,
    Param("Then turn the image about its middle (right-handed).", "°", parts=_XYZ, personal=True),
]


def _nudge(shift: Triple, turn: Triple) -> Array:
    return np.r_[np.radians(turn), np.array(shift) / 1e3]


def _label(structure: Structure) -> str:
    return f"{structure.name}, {volume_of(structure) * 1e6:.1f} cm³"


@step("Find vessels", menu="Clinic", label=_label, version=2)
def find_vessels(
    subject: Annotated[
        Anatomy, Param("The patient's segmented T1 or FreeSurfer subject.", label="MRI")
    ],
    image: Annotated[
        Anatomy | None,
        Param(
            "An angiogram or a contrast-enhanced image.",
            blank="the subject's T1",
            label="Angiogram",
        ),
    ] = None,
    threshold: Annotated[
        float,
        Param(
            "Vessels outshine the tissue around them by this many of its standard deviations. "
            "Lower it for fainter vessels; raise it if tissue is taken in.",
            minimum=1,
        ),
    ] = 4,
    shortest: Annotated[
        float, Param("Leave out shorter pieces.", "mm", minimum=0, label="Shortest piece")
    ] = 12,
    register: Register = True,
    name: Name = "Vessels",
    shift: Shift = (0, 0, 0),
    turn: Turn = (0, 0, 0),
) -> Structure:
    """Find the bright vessels inside the skull, in an image that is registered to the T1.

    Return them as a mask and a surface on the subject's MRI.
    """
    scanned(subject)
    skull = subject.surface("inner_skull")
    placement = scan_placement(subject, image, register, _nudge(shift, turn), of_vessels=True)
    volume = placement.of(image or subject)
    with stage(0.6, 0.95):
        mask = vessel_mask(volume, skull, threshold, shortest / 1e3)
    notes = (f"Bright tubes, {threshold:g} standard deviations above the tissue.", *placement.notes)
    return structure_of(name, "vessels", subject, mask, notes, volume if image else None)


@step("Import a lesion", menu="Clinic", label=_label, version=2)
def import_lesion(
    subject: Subject,
    mask: Annotated[Anatomy, Param("A volume in which the lesion's voxels are marked.")],
    value: Annotated[
        int | None,
        Param("The value that marks the lesion.", blank="all above 0", label="Lesion's value"),
    ] = None,
    image: Annotated[
        Anatomy | None,
        Param("The scan on which the mask was drawn.", blank="the subject's T1", label="Drawn on"),
    ] = None,
    register: Register = True,
    name: Name = "Lesion",
    shift: Shift = (0, 0, 0),
    turn: Turn = (0, 0, 0),
) -> Structure:
    """Take a lesion from a mask that was drawn on the T1, or on another scan of the patient.

    Return it as a mask and a surface on the subject's MRI.
    """
    voxels = marked(scanned(mask), value)
    placement = scan_placement(subject, image, register, _nudge(shift, turn))
    to_scan = onto_scan(mask, image or subject)
    placed = Volume(voxels.data, placement.matrix @ to_scan @ voxels.affine)
    notes = ("Imported from a mask.", *placement.notes)
    return checked_lesion(
        structure_of(name, "lesion", subject, placed, notes, placement.of(image) if image else None)
    )


@step("Grow a lesion", menu="Clinic", label=_label, version=2)
def grow_lesion(
    subject: Subject,
    point: Annotated[
        tuple[float, float, float],
        Param(
            "A point in the lesion, in the MRI frame.",
            "mm",
            parts=("x", "y", "z"),
            suggest="point",
            personal=True,
        ),
    ],
    tolerance: Annotated[
        float | None,
        Param(
            "The lesion's brightness differs from the point's by at most this share of the "
            "head's median. By default, the outline follows the steepest edge, and a lesion that "
            "enhances in a ring is taken whole.",
            "%",
            minimum=1,
            maximum=200,
            blank="automatic",
        ),
    ] = None,
    reach: Annotated[
        float, Param("The lesion ends this far from the point.", "mm", minimum=5, maximum=80)
    ] = 60,
    image: Annotated[
        Anatomy | None,
        Param("A scan that shows the lesion better.", blank="the subject's T1", label="Scan"),
    ] = None,
    register: Register = True,
    name: Name = "Lesion",
    shift: Shift = (0, 0, 0),
    turn: Turn = (0, 0, 0),
) -> Structure:
    """Outline a lesion from a point in it, by its brightness. Check the outline on the slices.

    Return it as a mask and a surface on the subject's MRI.
    """
    placement = scan_placement(subject, image, register, _nudge(shift, turn))
    volume = placement.of(image or subject)
    with stage(0.6 if image else 0, 0.95):
        mask, used = grown_mask(
            volume, np.array(point) / 1e3, tolerance and tolerance / 100, reach / 1e3
        )
    how = f"a tolerance of {used:.0%}" if used else "its dark core and all that enhances around it"
    notes = (f"Grown from a point, with {how}.", *placement.notes)
    return checked_lesion(
        structure_of(name, "lesion", subject, mask, notes, volume if image else None)
    )


def _table_label(table: Table) -> str:
    return f"Distances to {table.column('structure')[0]}"


@step("Distances to the lesion", menu="Clinic", label=_table_label, version=2)
def lesion_distances(
    lesion: Annotated[Structure | Anatomy, Param("A lesion or vessels, or the file of a mask.")],
    dipoles: Annotated[Sequence[Reviewed], Param("Dipoles, models or findings.")],
    trans: Annotated[
        Coregistration | Transform,
        Param("The coregistration of the dipoles' measurement.", label="Coregistration"),
    ],
    subject: Annotated[
        Anatomy | None, Param("The T1, if the others are files.", blank="the coregistration's")
    ] = None,
) -> Table:
    """Tabulate how far each dipole that was not rejected is from the lesion's edge.

    Inside the lesion the distance is negative. The confidence is how far the dipole's 95% region
    reaches towards the edge; it leaves out the error of the outline. A cluster of spikes or a
    language site also has the distance of its nearest single dipole.
    Return a table with a row for each dipole, in mm.
    """
    fit = trans if isinstance(trans, Coregistration) else None
    head_to_mri = (trans if isinstance(trans, Transform) else trans.head_to_mri).directed(
        "head", "mri"
    )
    subject = fit.anatomy if fit else subject
    if isinstance(lesion, Anatomy):
        if subject is None:
            raise InputError("A mask's file needs the T1 that it was drawn on. Give the subject.")
        lesion = import_lesion(subject, lesion)
    if subject and not is_same_head(subject, lesion.anatomy):
        raise InputError(
            f"The lesion lies on {lesion.anatomy.name}, and the dipoles on another MRI, "
            f"{subject.name}. Coregister the measurement to the lesion's MRI."
        )
    return distance_table(lesion, dipoles, head_to_mri, fit)
