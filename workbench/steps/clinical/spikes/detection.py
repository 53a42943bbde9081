"""Candidates for epileptic spikes, from the detector or from a table."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from workbench.core.clinical.spikes.detection.search import detect_similar, detect_spikes
from workbench.core.data import Recording, Spikes
from workbench.core.data.selection import select
from workbench.core.feedback import warn
from workbench.io.results.spikes import read_spikes
from workbench.steps.parameters.common import Selection
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step

Searched = Annotated[Recording, Param("The recording to search.")]
Threshold = Annotated[
    float,
    Param(
        "The least score, in standard deviations of the background. A lower one finds weaker "
        "spikes, and more that are none.",
        minimum=4,
    ),
]


@step(
    "Find spikes",
    menu="Clinic",
    label=lambda spikes: f"Spike candidates: {len(spikes)}",
)
def find_spikes(
    recording: Searched, threshold: Threshold = 6.5, channels: Selection = ()
) -> Spikes:
    """Propose candidates for epileptic spikes, scored by amplitude, sharpness and dipolarity.

    Return the candidates with their scores. None counts until a person accepts it. The detector
    has not been validated on patients.
    """
    spikes = detect_spikes(recording, select(recording.sensors, channels), threshold)
    if not len(spikes):
        warn(f"Nothing reached a score of {threshold:g}. That does not rule out spikes.")
    return spikes


@step(
    "Find similar spikes",
    menu="Clinic",
    label=lambda spikes: f"Similar spikes: {len(spikes)}",
)
def find_similar_spikes(
    recording: Searched,
    time: Annotated[float, Param("The peak of the example.", "ms", personal=True)],
    similarity: Annotated[
        float,
        Param("The least correlation with the example's field.", "%", minimum=0, maximum=100),
    ] = 70,
    threshold: Threshold = 5,
    channels: Selection = (),
) -> Spikes:
    """Propose candidates whose field is like that of one spike, down to weaker ones.

    Return the candidates with their scores. None counts until a person accepts it.
    """
    rows = select(recording.sensors, channels)
    spikes = detect_similar(recording, rows, time / 1e3, threshold, similarity / 100)
    if not len(spikes):
        warn(
            f"No spike is like the event at {time:g} ms, which may itself be an artefact. "
            "Try a clearer example, or a lower similarity."
        )
    return spikes


@step(
    "Import spikes",
    menu="Clinic",
    label=lambda spikes: f"Imported spikes: {len(spikes)}",
    unadjusted_input=True,
)
def import_spikes(
    recording: Annotated[Sequence[Recording], Param("The runs that hold the spikes.")],
    path: Annotated[Path, Param("A .tsv or .csv with the column onset, in s.", label="File")],
) -> Spikes:
    """Read the spikes of one or more runs from a table. Those without a verdict are candidates.

    Return the list of spikes.
    """
    return read_spikes(path, recording)
