"""Every accepted finding of a study, for the surgical navigator."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from workbench.core.data.navigator import NavigatorImages
from workbench.core.errors import InputError, StudyError, listing
from workbench.core.feedback import warn
from workbench.io import writers
from workbench.io.deidentify.identities import identity_of
from workbench.steps.clinical.surgery.navigator import (
    Mark,
    MarkerOptions,
    marked_images,
    navigator_images,
)
from workbench.study.graph import Item
from workbench.study.patient.findings import (
    LEFT_OUT,
    TO_FIT,
    ListedFinding,
    findings_of,
    why_not_drawn,
)
from workbench.study.patient.resolver import Resolver, is_one_mri
from workbench.study.sharing import gate_of, refuse_inputs
from workbench.study.storage.mixed_files import refuse_doubtful
from workbench.study.study import Study

OPTIONS = ("source", "diameter", "tail", "members", "description")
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


def _was_accepted(finding: ListedFinding) -> bool:
    is_accepted = bool(finding.dipole and finding.dipole.review(0).verdict == "accepted")
    return is_accepted and finding.verdict == LEFT_OUT


def _mark(finding: ListedFinding, hides: bool) -> Mark:
    placing, dipole = finding.placing, finding.dipole
    assert placing and dipole and finding.number
    if hides:  # The name may be a label that a file gave, or that a person typed.
        name = finding.name if finding.is_named else f"{finding.kind.capitalize()} {finding.number}"
        dipole = replace(dipole, reviews=(replace(dipole.review(0), name=name),))
    return Mark(placing.placed(dipole), finding.members, placing.head_to_mri)


def navigator(
    study: Study | str | os.PathLike[str],
    path: str | os.PathLike[str],
    deidentify: bool = False,
    *,
    keep_text: Sequence[str] = (),
    overwrite: bool = False,
    **options: Any,
) -> NavigatorImages:
    """Mark every accepted finding in the patient's MRI, numbered as in the report, and write that.

    A folder or a .zip gets a DICOM series, NIfTI the same voxels, and .csv the coordinates. The
    `options` are `source`, `diameter`, `tail`, `members` and `description`, as in
    `navigator_images`. A finding that cannot be marked stops the export. Return the images.
    """
    if not isinstance(study, Study):
        with Study.open(study, read_only=True) as opened:
            return navigator(
                opened, path, deidentify, keep_text=keep_text, overwrite=overwrite, **options
            )
    if wrong := options.keys() - set(OPTIONS):
        raise InputError(
            f"navigator takes {listing(OPTIONS, 5)}, and not {listing(sorted(wrong))}."
        )
    writers.writer_for(NavigatorImages, path := Path(path))
    writers.check_output(NavigatorImages, path, overwrite)
    refuse_inputs(study, NavigatorImages, path)
    given = {k: study.result(v) if isinstance(v, Item) else v for k, v in options.items()}
    given, findings = navigator_images.checked(given), markable(study.resolver)
    tell_unmarked(study.findings)
    source, placing = given.pop("source", None), findings[0].placing
    assert placing
    marks = [_mark(each, deidentify) for each in findings]
    first = study.result(findings[0].context.runs[0]).sensors
    person = study.patient.identity
    if study.resolver.notes.born:  # It is free text, and DICOM needs a date.
        person = replace(person, birth_date=study.resolver.register.identity.birth_date)
    person = replace(person, measurement_date=identity_of(first).measurement_date)
    images = marked_images(marks, placing.anatomy, source, [person], MarkerOptions(**given))
    gate = gate_of(study, keep_text).including(source) if deidentify else None
    writers.write(images, path, overwrite, study.graph.files(), gate)
    return images
