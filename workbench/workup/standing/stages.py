"""The six stages of a patient's study, each in a few words."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from workbench.core.anatomy.appearance import has_own_cortex
from workbench.study.graph import Item
from workbench.study.study import Study
from workbench.workup.standing.offers import NextStep, counted, next_steps
from workbench.workup.standing.survey import Survey

StageState = Literal["done", "due", "none"]
_Said = tuple[StageState, str]


@dataclass(frozen=True)
class StudyStage:
    """A part of the work. Its `state` is "done", "due" if it waits for someone, or "none"."""

    title: str
    state: StageState
    text: str


@dataclass(frozen=True)
class Standing:
    """Where a study stands: its `stages`, and its `next_steps`, the most pressing first.

    A group's study has no stages. Printing it gives a line for each of both.
    """

    stages: tuple[StudyStage, ...]
    next_steps: tuple[NextStep, ...]

    def __str__(self) -> str:
        lines = [f"{each.title + ':':16}{each.text}" for each in self.stages]
        for place, each in enumerate(self.next_steps):
            item = f" [{each.item.number}]" if each.item else ""
            start = "Or:" if place else "Next:"
            lines.append(f"{start:16}{each.title}{item}. {' '.join(each.reason.split())}")
        return "\n".join(lines + [f"{'Next:':16}Nothing is waiting."] * (not self.next_steps))


def standing(study: Study) -> Standing:
    """Return where the study's patient stands, from the recordings to the report, and what next.

    It is what the window shows under the tree, and what the command `patient` ends with.
    """
    survey = Survey(study)
    parts = {
        "Recordings": _recordings,
        "Cleaning": _cleaning,
        "MRI": _mri,
        "Coregistration": _coregistration,
        "Findings": _findings,
        "Report": _report,
    }
    stages = (StudyStage(title, *say(survey)) for title, say in parts.items())
    return Standing(() if survey.patient.is_group else tuple(stages), next_steps(survey))


def _is_stale(survey: Survey, items: Iterable[Item | None]) -> bool:
    return any(each and each.number in survey.graph.stale for each in items)


def _recordings(survey: Survey) -> _Said:
    if not survey.runs:
        return "due", "Empty room only" if survey.patient.empty_rooms else "None"
    if len(survey.runs) == 1 and survey.runs[0].measured.is_averaged:
        return "done", "Averages"
    visits = f", {len(survey.visits)} visits" * (len(survey.visits) > 1)
    return "done", counted(len(survey.runs), "run") + visits


def _cleaning(survey: Survey) -> _Said:
    runs = [each for each in survey.runs if each.cleaning or not each.measured.is_averaged]
    cleaned = [each for each in runs if each.cleaning]
    if any(each.measured.needs_sss for each in survey.runs):
        return "due", "Needs SSS"
    if _is_stale(survey, (each.data for each in cleaned)):
        return "due", "Stale"
    if not cleaned:
        return "none", "As in the file" if survey.runs and not runs else "None"
    if len(cleaned) < len(runs):
        return "none", f"{len(cleaned)} of {len(runs)} runs"
    text = ", ".join(dict.fromkeys(name for each in cleaned for name in each.cleaning))
    return "done", text[0].upper() + text[1:]


def _mri(survey: Survey) -> _Said:
    resolver, mri = survey.resolver, survey.mri
    anatomy = resolver.anatomy_in(mri) if mri else None
    if not anatomy:
        return "none", "None"
    if survey.needs_segmenting:
        return "due", "Not segmented"
    if _is_stale(survey, [mri, resolver.cortex_for(anatomy)]):
        return "due", "Stale"
    return "done", "With cortex" if has_own_cortex(resolver.with_cortex(anatomy)) else "Segmented"


def _coregistration(survey: Survey) -> _Said:
    heads = [survey.head_of(each) for each in survey.visits]
    if survey.runs and not (survey.placeable or any(heads)):
        return "none", "No head points"
    placings = (survey.resolver.context(survey.first_run(e)).placing for e in survey.visits)
    if _is_stale(survey, (each.item for each in placings if each)):
        return "due", "Stale"
    best = "MRI" if survey.mri or "MRI" in heads else "template"
    state: StageState = "due" if survey.mri and survey.runs else "none"
    if not any(heads):
        return state, "None"
    if best not in heads:
        return state, "On the template"
    if (count := heads.count(best)) < len(heads):
        return state, f"{count} of {len(heads)} visits"
    return "done", f"On the {best}"


def _findings(survey: Survey) -> _Said:
    accepted, waiting = survey.accepted, survey.to_review
    if count := sum(each.candidates for each in survey.spikes):
        return "due", counted(count, "candidate")
    if any(each.is_stale for each in (*accepted, *waiting)):
        return "due", "Stale"
    if waiting:
        return "due", f"{len(waiting)} to review"
    if accepted:
        return "done", f"{len(accepted)} accepted"
    if count := sum(each.accepted for each in survey.spikes):
        return "due", counted(count, "spike")
    return "none", "None accepted" if survey.findings or survey.spikes else "None"


def _report(survey: Survey) -> _Said:
    if survey.finals:
        return ("done", "Finalised") if survey.is_final else ("due", "Changed since")
    return "none", "Draft" if survey.is_clinical else "None"
