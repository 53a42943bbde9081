"""A lesion and the vessels on the patient's MRI, and how far the landmarks are from them."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
import scipy

from workbench.core.anatomy.frames import is_mni_grid_of
from workbench.core.anatomy.mesh.distances import MeshIndex
from workbench.core.anatomy.registration.rigid import align
from workbench.core.anatomy.registration.to_template import moved
from workbench.core.clinical.surgery.lesion import is_same_head, margins, structure_of, volume_of
from workbench.core.clinical.surgery.lesion_masks import grown_mask, marked
from workbench.core.clinical.surgery.vessels import vessel_mask
from workbench.core.data import (
    Anatomy,
    Array,
    Coregistration,
    DipoleModel,
    Findings,
    Structure,
    Table,
    Transform,
    Volume,
)
from workbench.core.dipoles.uncertainty.errors import as_coregistered
from workbench.core.errors import InputError
from workbench.core.feedback import stage, warn
from workbench.io.anatomy.template import CAVEAT
from workbench.steps.dipoles.review import Reviewed
from workbench.study.patient.findings import dipoles_of
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step

_LEAST_SHARPNESS = 0.12
_TITLES = (
    *("name", "verdict", "time_ms", "distance_mm", "confidence_mm"),
    *(f"nearest_mri_{axis}_mm" for axis in "xyz"),
    "structure",
)

Subject = Annotated[Anatomy, Param("The patient's own T1 or FreeSurfer subject.")]
Name = Annotated[str, Param("What to call it in pictures and tables.")]
Register = Annotated[
    bool,
    Param("Fit the image to the T1. Otherwise the scanner's coordinates are trusted as they are."),
]


def _label(structure: Structure) -> str:
    return f"{structure.name}, {volume_of(structure) * 1e6:.1f} cm³"


def _scanned(anatomy: Anatomy) -> Volume:
    """Its voxels in the scanner's frame."""
    if CAVEAT in anatomy.caveat:
        raise InputError("A template head has no lesion or vessels. Give the patient's own MRI.")
    if anatomy.t1 is None or anatomy.to_scanner is None:
        raise InputError(f"{anatomy.name} has no MRI volume. Give NIfTI, MGZ or DICOM.")
    return Volume(anatomy.t1.data, anatomy.to_scanner.matrix @ anatomy.t1.affine, "scanner")


class _ScanPlacement(NamedTuple):
    """`matrix` (4, 4) leads from the second volume's scanner frame to the subject's "mri" frame."""

    matrix: Array
    notes: tuple[str, ...] = ()

    def of(self, anatomy: Anatomy) -> Volume:
        volume = _scanned(anatomy)
        return Volume(volume.data, self.matrix @ volume.affine)


def _placement(subject: Anatomy, image: Anatomy | None, register: bool) -> _ScanPlacement:
    t1 = _scanned(subject)
    assert subject.to_scanner
    to_mri = subject.to_scanner.inverse().matrix
    if image is None or is_same_head(subject, image):
        return _ScanPlacement(to_mri)
    if not register:
        return _ScanPlacement(to_mri, ("The image was placed by its scanner coordinates alone.",))
    second = _scanned(image)
    with stage(0, 0.6):
        matrix, sharpness = align(t1, second, np.eye(4))
    if sharpness < _LEAST_SHARPNESS:
        warn(
            "The image fits the T1 poorly. Check that both show the same patient, and compare "
            "them on the slices."
        )
    middle = second.bounds.mean(axis=0)
    shift = np.linalg.norm(moved(matrix, middle) - middle) * 1e3
    turn = np.degrees(scipy.spatial.transform.Rotation.from_matrix(matrix[:3, :3]).magnitude())
    note = f"The image was registered rigidly to the T1: moved {shift:.1f} mm, turned {turn:.1f}°."
    return _ScanPlacement(to_mri @ matrix, (note,))


def _is_only_in_mni(image: Anatomy) -> bool:
    to_mni, to_scanner = image.to_mni, image.to_scanner
    return bool(to_mni and to_scanner and np.allclose(to_mni.matrix, to_scanner.matrix, 0, 1e-6))


def _onto_scan(mask: Anatomy, scan: Anatomy) -> Array:
    """The matrix (4, 4) from a mask's scanner frame to that of the `scan` it was drawn on."""
    voxels, own = _scanned(mask), _scanned(scan)
    if voxels.data.shape == own.data.shape and np.allclose(voxels.affine, own.affine, 0, 1e-6):
        return np.eye(4)
    assert mask.t1 and scan.to_scanner
    in_mni = Volume(voxels.data, mask.to_mni.matrix @ mask.t1.affine) if mask.to_mni else voxels
    if is_mni_grid_of(scan, in_mni):
        return np.asarray(own.affine @ np.linalg.inv(voxels.affine))
    if not _is_only_in_mni(mask) or _is_only_in_mni(scan):
        return np.eye(4)
    if scan.to_mni is None:
        raise InputError(
            f"{mask.name} is in MNI space, and nothing says where {scan.name} lies in that. "
            "Segment the MRI first, or give a mask that was drawn on it."
        )
    warn("The mask was brought from MNI space by an affine transform. Check it on the slices.")
    return scan.to_mni.inverse().then(scan.to_scanner).matrix


