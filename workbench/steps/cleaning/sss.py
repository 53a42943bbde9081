"""Signal space separation with tSSS and movement compensation, and the bad channels it finds."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import numpy as np

from workbench.core.cleaning.sss.bad_channels import USUAL_LIMIT, find_bad_channels
from workbench.core.cleaning.sss.separate import SssSettings, geometry, separated
from workbench.core.cleaning.sss.suitability import USUAL_OUTER_ORDER, check_suits
from workbench.core.data import Averages, Recording, Sensors, Table, Transform
from workbench.core.data.head_positions import HeadPositions
from workbench.core.errors import InputError
from workbench.io.vendors import sss_files
from workbench.steps.parameters.common import BadChannels, split_names
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import not_with, only_with
from workbench.study.steps.step import Place, step
from workbench.study.steps.wording import how_many

_FOR_TSSS = only_with("Only tSSS uses this. Give it a window first.", temporal=True)

Point = tuple[float, float, float]
_XYZ = ("x", "y", "z")
_STANDARD = (0.0, 0.0, 40.0)

Origin = Annotated[
    Point | None,
    Param(
        "The centre of the expansions.",
        "mm",
        parts=_XYZ,
        blank="fitted to the head",
        personal=True,
        otherwise="recomputed",
        shared=lambda origin: origin == _STANDARD,
    ),
]
OriginFrame = Annotated[
    Literal["head", "device"],
    Param(
        "The origin's frame. A recording without a head position uses the device's.",
        label="Origin's frame",
        titles={"head": "Head", "device": "Helmet (device)"},
    ),
]
CalibrationFile = Annotated[
    Path | None,
    Param("The device's sss_cal.dat.", label="Fine calibration", blank="as stored, if any"),
]
CrossTalkFile = Annotated[
    Path | None, Param("The device's ct_sparse.fif.", label="Cross-talk", blank="as stored, if any")
]
InnerOrder = Annotated[
    int, Param("The detail of the brain's field.", minimum=1, maximum=15, advanced=True)
]
OuterOrder = Annotated[
    int, Param("The detail of the interference.", minimum=0, maximum=8, advanced=True)
]
Thorough = Annotated[
    bool,
    Param(
        "Also find channels that fail grossly just once or only at high frequencies, and spare "
        "those that only see a source close by.",
        label="Thorough search",
        advanced=True,
        formerly=lambda _: False,
    ),
]
StoredCorrections = Annotated[
    bool,
    Param(
        "Where no file is given, use the calibration and cross-talk that the recording holds.",
        advanced=True,
        label="Use the stored calibration",
    ),
]
Destination = Literal["initial", "mean", "standard", "auto"] | Transform | Recording | Averages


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
    chosen: Destination, point: Point | None
) -> Transform | Literal["mean", "auto"] | None:
    if point is not None:
        if chosen not in ("initial", "auto"):
            raise InputError("Give a destination or a destination point, not both.")
        return _upright_at(point)
    if isinstance(chosen, Transform):
        return chosen.directed("device", "head")
    if not isinstance(chosen, str):
        if chosen.sensors.device_to_head is None:
            raise InputError("The destination has no head position. Give a measurement with one.")
        return chosen.sensors.device_to_head
    if chosen in ("mean", "auto"):
        return chosen
    return _upright_at(_STANDARD) if chosen == "standard" else None


@parameter_group()
class SssDevice:
    """The centre of the expansions, and the device's own corrections."""

    origin: Origin = None
    frame: OriginFrame = "head"
    calibration: CalibrationFile = None
    cross_talk: CrossTalkFile = None

    def settings(self, sensors: Sensors, use_stored: bool) -> SssSettings:
        """Return the usual settings with these, and with the corrections read from their files."""
        stored = sss_files.stored_corrections(sensors) if use_stored else (None, None)
        calibration, cross_talk = self.calibration, self.cross_talk
        return SssSettings(
            origin=None if self.origin is None else np.array(self.origin) / 1e3,
            frame=self.frame,
            calibration=sss_files.read_calibration(calibration) if calibration else stored[0],
            cross_talk=sss_files.read_cross_talk(cross_talk) if cross_talk else stored[1],
        )


@step(
    "Find bad channels by SSS",
    menu="Clean",
    place=Place.SSS,
    label=lambda found: how_many(len(found), "bad channel by SSS", "bad channels by SSS"),
)
def find_sss_bads(
    recording: Recording,
    *,
    device: SssDevice,
    limit: Annotated[
        float,
        Param(
            "How many standard deviations a channel's residual must exceed the others' by.",
            minimum=4,
            label="Limit (SD)",
        ),
    ] = USUAL_LIMIT,
    bad: BadChannels = (),
    inner_order: InnerOrder = 8,
    outer_order: OuterOrder = 3,
    stored_corrections: StoredCorrections = True,
    thorough: Thorough = True,
) -> Table:
    """List the MEG channels that are flat, or whose signal no magnetic field explains.

    Nothing is marked, and channels that are marked already are not listed. Returns a row for each
    channel, with its fault and the reason.
    """
    sensors = recording.sensors.with_bads(split_names(bad))
    settings = device.settings(sensors, stored_corrections)
    settings = replace(settings, inner_order=inner_order, outer_order=outer_order)
    setup = geometry(sensors, settings)
    marked = replace(recording, sensors=sensors)
    found = find_bad_channels(marked, setup.array, setup.expansion, setup.pose, limit, thorough)
    rows = ((sensors.names[each.row], each.fault, each.reason) for each in found)
    return Table(("channel", "fault", "reason"), tuple(rows))


