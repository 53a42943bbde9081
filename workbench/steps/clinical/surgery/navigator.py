"""Images for the surgical navigator and the archive."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, NamedTuple

import numpy as np

from workbench.core.anatomy.face import face_planes
from workbench.core.clinical.surgery import navigator
from workbench.core.data import (
    Anatomy,
    Array,
    Averages,
    Coregistration,
    DipoleModel,
    Dipoles,
    Findings,
    Recording,
    Sensors,
    Transform,
    Volume,
)
from workbench.core.data.geometry import unit
from workbench.core.data.identity import Identity
from workbench.core.data.navigator import NavigatorImages
from workbench.core.dipoles.uncertainty.errors import as_coregistered
from workbench.core.errors import InputError
from workbench.core.feedback import warn
from workbench.io.anatomy.template import CAVEAT as TEMPLATE_CAVEAT
from workbench.io.deidentify.identities import identity_of
from workbench.io.dicom.header import unpacked_header
from workbench.steps.dipoles.review import Reviewed
from workbench.study.patient.findings import dipoles_of
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step

_KEPT = ("time", "position", "moment", "goodness", "volume")


def _label(images: NavigatorImages) -> str:
    return f"Navigator images, {len(images)} marker{'s' * (len(images) != 1)}"


@parameter_group()
class MarkerOptions:
    """How the markers look, and what the series is called."""

    diameter: Annotated[float, Param("Of each marker.", "mm", minimum=1, maximum=20)] = 5
    tail: Annotated[
        float, Param("A line along the current, of this length.", "mm", minimum=0, maximum=40)
    ] = 0
    members: Annotated[bool, Param("Also mark a cluster's single spikes, half as wide.")] = False
    description: Annotated[str, Param("The new series' name in the archive.")] = "MEG dipoles"


class Mark(NamedTuple):
    """One named `dipole` to mark, with the single ones that it sums up, and its head's place."""

    dipole: Dipoles
    members: Dipoles | None
    head_to_mri: Transform


# In no menu: the window marks all the findings of its study, through `navigator`.
@step("Navigator images", menu="", label=_label)
def navigator_images(
    dipoles: Annotated[
        Sequence[Dipoles | DipoleModel | Findings], Param("Those that were accepted are marked.")
    ],
    trans: Annotated[
        Coregistration | Transform,
        Param("Of the visit in which the dipoles were measured.", label="Coregistration"),
    ],
    subject: Annotated[
        Anatomy | None, Param("The anatomy, if trans is a file.", blank="the coregistration's")
    ] = None,
    source: Annotated[
        Anatomy | None,
        Param(
            "The series to mark: the DICOM from which the anatomy was converted, or another of "
            "that examination.",
            label="Source series",
            blank="the anatomy's own",
        ),
    ] = None,
    measurement: Annotated[
        Recording | Averages | None,
        Param("Names the patient if the MRI is not DICOM, and is checked against it if it is."),
    ] = None,
    *,
    options: MarkerOptions,
) -> NavigatorImages:
    """Burn the accepted dipoles into the patient's MRI, for the navigator and the archive.

    A folder or a .zip gets a derived DICOM series in the source's geometry and frame of reference.
    NIfTI holds the same voxels, and .csv the coordinates.
    """
    anatomy, head_to_mri = _head(trans, subject)
    marks = _accepted(dipoles, trans, head_to_mri)
    sensors = [each.evokeds[0].sensors for each in dipoles if isinstance(each, Findings) and each]
    if measurement is not None:
        sensors.insert(0, measurement.sensors)
    if isinstance(trans, Coregistration):
        check_visit(trans, sensors)
    return marked_images(marks, anatomy, source, list(map(identity_of, sensors)), options)


def marked_images(
    marks: Sequence[Mark],
    anatomy: Anatomy,
    source: Anatomy | None,
    measured: Sequence[Identity],
    options: MarkerOptions,
) -> NavigatorImages:
    """Return the anatomy's series, or the `source`, with the marks. `measured` name the patient."""
    volume = _in_scanner(anatomy) if source is None else _checked_source(source, anatomy)
    series = (source or anatomy).dicom
    assert anatomy.to_scanner
    moves = [(each, each.head_to_mri.then(anatomy.to_scanner)) for each in marks]
    singles = [move.move(_kept(each.members), "head") for each, move in moves if options.members]
    currents = [move.rotate(np.nan_to_num(each.dipole.moment), "head") for each, move in moves]
    images = NavigatorImages(
        volume if series else navigator.with_square_pixels(volume),
        _joined([each.dipole for each in marks]),
        np.vstack([move.move(each.dipole.position, "head") for each, move in moves]),
        unit(np.vstack(currents)),
        np.vstack([np.empty((0, 3)), *singles]),
        options.diameter / 1e3,
        options.tail / 1e3,
        face_planes(anatomy, marks[0].head_to_mri, anatomy.to_scanner),
        options.description,
        _patient(source or anatomy, measured),
        series,
    )
    _check_markers(images)
    if not series:
        warn(
            "The MRI was not read from DICOM, so the series gets a new study and frame of "
            "reference. To file it with the original, give that as the source series."
        )
    return images


