"""The steps that would take a study on, the most pressing first."""

from collections.abc import Iterator
from dataclasses import dataclass

from workbench.core.data import Averages, Findings
from workbench.core.errors import listing
from workbench.study.graph import Item
from workbench.workup.standing.survey import Survey, SurveyedRun

_MOST = 3
_AT_REST = "has no stimuli to average around."


@dataclass(frozen=True)
class NextStep:
    """Something to do with `item`, and the `reason` for it.

    `command` names a step or a command, or else is "recompute", "open-mri" or "review-findings".
    `row` is the dipole within the item.
    """

    command: str
    title: str
    reason: str
    item: Item | None = None
    row: int = 0


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def next_steps(survey: Survey) -> tuple[NextStep, ...]:
    """Return up to three. Those after the first are the ways past it, so none is forced."""
    found: dict[str, NextStep] = {}
    for each in _offers(survey):
        found.setdefault(each.command, each)
    return tuple(found.values())[:_MOST]


def _offers(survey: Survey) -> Iterator[NextStep]:
    if stale := survey.stale:
        # Each verdict makes the clusters stale, which is no reason to break off the review.
        if all(each.number in survey.provisional for each in stale):
            yield from _candidates(survey)
        names = listing((f"“{each.label}”" for each in stale), 3)
        reason = f"What they were computed from has changed: {names}."
        yield NextStep("recompute", f"Recompute {counted(len(stale), 'result')}", reason)
    elif survey.patient.is_group or survey.is_final:
        return
    elif not survey.runs:
        yield NextStep("add-files", "Open a recording", "The study has no measurement yet.")
    else:
        yield from _shielding(survey)
        yield from _placing(survey)
        yield from _reviews(survey)
        # One run at a time, so that the ways past a step are for the same data.
        yield from next(filter(None, (list(_analysis(survey, e)) for e in survey.runs)), [])
        yield from _head(survey)
        yield from _report(survey)


def _shielding(survey: Survey) -> Iterator[NextStep]:
    for run in survey.runs:
        if run.measured.needs_sss and not run.measured.is_averaged:
            reason = f"Active shielding was on in {run.opened.label}, so sources need SSS."
            yield NextStep("clean", "Clean the recording", reason, run.data)


def _placing(survey: Survey) -> Iterator[NextStep]:
    for visit in survey.placeable if survey.mri else ():
        if survey.head_of(visit) != "MRI":
            run = survey.first_run(visit)
            title = "Segment and coregister" if survey.needs_segmenting else "Coregister"
            yield NextStep("coregister", title, f"{run.label} is not placed on the MRI.", run)


def _candidates(survey: Survey) -> Iterator[NextStep]:
    for item, candidates, _ in survey.spikes:
        if candidates:
            title = f"Review {counted(candidates, 'candidate')}"
            yield NextStep("review-spikes", title, "Only accepted spikes count.", item)


def _reviews(survey: Survey) -> Iterator[NextStep]:
    graph = survey.graph
    yield from _candidates(survey)
    for item, _, accepted in survey.spikes:
        later = graph.descendants(graph.original(item))
        is_summed_up = any(each.step == "cluster-spikes" for each in later)
        if accepted and not (is_summed_up or any(e.item in later for e in survey.accepted)):
            reason = f"No cluster rests on the {counted(accepted, 'accepted spike')} yet."
            yield NextStep("cluster-spikes", "Fit and cluster the spikes", reason, item)
    is_begun = any(each.accepted for each in survey.spikes)
    waiting = [e for e in survey.to_review if is_begun or e.item.number not in survey.provisional]
    if waiting:
        first = waiting[0]
        noun = "finding" if any(each.item.holds(Findings) for each in waiting) else "dipole"
        reason = f"No verdict yet: {listing((each.name for each in waiting), 3)}."
        title = f"Review {counted(len(waiting), noun)}"
        yield NextStep("review-findings", title, reason, first.item, first.row)


