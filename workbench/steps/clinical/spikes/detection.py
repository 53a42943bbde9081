"""Candidates for epileptic spikes, from the detector or from a table."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from workbench.core.clinical.spikes.detection.search import Detector
from workbench.core.clinical.spikes.review import run_number
from workbench.core.data import Recording, Spikes
from workbench.core.data.selection import select
from workbench.core.errors import InputError
from workbench.core.feedback import collecting_warnings, stage, warn
from workbench.core.messages import prefixed
from workbench.io.results.spikes import read_spikes
from workbench.steps.clinical.spikes.review import Run
from workbench.steps.parameters.common import Selection
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step
from workbench.study.steps.wording import how_many

_LEARNING = 0.25
Searched = Annotated[
    Sequence[Recording], Param("The runs to search, in their order.", label="Runs")
]
Threshold = Annotated[
    float,
    Param(
        "The least score, in standard deviations of the background. A lower one finds weaker "
        "spikes, and more that are none.",
        minimum=4,
        label="Least score",
    ),
]


@contextmanager
def about_run(number: int, count: int) -> Iterator[None]:
    """Among several runs, let errors and warnings name the one of this `number`, from 0."""
    run = f"Run {number + 1}: " if count > 1 else ""
    try:
        with collecting_warnings() as warnings:
            yield
    except InputError as error:
        raise InputError(f"{run}{error}") from error
    for each in warnings:
        warn(prefixed(run, each))


def _detector(recording: Recording, channels: Sequence[str]) -> Detector:
    with stage(0.0, _LEARNING):
        return Detector(recording, select(recording.sensors, channels))


@step(
    "Find spikes",
    menu="Clinic",
    label=lambda spikes: how_many(len(spikes), "spike candidate", "spike candidates"),
    version=2,
)
def find_spikes(
    recording: Searched, threshold: Threshold = 6.5, channels: Selection = ()
) -> Spikes:
    """Propose candidates for epileptic spikes in the MEG and the EEG of one run or several.

    Return one list, with each candidate's run, score and type, and the sensors that show it. None
    counts until a person accepts it. The detector has not been validated on patients.
    """
    lists, count = [], len(recording)
    for number, run in enumerate(recording):
        with about_run(number, count), stage(number / count, (number + 1) / count):
            detector = _detector(run, channels)
            with stage(_LEARNING, 1.0):
                lists.append(detector.spikes(threshold))
    if not len(spikes := Spikes.joined(lists)):
        warn(f"Nothing reached a score of {threshold:g}. That does not rule out spikes.")
    return spikes


@step(
    "Find similar spikes",
    menu="Clinic",
    label=lambda spikes: how_many(len(spikes), "similar spike", "similar spikes"),
    version=2,
)
def find_similar_spikes(
    recording: Searched,
    time: Annotated[float, Param("The peak of the example.", "ms", personal=True)],
    similarity: Annotated[
        float,
        Param(
            "The least correlation with the example's field.",
            "%",
            minimum=0,
            maximum=100,
            label="Least similarity",
        ),
    ] = 70,
    threshold: Threshold = 5,
    channels: Selection = (),
    run: Run = None,
) -> Spikes:
    """Propose candidates whose source is like that of one spike, in all runs, down to weaker ones.

    Return the candidates with their scores. None counts until a person accepts it.
    """
    first = run_number(count := len(recording), run)
    own, lists = recording[first], {}
    if not 0 <= round(time / 1e3 * own.sfreq) < own.n_samples:
        with about_run(first, count):
            raise InputError(
                f"{time:g} ms is outside the recording. Give a spike's time, from 0 to "
                f"{own.duration * 1e3:.0f} ms."
            )
    for done, number in enumerate(dict.fromkeys([first, *range(count)])):
        with about_run(number, count), stage(done / count, (done + 1) / count):
            detector = _detector(recording[number], channels)
            if not done:
                examples = detector.examples(time / 1e3)
            with stage(_LEARNING, 1.0):
                lists[number] = detector.similar(examples, threshold, similarity / 100)
    if not len(spikes := Spikes.joined([lists[number] for number in range(count)])):
        warn(
            f"No spike is like the event at {time:g} ms, which may itself be an artefact. "
            "Try a clearer example, or a lower similarity."
        )
    return spikes


@step(
    "Import spikes",
    menu="Clinic",
    label=lambda spikes: how_many(len(spikes), "imported spike", "imported spikes"),
    unadjusted_input=True,
)
def import_spikes(
    recording: Annotated[
        Sequence[Recording], Param("The runs that hold the spikes.", label="Runs")
    ],
    path: Annotated[Path, Param("A .tsv or .csv with the column onset, in s.", label="File")],
) -> Spikes:
    """Read the spikes of one or more runs from a table. Those without a verdict are candidates.

    Return the list of spikes.
    """
    return read_spikes(path, recording)
