"""Images for the surgical navigator and the archive: of chosen dipoles, or of a whole study."""

import os
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Annotated, Any

from workbench.core.anatomy.face import face_planes
from workbench.core.clinical.spikes.tally import is_located
from workbench.core.clinical.surgery.marks import (
    Mark,
    accepted_dipoles,
    check_markers,
    check_visit,
    marked_head,
    marker_places,
    surgical_volume,
)
from workbench.core.clinical.surgery.navigator import is_same_scan
from workbench.core.data import (
    Anatomy,
    Averages,
    Coregistration,
    DipoleModel,
    Dipoles,
    Findings,
    Recording,
    Transform,
)
from workbench.core.data.identity import Identity
from workbench.core.data.navigator import NavigatorImages
from workbench.core.errors import InputError, StudyError, listing
from workbench.core.feedback import warn
from workbench.io import writers
from workbench.io.deidentify.gate import Gate
from workbench.io.deidentify.identities import identity_in_dicom, identity_of
from workbench.io.dicom.derived import filing_in
from workbench.io.dicom.header import unpacked_header
from workbench.study.graph import Item
from workbench.study.patient.archiving import (
    filed_patient,
    filed_volume,
    remember_same_patient,
    source_series,
    tell_filing,
)
from workbench.study.patient.findings import (
    LEFT_OUT,
    TO_FIT,
    ListedFinding,
    findings_of,
    why_not_drawn,
)
from workbench.study.patient.resolver import Resolver, is_one_mri
from workbench.study.sharing import gate_of, refuse_inputs
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step
from workbench.study.storage.mixed_files import refuse_doubtful
from workbench.study.study import Study


def _label(images: NavigatorImages) -> str:
    return f"Navigator images, {len(images)} marker{'s' * (len(images) != 1)}"


@parameter_group()
class MarkerOptions:
    """How the markers look, and what the series is called."""

    diameter: Annotated[
        float, Param("The width of each marker.", "mm", minimum=1, maximum=20, label="Marker width")
    ] = 5
    tail: Annotated[
        float,
        Param(
            "A line along the current, of this length.",
            "mm",
            minimum=0,
            maximum=40,
            label="Tail length",
        ),
    ] = 0
    members: Annotated[
        bool,
        Param("Also mark a cluster's single spikes, half as wide.", label="Mark single spikes too"),
    ] = False
    description: Annotated[
        str, Param("The new series' name in the archive.", label="Series name")
    ] = "MEG dipoles"
    segmentation: Annotated[
        bool,
        Param(
            "Add a DICOM segmentation: a named, coloured segment for each.",
            formerly=False,
            label="Add a DICOM segmentation",
        ),
    ] = True


# In no menu: the window marks all the findings of its study, through `navigator`.
@step("Navigator images", menu="", label=_label)
def navigator_images(
    dipoles: Annotated[
        Sequence[Dipoles | DipoleModel | Findings],
        Param("Dipoles, models or findings. Those that were accepted are marked."),
    ],
    trans: Annotated[
        Coregistration | Transform,
        Param("The coregistration of the dipoles' visit.", label="Coregistration"),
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
        Param(
            "Names the patient if the MRI is not DICOM, and is checked against it if it is.",
            blank="the MRI names the patient",
        ),
    ] = None,
    *,
    options: MarkerOptions,
) -> NavigatorImages:
    """Burn the accepted dipoles into the patient's MRI, for the navigator and the archive.

    A folder or a .zip gets a derived DICOM series in the source's geometry and frame of reference,
    and a segmentation. NIfTI holds the same voxels, and .csv the coordinates. Return the images.
    """
    anatomy, head_to_mri = marked_head(trans, subject)
    marks = accepted_dipoles(dipoles, trans, head_to_mri)
    sensors = [each.evokeds[0].sensors for each in dipoles if isinstance(each, Findings) and each]
    if measurement is not None:
        sensors.insert(0, measurement.sensors)
    if isinstance(trans, Coregistration):
        check_visit(trans, sensors)
    patient = _patient(source or anatomy, list(map(identity_of, sensors)))
    images = _marked_images(marks, anatomy, source, patient, options)
    if not (patient.name or patient.id):
        warn("The series names no patient. Give a measurement whose header does.")
    return images