@step("Signal space separation", menu="Clean", adjusts=True, label=_label, place=Place.SSS)
def sss(
    recording: Recording,
    *,
    device: SssDevice,
    temporal: Annotated[
        float | None,
        Param(
            "The window of tSSS, which also removes sources close to the sensors; 10000 is usual.",
            "ms",
            "tSSS window",
            minimum=0,
            blank="no tSSS",
        ),
    ] = None,
    correlation: Annotated[
        float,
        Param(
            "tSSS removes waveforms that the inner part and the residual share this closely.",
            minimum=0.5,
            maximum=1,
            advanced=True,
            label="tSSS correlation limit",
        ),
        _FOR_TSSS,
    ] = 0.98,
    regularize: Annotated[
        bool, Param("Leave out inner terms that add more noise than signal.", label="Regularise")
    ] = True,
    inner_order: InnerOrder = 8,
    outer_order: Annotated[
        int | None,
        Param(
            "The detail of the interference. By default 3, and sensors that SSS would harm are "
            "refused.",
            minimum=0,
            maximum=8,
            blank="automatic",
            advanced=True,
        ),
    ] = None,
    bad: BadChannels = (),
    detect_bads: Annotated[
        bool,
        Param("First seek more bad channels, which reads the data.", label="Find bad channels"),
    ] = True,
    destination: Annotated[
        Destination,
        Param(
            "The head position to give the fields at: the recording's own, the mean of the head "
            "positions, upright at (0, 0, 40) mm, or that of another measurement. auto is the "
            "recording's own, or the mean if that is over 25 mm from it.",
            anyones=True,
            label="Move head to",
            titles={
                "initial": "Its initial position",
                "mean": "Its mean position",
                "standard": "The standard position",
            },
        ),
    ] = "auto",
    destination_point: Annotated[
        Point | None,
        Param(
            "Or an upright head, with the device's origin at this point of the head frame.",
            "mm",
            parts=_XYZ,
            advanced=True,
            label="Or move it to",
            blank="not used",
        ),
        only_with(
            "Another position has been chosen for the head.", destination=("auto", "initial")
        ),
    ] = None,
    positions: Annotated[
        HeadPositions | None,
        Param(
            "Compensate for this movement of the head.",
            label="Head positions",
            blank="from the coils",
        ),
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
            label="Information kept",
        ),
        only_with("SSS is not regularised.", regularize=True),
    ] = 98,
    stored_corrections: StoredCorrections = True,
    movement: Annotated[
        bool,
        Param(
            "Without head positions, follow the head by its coils if they were running.",
            label="Track the head",
            formerly=lambda _: False,
        ),
        not_with("The given head positions are used.", positions=True),
        only_with("The head is tracked only with an origin in its own frame.", frame="head"),
    ] = True,
    remove_coils: Annotated[
        bool,
        Param(
            "First subtract the signals of head-position coils, if they were running.",
            label="Remove coil signals",
            advanced=True,
            formerly=lambda _: False,
        ),
    ] = True,
    thorough: Annotated[
        Thorough, only_with("No bad channels are sought.", detect_bads=True)
    ] = True,
    seamless: Annotated[
        bool,
        Param(
            "Fade each window of tSSS into the next, so that no step is left between them. This "
            "reads the whole recording at once, and makes any part of it quick to read afterwards.",
            label="Seamless tSSS",
            advanced=True,
        ),
        _FOR_TSSS,
    ] = False,
    spare_brain: Annotated[
        bool,
        Param(
            "Let tSSS keep a shared waveform whose field is that of a source in the brain, such "
            "as large and frequent spikes.",
            label="Spare brain sources",
            advanced=True,
        ),
        _FOR_TSSS,
    ] = False,
) -> Recording:
    """Remove interference from outside the helmet and rebuild bad channels (SSS and tSSS).

    Broken channels are found, and running head-position coils are used to compensate for movement.
    The MEG channels are computed as they are read. Their projections no longer apply, and are
    dropped. Returns the cleaned recording.
    """
    recording = replace(recording, sensors=recording.sensors.with_bads(split_names(bad)))
    settings = replace(
        device.settings(recording.sensors, stored_corrections),
        inner_order=inner_order,
        outer_order=USUAL_OUTER_ORDER if outer_order is None else outer_order,
        information=information / 100 if regularize else None,
        temporal=temporal / 1e3 if temporal else None,
        correlation=correlation,
        destination=_destination(destination, destination_point),
        positions=positions,
        detect_bads=detect_bads,
        thorough=thorough,
        track=movement,
        remove_coils=remove_coils,
        seamless=seamless,
        spare_brain=spare_brain,
    )
    if outer_order is None:
        check_suits(recording.sensors, settings)
    return separated(recording, settings)
