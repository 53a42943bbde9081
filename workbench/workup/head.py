"""The patient's head in a work-up: the MRI or the template, and the cortex."""

from collections.abc import Sequence
from pathlib import Path

from workbench.core.anatomy.appearance import has_own_cortex
from workbench.core.data import Anatomy
from workbench.core.errors import InputError, listing
from workbench.core.feedback import collecting_warnings, stage
from workbench.io.files.sets import whole_fingerprint
from workbench.steps.anatomy.coregistration import coregister, template
from workbench.steps.anatomy.cortex import cortex
from workbench.steps.anatomy.segmentation import segment
from workbench.steps.signal.files import read
from workbench.study.graph import Item
from workbench.study.jobs import explain
from workbench.study.patient.headers import Header, header_of
from workbench.study.patient.register import OtherPatientError
from workbench.study.study import Study

# The window reads this too, and so shows the cause and does not try again.
_FAILURES = "cortex failures"


def mri_among(study: Study, scans: Sequence[Path]) -> Path | None:
    """Return the MRI that was given among the runs, or refuse if it may not be the one to use."""
    if not (scans := list(dict.fromkeys(scans))):
        return None
    own = study.resolver.anatomy
    marks = [m for each in study.graph.ancestry(own) for m in each.fingerprints] if own else []
    if scans[1:] or (own and whole_fingerprint(scans[0]) not in marks):
        names = [each.name for each in scans] + ([f"the study's {own.label}"] if own else [])
        raise InputError(
            f"It is not clear which MRI is the T1 to use: {listing(names)}. Give it as the MRI, "
            "apart from the runs."
        )
    return scans[0]


def mri_header(path: Path) -> Header:
    """Return whom an MRI names, or refuse the file."""
    with collecting_warnings():
        content = read(path)
    if not isinstance(content, Anatomy):
        raise InputError(f"{path} holds no MRI. Give a T1, or a FreeSurfer subject.")
    return header_of(content, path.name)


def segmented_head(study: Study, mri: Path | None) -> Item | None:
    """Return the segmented `mri`; without one, the study's own MRI or None."""
    found = _opened(study, mri) if mri else study.resolver.anatomy
    if found is None:
        return None
    graph = study.graph
    own = [found, *(each for each in graph.dependants(found) if each.step == segment.name)][-1]
    study.recompute(own) if study.is_stale(own) else None
    anatomy: Anatomy = study.result(own)
    if anatomy.t1 is None or {"inner_skull", "scalp"} <= anatomy.surfaces.keys():
        return own
    try:
        with study.edit(f"Work-up: segment {own.label}") as edit:
            return edit.run(segment, own)
    except InputError as error:
        if mri and not study.graph.dependants(found):
            study.remove(found)  # Or the next work-up would try it again, unasked.
        raise InputError(
            f"{found.label} cannot be segmented. {error} Without an MRI, the work-up uses the "
            "template head."
        ) from error


def _opened(study: Study, mri: Path) -> Item:
    with stage(0, 0.05):
        mark = whole_fingerprint(mri)
        known = (e for e in study.resolver.opened if e.holds(Anatomy) and mark in e.fingerprints)
        try:
            return next(known, None) or study.run(read, mri)
        except OtherPatientError as error:
            raise InputError(f"{error.finding} Give this patient's MRI, or none.") from error


def place_head(study: Study, run: Item, head: Item | None) -> str:
    """Coregister the run's visit, unless it is. Return why that cannot be done, or ""."""
    context = study.context(run)
    anatomy = study.result(head) if head else None
    present = context.coregistration_to(anatomy) if anatomy else context.coregistration
    try:
        with study.edit("Work-up: coregister") as edit:
            if present:
                edit.recompute(present)
            else:
                edit.run(coregister, run, head or edit.run(template, run))
    except InputError as error:
        return explain(error)
    return ""


def make_cortex(study: Study, head: Item) -> str:
    """Make the cortex of a T1 that has none. Return why it is refused, or ""."""
    anatomy: Anatomy = study.result(head)
    if anatomy.t1 is None or has_own_cortex(anatomy) or study.resolver.cortex_for(anatomy):
        return ""
    key, view = study.graph[head].key, study.setting("view") or {}
    failures = view.get(_FAILURES, {})
    if key not in failures:
        try:
            with study.edit("Work-up: make the cortex") as edit:
                edit.run(cortex, head)
            return ""
        except (InputError, MemoryError) as error:
            failures[key] = f"{explain(error)} Source images stay on the template's cortex."
        study.set_setting("view", view | {_FAILURES: failures})
    return str(failures[key])
