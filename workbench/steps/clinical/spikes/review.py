"""Marking and reviewing epileptic spikes."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from workbench.core.clinical.spikes import review
from workbench.core.data import Recording, Spikes
from workbench.core.data.spikes import ACCEPTED, CANDIDATE
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step


def _seconds(times: Sequence[float]) -> list[float]:
    return [time / 1e3 for time in times]


@step("Mark spikes", menu="Clinic", unadjusted_input=True, label=lambda _: "Marked spikes")
def mark_spikes(
    recording: Annotated[Recording, Param("The recording that holds the spikes.")],
    times: Annotated[
        Sequence[float],
        Param(
            "The peaks. The first sample is at 0.",
            "ms",
            blank="none yet",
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
        ),
    ] = False,
) -> Spikes:
    """Start a list of spikes by hand.

    Return the list, with a spike at each of the times.
    """
    spikes = review.with_marks(review.no_spikes(recording), _seconds(times))
    return review.judged(spikes, np.arange(len(spikes)), ACCEPTED if accepted else CANDIDATE)


def _review_label(spikes: Spikes) -> str:
    return f"Review: {np.count_nonzero(spikes.verdicts == ACCEPTED)} of {len(spikes)} accepted"


@step("Review spikes", menu="Clinic", adjusts=True, label=_review_label)
def review_spikes(
    spikes: Annotated[Spikes, Param("The list to review.")],
    add: Annotated[Sequence[float], Param("Mark more candidates here.", "ms", personal=True)] = (),
    accept: Annotated[
        Sequence[float],
        Param("Accept the spikes here.", "ms", personal=True, otherwise="left unreviewed"),
    ] = (),
    reject: Annotated[
        Sequence[float],
        Param("Reject the spikes here.", "ms", personal=True, otherwise="left unreviewed"),
    ] = (),
    undecide: Annotated[
        Sequence[float],
        Param("Make these candidates again.", "ms", personal=True, otherwise="left unreviewed"),
    ] = (),
    accept_above: Annotated[
        float | None,
        Param(
            "First accept each candidate with at least this score.",
            blank="none",
            personal=True,
            otherwise="left unreviewed",
        ),
    ] = None,
) -> Spikes:
    """Add, accept and reject spikes by their times. Only accepted spikes are fitted and counted.

    A time means the spike within 15 ms of it. One that is accepted stays in the list, even if
    the detector no longer proposes it. Return the list with these verdicts.
    """
    return review.reviewed(
        spikes, _seconds(add), _seconds(accept), _seconds(reject), _seconds(undecide), accept_above
    )