def _marked_images(
    marks: Sequence[Mark],
    anatomy: Anatomy,
    source: Anatomy | None,
    patient: Identity,
    options: MarkerOptions,
    numbers: tuple[int, ...] = (),
) -> NavigatorImages:
    """Return the anatomy's series, or the `source`, with the marks."""
    _check_source(source or anatomy, anatomy)
    series = (source or anatomy).dicom
    assert anatomy.to_scanner
    places = marker_places(marks, anatomy.to_scanner, options.members)
    images = NavigatorImages(
        filed_volume(source or anatomy),
        places.dipoles,
        places.positions,
        places.directions,
        places.members,
        options.diameter / 1e3,
        options.tail / 1e3,
        face_planes(anatomy, marks[0].head_to_mri, anatomy.to_scanner),
        options.description,
        patient,
        series,
        functions=tuple(each.function for each in marks),
        owners=places.owners,
        segmented=options.segmentation,
        numbers=numbers,
    )
    check_markers(images)
    if not series:
        warn(
            "The MRI was not read from DICOM, so the series gets a new study and frame of "
            "reference. To file it with the original, give that as the source series."
        )
    return images


def _check_source(source: Anatomy, anatomy: Anatomy) -> None:
    """Refuse a `source` whose scanner coordinates are not those of the anatomy."""
    volume = surgical_volume(source)
    if source is anatomy or is_same_scan(surgical_volume(anatomy), volume):
        return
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


def _patient(source: Anatomy, measured: Sequence[Identity]) -> Identity:
    if not source.dicom:
        return next((each for each in measured if each.name or each.id), Identity())
    patient = identity_of(source)
    if patient.birth_date and {each.birth_date for each in measured} - {"", patient.birth_date}:
        warn("The MRI and the MEG give different birth dates. Check that they are of one patient.")
    return patient


OPTIONS = ("source", *(each.name for each in fields(MarkerOptions)))
"""The parameters of `navigator_images` that `navigator` takes too."""


def markable(resolver: Resolver) -> list[ListedFinding]:
    """Return all accepted findings, or raise an error that names those that cannot be marked."""
    listed = findings_of(resolver)
    if not (accepted := [each for each in listed if each.number]):
        raise InputError("The study has no accepted finding, so there is nothing to mark.")
    if resolver.patient.is_group:
        raise InputError("The study is of a group. Export each patient's own study.")
    if stale := [f"“{each.title}”" for each in accepted if each.is_stale]:
        raise StudyError(
            f"No stale finding is marked: {listing(stale)}. Recompute and review them, or leave "
            "them out of the report."
        )
    if reasons := list(filter(None, (why_not_drawn(each, True) for each in accepted))):
        more = f" And {len(reasons) - 3} more." * (len(reasons) > 3)
        raise InputError(" ".join(reasons[:3]) + more)
    refuse_doubtful(each.item for each in accepted)
    first = accepted[0].placing
    for each in accepted:
        placing = each.placing
        assert first and placing
        if not is_one_mri(placing.anatomy, first.anatomy):
            raise InputError(
                f"Finding {each.number} lies on {placing.anatomy.name}, and finding 1 on "
                f"{first.anatomy.name}. Coregister both visits to one MRI."
            )
        if placing.item.number in resolver.graph.stale:
            raise StudyError(
                f"Finding {each.number} is placed by a stale coregistration. Recompute it."
            )
    return accepted


def tell_unmarked(listed: list[ListedFinding]) -> None:
    """Warn of what was accepted and has no number."""
    if gone := [each.name for each in listed if _was_accepted(each)]:
        warn(f"Left out of the report, and so not marked: {listing(gone)}.")
    for each in (each for each in listed if each.verdict == TO_FIT):
        warn(f"Not marked, since they were not fitted: {each.name} of {each.run or 'a file'}.")


