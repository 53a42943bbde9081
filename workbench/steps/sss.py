"""Signal space separation, with its temporal extension and movement compensation."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import numpy as np

from workbench.core.data import Averages, Recording, Transform
from workbench.core.data.head_positions import HeadPositions
from workbench.core.errors import InputError
from workbench.core.signal.sss.separate import SssSettings, separated
from workbench.io import sss_files
from workbench.steps.common import BadChannels, split_names
from workbench.study.parameter import Param
from workbench.study.step import Place, step

Point = tuple[float, float, float]
_XYZ = ("x", "y", "z")
_STANDARD = (0.0, 0.0, 40.0)

Origin = Annotated[
    Point | None,
    Param(
        "The centre of the expansions.",
        "mm",
        parts=_XYZ,
        blank="fitted",
        personal=True,
        otherwise="recomputed",
        shared=lambda origin: origin == _STANDARD,
    ),
]
OriginFrame = Annotated[
    Literal["head", "device"],
    Param("The origin's frame. A recording without a head position uses the device's."),
]
CalibrationFile = Annotated[
    Path | None, Param("The device's sss_cal.dat.", label="Fine calibration")
]
CrossTalkFile = Annotated[Path | None, Param("The device's ct_sparse.fif.", label="Cross-talk")]
InnerOrder = Annotated[
    int, Param("The detail of the brain's field.", minimum=1, maximum=15, advanced=True)
]
OuterOrder = Annotated[
    int, Param("The detail of the interference.", minimum=0, maximum=8, advanced=True)
]
Destination = Literal["initial", "mean", "standard"] | Transform | Recording | Averages


def _label(recording: Recording) -> str:
    done = recording.sensors.sss
    assert done
    method = f"tSSS {done.temporal:g} s" if done.temporal else "SSS"
    return f"{method}{', movement compensated' * done.movement_compensated}: rank {done.rank}"


def _upright_at(point: Point) -> Transform:
    matrix = np.eye(4)
    matrix[:3, 3] = np.array(point) / 1e3
    return Transform("device", "head", matrix)


def _destination(
    chosen: Destination, point: Point | None, positions: HeadPositions | None
) -> Transform | None:
    if point is not None:
        if chosen != "initial":
            raise InputError("Give a destination or a destination point, not both.")
        return _upright_at(point)
    if isinstance(chosen, Transform):
        return chosen.directed("device", "head")
    if not isinstance(chosen, str):
        if chosen.sensors.device_to_head is None:
            raise InputError("The destination has no head position. Give a measurement with one.")
        return chosen.sensors.device_to_head
    if chosen == "mean":
        if positions is None:
            raise InputError("The mean head position needs head positions. Give them as well.")
        return positions.mean_pose()
    return _upright_at(_STANDARD) if chosen == "standard" else None


@step("Signal space separation", menu="Clean", adjusts=True, label=_label, place=Place.SSS)
def sss(
    recording: Recording,
    origin: Origin = None,
    frame: OriginFrame = "head",
    calibration: CalibrationFile = None,
    cross_talk: CrossTalkFile = None,
    temporal: Annotated[
        float | None,
        Param(
            "The window of tSSS, which also removes sources close to the sensors; 10000 is usual.",
            "ms",
            "tSSS window",
            minimum=0,
            blank="off",
        ),
    ] = None,
    correlation: Annotated[
        float,
        Param(
            "tSSS removes waveforms that the inner part and the residual share this closely.",
            minimum=0.5,
            maximum=1,
            advanced=True,
        ),
    ] = 0.98,
    regularize: Annotated[
        bool, Param("Leave out inner terms that add more noise than signal.", label="Regularise")
    ] = True,
    inner_order: InnerOrder = 8,
    outer_order: OuterOrder = 3,
    bad: BadChannels = (),
    detect_bads: Annotated[
        bool,
        Param("First seek more bad channels, which reads the data.", label="Find bad channels"),
    ] = False,
    destination: Annotated[
        Destination,
        Param(
            "The head position to give the fields at: the recording's own, the mean of the head "
            "positions, upright at (0, 0, 40) mm, or that of another measurement."
        ),
    ] = "initial",
    destination_point: Annotated[
        Point | None,
        Param(
            "Or an upright head, with the device's origin at this point of the head frame.",
            "mm",
            parts=_XYZ,
            advanced=True,
        ),
    ] = None,
    positions: Annotated[
        HeadPositions | None,
        Param("Compensate for this movement of the head.", label="Head positions"),
    ] = None,
    information: Annotated[
        float,
        Param(
            "Regularisation drops terms until this share of the most information is reached. "
            "MaxFilter 2.2 uses 100.",
            "%",
            minimum=50,
            maximum=100,
            advanced=True,
        ),
    ] = 98,
    stored_corrections: Annotated[
        bool,
        Param(
            "Where no file is given, use the calibration and cross-talk that the recording holds.",
            advanced=True,
        ),
    ] = True,
) -> Recording:
    """Remove interference from outside the helmet and rebuild bad channels (SSS and tSSS).

    The MEG channels are computed as they are read. Their projections no longer apply, and are
    dropped.
    """
    recording = replace(recording, sensors=recording.sensors.with_bads(split_names(bad)))
    stored = sss_files.stored_corrections(recording.sensors) if stored_corrections else (None, None)
    settings = SssSettings(
        origin=None if origin is None else np.array(origin) / 1e3,
        frame=frame,
        inner_order=inner_order,
        outer_order=outer_order,
        information=information / 100 if regularize else None,
        calibration=sss_files.read_calibration(calibration) if calibration else stored[0],
        cross_talk=sss_files.read_cross_talk(cross_talk) if cross_talk else stored[1],
        temporal=temporal / 1e3 if temporal else None,
        correlation=correlation,
        destination=_destination(destination, destination_point, positions),
        positions=positions,
        detect_bads=detect_bads,
    )
    return separated(recording, settings)
