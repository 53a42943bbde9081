"""Marking, reviewing and combining lists of epileptic spikes."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from workbench.core.cleaning.origin import with_runs_of
from workbench.core.clinical.spikes import review
from workbench.core.data import Recording, Spikes
from workbench.core.data.spikes import ACCEPTED, CANDIDATE, Moment
from workbench.core.errors import InputError
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step
from workbench.study.steps.wording import how_many

Run = Annotated[
    int | None,
    Param("The run that the times are in, from 1.", minimum=1, blank="the only one", personal=True),
]


@step("Mark spikes", menu="Clinic", unadjusted_input=True, label=lambda _: "Marked spikes")
def mark_spikes(
    recording: Annotated[
        Sequence[Recording], Param("The runs that the list is to cover.", label="Runs")
    ],
    times: Annotated[
        Sequence[float],
        Param(
            "The peaks. The first sample is at 0.",
            "ms",
            blank="no marks yet",
            personal=True,
            otherwise="recomputed",
        ),
    ] = (),
    accepted: Annotated[
        bool,
        Param(
            "Accept them too. Otherwise they are candidates.",
            personal=True,
            otherwise="left unreviewed",
            label="Accept them too",
        ),
    ] = False,
    run: Run = None,
) -> Spikes:
    """Start a list of spikes by hand.

    Return the list, with a spike at each of the times.
    """
    spikes = Spikes.joined([review.no_spikes(each) for each in recording])
    place = review.run_number(len(recording), run) if times else 0
    spikes = review.with_marks(spikes, [time / 1e3 for time in times], place)
    return review.judged(spikes, np.arange(len(spikes)), ACCEPTED if accepted else CANDIDATE)


def _review_label(spikes: Spikes) -> str:
    return f"Review: {np.count_nonzero(spikes.verdicts == ACCEPTED)} of {len(spikes)} accepted"


@step("Review spikes", menu="Clinic", adjusts=True, label=_review_label)
def review_spikes(
    spikes: Annotated[Spikes, Param("The list to review.")],
    add: Annotated[
        Sequence[float],
        Param("Mark more candidates here.", "ms", personal=True, label="Add at", blank="no change"),
    ] = (),
    accept: Annotated[
        Sequence[float],
        Param(
            "Accept the spikes here.",
            "ms",
            personal=True,
            otherwise="left unreviewed",
            label="Accept at",
            blank="no change",
        ),
    ] = (),
    reject: Annotated[
        Sequence[float],
        Param(
            "Reject the spikes here.",
            "ms",
            personal=True,
            otherwise="left unreviewed",
            label="Reject at",
            blank="no change",
        ),
    ] = (),
    undecide: Annotated[
        Sequence[float],
        Param(
            "Make these candidates again.",
            "ms",
            personal=True,
            otherwise="left unreviewed",
            label="Undecide at",
            blank="no change",
        ),
    ] = (),
    accept_above: Annotated[
        float | None,
        Param(
            "First accept each candidate with at least this score.",
            blank="not by score",
            personal=True,
            otherwise="left unreviewed",
            label="Accept from score",
        ),
    ] = None,
    run: Run = None,
    edit: Annotated[
        Sequence[str],
        Param(
            f"Further decisions, made in order: {review.SYNTAX}.",
            label="Edits",
            personal=True,
            otherwise="left unreviewed",
            blank="no changes",
        ),
    ] = (),
) -> Spikes:
    """Add, accept and reject spikes by their times, and say what they are and how to fit them.

    A time means the spike within 15 ms of it. One that is accepted stays in the list, even if
    the detector no longer proposes it. Return the list with these decisions.
    """
    lists = {"add": add, "accept": accept, "reject": reject, "undecide": undecide}
    place = review.run_number(len(spikes.runs), run) if any(lists.values()) else 0
    edits = [f"{verb} {Moment(place, ms / 1e3)}" for verb, times in lists.items() for ms in times]
    if accept_above is not None:
        spikes = review.accepted_above(spikes, accept_above)
    return review.edited(spikes, [*edits, *edit])


def _list_label(spikes: Spikes) -> str:
    return how_many(len(spikes), "spike", "spikes") + f" in {len(spikes.runs)} runs" * bool(
        spikes.later_runs
    )


@step("Join the runs' spikes", menu="Clinic", label=_list_label)
def join_spikes(
    lists: Annotated[Sequence[Spikes], Param("The lists of different runs of one visit.")],
) -> Spikes:
    """Make one list for a visit of the lists of its runs, which are numbered in this order.

    Return the list, with all verdicts.
    """
    return Spikes.joined(lists)


@step("Merge lists of spikes", menu="Clinic", label=_list_label)
def merge_spikes(
    lists: Annotated[Sequence[Spikes], Param("Lists of the same runs, the most trusted first.")],
) -> Spikes:
    """Unite lists of the same runs, such as those of two detectors, so that each spike is in once.

    A later list's candidate within 50 ms of a spike is that spike. Return the list, in which the
    first verdict on each spike stands.
    """
    first, *others = lists
    if any(len(each.runs) != len(first.runs) for each in others):
        raise InputError("These lists cover different runs. Use join-spikes for that.")
    return review.merged([first, *(with_runs_of(each, first.runs) for each in others)])