def check_visit(trans: Coregistration, sensors: Sequence[Sensors]) -> None:
    if any(navigator.is_other_visit(trans, each) for each in sensors):
        raise InputError(
            "The coregistration was made from other digitised points than the dipoles' "
            "measurement has. Coregister that measurement, and export each visit by itself."
        )


def _head(trans: Coregistration | Transform, subject: Anatomy | None) -> tuple[Anatomy, Transform]:
    if isinstance(trans, Coregistration):
        own = trans.anatomy
        if subject is not None and not np.allclose(_scanner(subject), _scanner(own), atol=1e-5):
            raise InputError(
                f"The coregistration is to {own.name}, not to {subject.name}. Leave the subject "
                "out; to mark another series, give it as the source."
            )
        return own, trans.head_to_mri
    if subject is None:
        raise InputError("A transform does not say which MRI it leads to. Give the subject too.")
    return subject, trans.directed("head", "mri")


def _scanner(anatomy: Anatomy) -> Array:
    return anatomy.to_scanner.matrix if anatomy.to_scanner else np.eye(4)


def _in_scanner(anatomy: Anatomy) -> Volume:
    if TEMPLATE_CAVEAT in anatomy.caveat or anatomy.name == "fsaverage":
        raise InputError(
            f"{anatomy.name} is a template head, which must not guide surgery. Coregister to the "
            "patient's own MRI."
        )
    if not (anatomy.t1 and anatomy.to_scanner):
        raise InputError(f"{anatomy.name} has no MRI volume. Give the patient's T1.")
    if anatomy.caveat:
        warn(anatomy.caveat)
    return Volume(anatomy.t1.data, anatomy.to_scanner.matrix @ anatomy.t1.affine, "scanner")


def _checked_source(source: Anatomy, anatomy: Anatomy) -> Volume:
    """The volume of `source`, if its scanner coordinates are those of the anatomy."""
    volume = _in_scanner(source)
    if navigator.is_same_scan(_in_scanner(anatomy), volume):
        return volume
    own, other = (
        unpacked_header(each.dicom.header).get("FrameOfReferenceUID") if each.dicom else None
        for each in (anatomy, source)
    )
    if not own or own != other:
        raise InputError(
            f"{source.name} does not show the head where {anatomy.name} does, so the markers "
            "would be misplaced. Give the series that the anatomy was made from, or coregister "
            "to this one."
        )
    warn(
        f"{source.name} is another series in the anatomy's frame of reference. If the head moved "
        "between the two, the markers are off by as much."
    )
    return volume


def _accepted(
    results: Sequence[Reviewed], trans: Coregistration | Transform, head_to_mri: Transform
) -> list[Mark]:
    marks: list[Mark] = []
    for result in results:
        dipoles = dipoles_of(result)
        dipoles = as_coregistered(dipoles, trans) if isinstance(trans, Coregistration) else dipoles
        for row in range(len(dipoles)):
            is_off = isinstance(result, DipoleModel) and not result.enabled[row]
            if is_off or dipoles.review(row).verdict != "accepted":
                continue
            one, review = dipoles.pick([row]), dipoles.review(row)
            name = review.name or f"{dipoles.condition} {one.time[0] * 1e3:.0f} ms".strip()
            members = result.finding(row).members if isinstance(result, Findings) else None
            named = replace(one, reviews=(replace(review, name=name),))
            marks.append(Mark(named, members, head_to_mri))
    if not marks:
        raise InputError(
            "No dipole has been accepted, so there is nothing to mark. Accept some first "
            "(review-dipoles; of the dipole files, only .csv keeps the verdicts)."
        )
    return marks


def _kept(members: Dipoles | None) -> Array:
    """The positions (m, 3) of those that have one and were not rejected."""
    if not members:
        return np.empty((0, 3))
    kept = [members.review(row).verdict != "rejected" for row in range(len(members))]
    return members.position[np.array(kept) & np.isfinite(members.position).all(axis=1)]


def _joined(picked: Sequence[Dipoles]) -> Dipoles:
    columns = {name: np.concatenate([getattr(each, name) for each in picked]) for name in _KEPT}
    columns["fixed_goodness"] = np.concatenate([each.g for each in picked])
    columns["errors"] = np.concatenate([each.errors_or_noise for each in picked])
    return Dipoles.of(**columns, reviews=tuple(each.reviews[0] for each in picked))


def _patient(source: Anatomy, measured: Sequence[Identity]) -> Identity:
    if not source.dicom:
        patient = next((each for each in measured if each.name or each.id), Identity())
        if not (patient.name or patient.id):
            warn("The series names no patient. Give a measurement whose header does.")
        return patient
    patient = identity_of(source)
    if patient.birth_date and {each.birth_date for each in measured} - {"", patient.birth_date}:
        warn("The MRI and the MEG give different birth dates. Check that they are of one patient.")
    return patient


def _check_markers(images: NavigatorImages) -> None:
    for row in np.flatnonzero(~navigator.is_within(images.volume, images.positions)):
        raise InputError(
            f"Marker {row + 1}, {images.names[row]!r}, lies outside the MRI. Check the "
            "coregistration, or reject the dipole."
        )