def _checked(lesion: Structure) -> Structure:
    anatomy, xyz = lesion.anatomy, lesion.mask.positions(np.argwhere(lesion.mask.data))
    assert anatomy.t1
    xyz = xyz[:: 1 + len(xyz) // 2000]
    indices = anatomy.t1.indices(xyz)
    if ((indices < -0.5) | (indices > np.array(anatomy.t1.data.shape) - 0.5)).any(
        axis=1
    ).mean() > 0.5:
        raise InputError(
            "The lesion lies outside the T1. If it was drawn on another scan, give that image too."
        )
    skull = anatomy.surfaces.get("inner_skull")
    if skull and (share := np.mean(MeshIndex(skull).nearest(xyz).distances > 0.003)) > 0.25:
        warn(f"{share:.0%} of the lesion lies outside the inner skull. Check it on the slices.")
    return lesion


@step("Find vessels", menu="Clinic", label=_label)
def find_vessels(
    subject: Annotated[Anatomy, Param("The patient's segmented T1 or FreeSurfer subject.")],
    image: Annotated[
        Anatomy | None,
        Param("An angiogram or a contrast-enhanced image.", blank="the subject's T1"),
    ] = None,
    threshold: Annotated[
        float,
        Param(
            "Vessels outshine the tissue around them by this many of its standard deviations. "
            "Lower it for fainter vessels; raise it if tissue is taken in.",
            minimum=1,
        ),
    ] = 4,
    shortest: Annotated[float, Param("Leave out shorter pieces.", "mm", minimum=0)] = 12,
    register: Register = True,
    name: Name = "Vessels",
) -> Structure:
    """Find the bright vessels inside the skull, in an image that is registered to the T1."""
    _scanned(subject)
    skull = subject.surface("inner_skull")
    placement = _placement(subject, image, register)
    volume = placement.of(image or subject)
    with stage(0.6, 0.95):
        mask = vessel_mask(volume, skull, threshold, shortest / 1e3)
    notes = (f"Bright tubes, {threshold:g} standard deviations above the tissue.", *placement.notes)
    return structure_of(name, "vessels", subject, mask, notes, volume if image else None)


@step("Import a lesion", menu="Clinic", label=_label)
def import_lesion(
    subject: Subject,
    mask: Annotated[Anatomy, Param("A volume in which the lesion's voxels are marked.")],
    value: Annotated[
        int | None, Param("The value that marks the lesion.", blank="all above 0")
    ] = None,
    image: Annotated[
        Anatomy | None, Param("The scan on which the mask was drawn.", blank="the subject's T1")
    ] = None,
    register: Register = True,
    name: Name = "Lesion",
) -> Structure:
    """Take a lesion from a mask that was drawn on the T1, or on another scan of the patient."""
    voxels = marked(_scanned(mask), value)
    placement = _placement(subject, image, register)
    onto_scan = _onto_scan(mask, image or subject)
    placed = Volume(voxels.data, placement.matrix @ onto_scan @ voxels.affine)
    notes = ("Imported from a mask.", *placement.notes)
    return _checked(
        structure_of(name, "lesion", subject, placed, notes, placement.of(image) if image else None)
    )


@step("Grow a lesion", menu="Clinic", label=_label)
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
            "head's median. By default, the outline follows the steepest edge.",
            "%",
            minimum=1,
            maximum=200,
            blank="automatic",
        ),
    ] = None,
    reach: Annotated[
        float, Param("The lesion ends this far from the point.", "mm", minimum=5, maximum=80)
    ] = 30,
    image: Annotated[
        Anatomy | None, Param("A scan that shows the lesion better.", blank="the subject's T1")
    ] = None,
    register: Register = True,
    name: Name = "Lesion",
) -> Structure:
    """Outline a lesion from a point in it, by its brightness. Check the outline on the slices."""
    placement = _placement(subject, image, register)
    volume = placement.of(image or subject)
    with stage(0.6 if image else 0, 0.95):
        mask, used = grown_mask(
            volume, np.array(point) / 1e3, tolerance and tolerance / 100, reach / 1e3
        )
    notes = (f"Grown from a point, with a tolerance of {used:.0%}.", *placement.notes)
    return _checked(structure_of(name, "lesion", subject, mask, notes, volume if image else None))


def _check_visit(result: Reviewed, trans: Coregistration) -> None:
    for evoked in result.evokeds if isinstance(result, Findings) else ():
        points = evoked.sensors.digitization
        if points and (scipy.spatial.KDTree(points.xyz).query(trans.points.xyz)[0] > 1e-4).any():
            raise InputError(
                "The coregistration was made for other head points than those of the findings. "
                "Coregister their own measurement."
            )


def _table_label(table: Table) -> str:
    return f"Distances to {table.column('structure')[0]}"


@step("Distances to the lesion", menu="Clinic", label=_table_label)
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
    reaches towards the edge; it leaves out the errors of the coregistration and of the outline.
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
    rows: list[tuple[str | float, ...]] = []
    for result in dipoles:
        if fit:
            _check_visit(result, fit)
        fitted = dipoles_of(result)
        if not len(fitted):
            continue
        found = margins(lesion, as_coregistered(fitted, fit) if fit else fitted, head_to_mri)
        numbers = (
            np.column_stack([fitted.time, found.distances, found.reaches, found.nearest]) * 1e3
        )
        for row, cells in enumerate(numbers.round(1).tolist()):
            review = fitted.review(row)
            is_off = isinstance(result, DipoleModel) and not result.enabled[row]
            if review.verdict != "rejected" and not is_off:
                name = review.name or f"Dipole {len(rows) + 1}"
                rows.append((name, review.verdict or "not reviewed", *cells, lesion.name))
    if not rows:
        raise InputError("There is no dipole that was not rejected. Fit or accept one first.")
    return Table(_TITLES, tuple(rows))