def _located(findings: list[ListedFinding]) -> list[ListedFinding]:
    """Without the single spikes whose dipoles are chance, and may lie on the wrong side."""
    weak = [
        e.number for e in findings if e.kind == "spike" and e.dipole and not is_located(e.dipole)[0]
    ]
    if len(weak) == len(findings):
        raise InputError("Every accepted spike is too weak to locate alone. Cluster the spikes.")
    if weak:
        warn(f"Too weak to locate alone, and so not marked: spikes {listing(map(str, weak), 8)}.")
    return [each for each in findings if each.number not in weak]


def _was_accepted(finding: ListedFinding) -> bool:
    is_accepted = bool(finding.dipole and finding.dipole.review(0).verdict == "accepted")
    return is_accepted and finding.verdict == LEFT_OUT


def _mark(finding: ListedFinding, hides: bool) -> Mark:
    placing, dipole = finding.placing, finding.dipole
    assert placing and dipole and finding.number
    if hides:  # The name may be a label that a file gave, or that a person typed.
        name = finding.name if finding.is_named else f"{finding.kind.capitalize()} {finding.number}"
        dipole = replace(dipole, reviews=(replace(dipole.review(0), name=name),))
    spikes = finding.members if finding.function == "spikes" else None
    return Mark(placing.placed(dipole), spikes, placing.head_to_mri, finding.function)


def study_images(
    study: Study, deidentify: bool = False, same_patient: bool = False, **options: Any
) -> NavigatorImages:
    """Return what `navigator` writes, before it is de-identified."""
    if wrong := options.keys() - set(OPTIONS):
        raise InputError(
            f"navigator takes {listing(OPTIONS, 5)}, and not {listing(sorted(wrong))}."
        )
    given = {k: study.result(v) if isinstance(v, Item) else v for k, v in options.items()}
    given, findings = navigator_images.checked(given), markable(study.resolver)
    tell_unmarked(study.findings)
    findings = _located(findings)
    placing = findings[0].placing
    assert placing
    source = given.pop("source", None) or source_series(study.resolver, placing.anatomy)
    marks = [_mark(each, deidentify) for each in findings]
    patient = filed_patient(study, source, same_patient or deidentify)
    numbers = tuple(each.number or 0 for each in findings)
    images = _marked_images(
        marks, placing.anatomy, source, patient, MarkerOptions(**given), numbers
    )
    if not deidentify:
        tell_filing(filing_in(images))
    return images


def gate_for(study: Study, images: NavigatorImages, keep_text: Sequence[str] = ()) -> Gate:
    """Return the study's gate. It also knows the source series, which may be no file of it."""
    return gate_of(study, keep_text).including(identity_in_dicom(filing_in(images).source))


def navigator(
    study: Study | str | os.PathLike[str],
    path: str | os.PathLike[str],
    deidentify: bool = False,
    *,
    keep_text: Sequence[str] = (),
    overwrite: bool = False,
    same_patient: bool = False,
    **options: Any,
) -> NavigatorImages:
    """Mark every accepted finding in the patient's MRI, numbered as in the report, and write that.

    A folder or a .zip gets a DICOM series and a segmentation, NIfTI the same voxels, and .csv the
    coordinates. The `options` are `source`, `diameter`, `tail`, `members`, `description` and
    `segmentation`, as in `navigator_images`. A finding that cannot be marked stops the export. So
    does a name in the report's notes that is not the MRI's, unless `same_patient` vouches for it,
    which the study remembers. Return the images.
    """
    if not isinstance(study, Study):
        with Study.open(study, read_only=not same_patient) as opened:
            options |= {
                "keep_text": keep_text,
                "overwrite": overwrite,
                "same_patient": same_patient,
            }
            return navigator(opened, path, deidentify, **options)
    writers.writer_for(NavigatorImages, path := Path(path))
    writers.check_output(NavigatorImages, path, overwrite)
    refuse_inputs(study, NavigatorImages, path)
    images = study_images(study, deidentify, same_patient, **options)
    gate = gate_for(study, images, keep_text) if deidentify else None
    writers.write(images, path, overwrite, study.graph.files(), gate)
    if same_patient:
        remember_same_patient(study, identity_in_dicom(filing_in(images).source))
    return images
