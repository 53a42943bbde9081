"""Which of the runs that a work-up is given are one visit of one patient."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date

from workbench.core.cleaning.head_tracking.following import coils_ran
from workbench.core.data.kinds import MEG
from workbench.core.errors import listing
from workbench.core.feedback import warn
from workbench.study.patient.headers import Header, disagreement, why_apart
from workbench.workup.left_out import LeftOutRun
from workbench.workup.runs import FAULTS_OF_A_RUN, OfferedRun, is_cleaned_twin, is_copy

Objection = Callable[[OfferedRun, OfferedRun], str]
"""Says why the first run cannot go with the second, or gives ""."""


def sort_out(
    runs: Sequence[OfferedRun], settled: Sequence[OfferedRun], mri: Header | None
) -> tuple[list[OfferedRun], list[LeftOutRun]]:
    """Return the `runs` that belong together, in their order, and the others.

    They must suit those that are `settled` in the study. Without any, most runs decide, and then
    the MRI; among equals, the run that was named first.
    """
    kept, left_out = list(runs), list[LeftOutRun]()

    def drop(why: Callable[[OfferedRun], str]) -> None:
        for run in list(kept):
            if reason := why(run):
                kept.remove(run)
                left_out.append(LeftOutRun(run.path, reason))

    drop(lambda run: "It is of an empty room." * run.header.is_empty_room)
    drop(lambda run: _part_of(run, [*settled, *kept]))
    drop(lambda run: _repeats(run, [*settled, *kept[: kept.index(run)]]))
    has_head = any(each.header.has_head for each in (*settled, *kept))
    drop(lambda run: _lacks_the_head(run) if has_head else "")
    for objection in (_other_patient, _other_visit, _other_channels):
        if models := settled or _most_usual(kept, objection, mri):
            drop(lambda run: next(filter(None, (objection(run, e) for e in models)), ""))  # noqa: B023
    return kept, left_out


def _most_usual(
    runs: list[OfferedRun], objection: Objection, mri: Header | None
) -> list[OfferedRun]:
    """The run that most others agree with. One that names nobody has no say on the patient."""
    voters = [e for e in runs if objection is not _other_patient or _names_someone(e.header)]
    if not voters:
        return []

    def support(run: OfferedRun) -> tuple[int, bool]:
        is_alike = bool(mri and _names_someone(mri) and not disagreement(run.header, mri))
        return sum(not objection(each, run) for each in voters) + is_alike, is_alike

    best = max(voters, key=support)
    if rivals := [e for e in voters if support(e) == support(best) and objection(e, best)]:
        warn(
            f"As many runs go with {rivals[0].path.name} as with {best.path.name}, which was "
            "named first and is followed. Check that it is the right one."
        )
    return [best]


def _names_someone(header: Header) -> bool:
    person = header.person
    return bool(person.name or person.id or person.birth_date or person.sex in ("male", "female"))


def _part_of(run: OfferedRun, others: Sequence[OfferedRun]) -> str:
    path = run.path.resolve()
    whole = next((e for e in others if path in e.files and e.files > run.files), None)
    return f"It is a later part of {whole.path.name}, and is read with that." if whole else ""


def _repeats(run: OfferedRun, earlier: Sequence[OfferedRun]) -> str:
    for other in earlier:
        with suppress(*FAULTS_OF_A_RUN):  # Cleaning will say which of them is damaged.
            if run.path.resolve() == other.path.resolve():
                return "It was named twice, and is used once."
            if is_copy(run, other) and not disagreement(run.header, other.header):
                return f"It is a copy of {other.path.name}."
            if is_cleaned_twin(run, other):
                return f"It is the same measurement as {other.path.name}, processed otherwise."
    return ""


def _lacks_the_head(run: OfferedRun) -> str:
    sensors = run.recording.sensors
    if run.header.has_head or not len(sensors.of_kind(*MEG)) or _has_coils(run):
        return ""
    return "It has no head position, as an empty room has none."


def _has_coils(run: OfferedRun) -> bool:
    with suppress(*FAULTS_OF_A_RUN):
        return coils_ran(run.recording)
    return False


def _other_patient(run: OfferedRun, model: OfferedRun) -> str:
    # A person may have vouched for another spelling.
    is_vouched = any(e.item and e.item.parameters.get("patient") == "same" for e in (run, model))
    what = "" if is_vouched else disagreement(run.header, model.header)
    return what and f"It is of another patient than {model.path.name}: the {what} differs."


def _other_visit(run: OfferedRun, model: OfferedRun) -> str:
    start = f"It is of another visit than {model.path.name}"
    if not disagreement(run.header, model.header) and why_apart(run.header, model.header):
        return f"{start}, or of another patient: the digitised points differ."
    days = [date.fromisoformat(each.header.date) for each in (run, model) if each.header.date]
    is_later = days and (max(days) - min(days)).days > 1  # A visit may last past midnight.
    return f"{start}: it was measured on another day." if is_later else ""


def _other_channels(run: OfferedRun, model: OfferedRun) -> str:
    name, ours, theirs = model.path.name, run.channels, model.channels
    if missing := [each for each in theirs if each not in ours]:
        return f"It has other channels than {name}: it lacks {listing(missing, 3)}."
    if further := [each for each in ours if theirs.get(each) != ours[each]]:
        return f"It has other channels than {name}: {listing(further, 3)}."
    one, other = run.recording, model.recording
    if abs(one.sfreq / other.sfreq - 1) > 1e-6:
        return f"It is sampled at {one.sfreq:g} Hz, and {name} at {other.sfreq:g} Hz."
    grades = {e.sensors.compensation.grade if e.sensors.compensation else 0 for e in (one, other)}
    return f"It has another noise compensation than {name}." * (len(grades) > 1)
