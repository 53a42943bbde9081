"""Steps that follow the head, and clear away the coils' signals."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np

from workbench.core.cleaning.head_tracking.removal import without_coil_signals
from workbench.core.cleaning.head_tracking.spans import movement_marks
from workbench.core.cleaning.head_tracking.tracking import track
from workbench.core.data import HeadPositions, Recording
from workbench.core.feedback import warn
from workbench.core.signal.events import annotations
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import Place, step

Window = Annotated[
    float | None,
    Param(
        "The span over which the coils' signals are fitted. By default 200 ms, or longer where "
        "their frequencies are close.",
        "ms",
        minimum=50,
        maximum=5000,
        blank="automatic",
        label="Fitting window",
    ),
]


def _positions_label(positions: HeadPositions) -> str:
    farthest = np.linalg.norm(positions.movement()[0], axis=1).max()
    return f"Head positions, {farthest * 1e3:.0f} mm"


@step("Head positions", menu="Clean", label=_positions_label, place=Place.COIL_SIGNALS)
def head_positions(
    recording: Recording,
    interval: Annotated[float, Param("The time between positions.", "ms", minimum=5)] = 100,
    window: Window = None,
    goodness: Annotated[
        float,
        Param(
            "A coil is used while a dipole explains this much.",
            "%",
            minimum=0,
            maximum=100,
            label="Least g of a coil",
        ),
    ] = 98,
    error: Annotated[
        float,
        Param(
            "A coil is used while it is this near to its place on the head.",
            "mm",
            minimum=0.1,
            label="Largest coil error",
        ),
    ] = 3,
) -> HeadPositions:
    """Follow the head through a recording, by the signals of its head-position coils.

    Returns the positions over time. SSS compensates for movement with them, and they are saved as
    a .pos file.
    """
    return track(recording, window and window / 1e3, interval / 1e3, goodness / 100, error / 1e3)


@step(
    "Remove coil signals",
    menu="Clean",
    adjusts=True,
    label=lambda _recording: "Coil signals removed",
    place=Place.COIL_SIGNALS,
)
def remove_coil_signals(recording: Recording, window: Window = None) -> Recording:
    """Subtract the sinusoids of the head-position coils from the MEG, as the samples are read.

    Returns the recording without them.
    """
    return replace(recording, source=without_coil_signals(recording, window and window / 1e3))


def _marks_label(recording: Recording) -> str:
    marks = [each for each in recording.annotations if each.label.startswith("BAD head ")]
    return f"Movement: {len(marks)} bad span{'s' * (len(marks) != 1)}"


@step("Annotate movement", menu="Clean", adjusts=True, label=_marks_label, place=Place.ANNOTATIONS)
def annotate_movement(
    recording: Recording,
    positions: Annotated[
        HeadPositions, Param("From head-positions, or a .pos file.", label="Head positions")
    ],
    distance: Annotated[
        float | None,
        Param(
            "The farthest that the head may shift.",
            "mm",
            minimum=0,
            blank="no limit",
            label="Largest shift",
        ),
    ] = 10,
    angle: Annotated[
        float | None,
        Param(
            "The most that the head may turn.",
            "°",
            minimum=0,
            blank="no limit",
            label="Largest turn",
        ),
    ] = 10,
    speed: Annotated[
        float | None,
        Param(
            "The fastest that the coils may move.",
            "mm/s",
            minimum=0,
            blank="no limit",
            label="Highest speed",
        ),
    ] = 20,
    reference: Annotated[
        Literal["initial", "mean"],
        Param(
            "Measure from the position stored with the recording, or from the mean one.",
            label="Measured from",
            titles={"initial": "The initial position", "mean": "The mean position"},
        ),
    ] = "initial",
) -> Recording:
    """Mark as bad the spans in which the head was far away, moved fast, or could not be found.

    Returns the recording with those annotations added.
    """
    positions = positions.aligned(recording)
    marks = movement_marks(
        positions,
        recording.duration,
        positions.mean_pose() if reference == "mean" else None,
        distance and distance / 1e3,
        angle and float(np.radians(angle)),
        speed and speed / 1e3,
    )
    longest = max((each.duration for each in marks), default=0)
    if longest > recording.duration / 2:
        warn(
            f"One span of {longest:.3g} s, most of the recording, is marked bad for movement. "
            "Raise the limits, measure from the mean position, or compensate with SSS instead."
        )
    return replace(recording, annotations=annotations.changed(recording, marks, ()))