def _analysis(survey: Survey, run: SurveyedRun) -> Iterator[NextStep]:
    """Whoever has gone beyond a step, or another way, is not sent back to it."""
    name, data, measured = run.opened.label, run.data, run.measured
    if survey.unusable.intersection(run.opened.files):  # The work-up has said why.
        return
    if not run.analyses:
        yield from _first_analysis(survey, run)
    elif all(each.holds(Averages) for each in run.analyses) and measured.can_be_modelled:
        averages = survey.graph.chain(run.analyses[-1])[-1]
        if measured.lacks_electrodes:
            reason = f"The electrodes of {name} have no positions, which sources need."
            yield NextStep("place-electrodes", "Place the electrodes", reason, data)
            return
        reason = f"No source has been sought in “{run.analyses[-1].label}”."
        yield NextStep("fit-dipole", "Fit a dipole", reason, averages)
        yield NextStep("image", "Make a source image", reason, averages)
        if not survey.mri and any(run.opened in each.runs for each in survey.placeable):
            reason = "Sources that are found before the MRI is opened use the template's skull."
            yield NextStep("open-mri", "Open the MRI first", reason, averages)


def _first_analysis(survey: Survey, run: SurveyedRun) -> Iterator[NextStep]:
    name, data, measured = run.opened.label, run.data, run.measured
    if measured.is_averaged:
        yield NextStep("average", "Take out the averages", f"{name} holds averages.", data)
        return
    if measured.has_triggers and not (run.events or measured.has_trials):
        yield NextStep("events", "Find the events", f"{name} has trigger channels.", data)
        return
    work_up = NextStep(
        "work-up",
        "Start the epilepsy work-up",
        f"{name} {_AT_REST} The work-up cleans it in a way that spares spikes, and finds them.",
        data,
    )
    if survey.spikes and not run.has_stimuli:
        yield work_up
        return
    is_clean = run.cleaning or any(e.key in survey.found_clean for e in survey.graph.chain(data))
    if measured.can_be_modelled and not (is_clean or measured.has_trials):
        reason = f"{name} has not been cleaned of interference, heartbeats or blinks."
        if not run.has_stimuli:
            reason += " For spikes, take the epilepsy work-up instead."
        yield NextStep("clean", "Clean the recording", reason, data)
    if run.has_stimuli:
        yield NextStep("average", "Average the trials", f"{name} has not been averaged.", data)
        if measured.can_be_modelled and not measured.has_trials:
            reason = "A protocol locates a sensory, motor or language area before surgery."
            yield NextStep("map-function", "Map a function", reason, data)
    elif measured.can_be_modelled:
        yield NextStep("region-spectra", "Take the spectra at rest", f"{name} {_AT_REST}", data)
        yield work_up
    else:
        yield NextStep("spectrum", "Compute the spectrum", f"{name} {_AT_REST}", data)


def _head(survey: Survey) -> Iterator[NextStep]:
    visits = (each.context.visit for each in survey.accepted)
    unplaced = [e for e in visits if e in survey.placeable and e and not survey.head_of(e)]
    if unplaced and not survey.mri:
        run, reason = survey.first_run(unplaced[0]), "The accepted findings lie on no head yet."
        yield NextStep("open-mri", "Open the MRI", reason, run)
        yield NextStep("template", "Use the template head", reason, run)


def _report(survey: Survey) -> Iterator[NextStep]:
    is_under_review = survey.to_review or any(each.candidates for each in survey.spikes)
    # That no spike or function was found is reported too.
    is_examined = survey.spikes or survey.findings
    if survey.finals:
        reason = f"The runs, findings or text have changed since {survey.finals[-1].name}."
        yield NextStep("report", "Revise the report", reason)
    elif survey.is_clinical and (survey.accepted or (is_examined and not is_under_review)):
        yield NextStep("report", "Write the report", "No report has been finalised.")
        if survey.accepted and survey.placeable and not survey.mri:
            reason = "The findings lie on no MRI of the patient, which surgery needs."
            yield NextStep("open-mri", "Open the MRI", reason, survey.accepted[0].item)
