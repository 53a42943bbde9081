"""Finding bad MEG channels by signal space separation."""

from dataclasses import replace
from typing import Annotated

import numpy as np

from workbench.core.cleaning.sss.bad_channels import USUAL_LIMIT, BadChannel, find_bad_channels
from workbench.core.cleaning.sss.separate import SssSettings, geometry
from workbench.core.data import Recording, Table
from workbench.io.vendors import sss_files
from workbench.steps.cleaning.sss import (
    CalibrationFile,
    CrossTalkFile,
    InnerOrder,
    Origin,
    OriginFrame,
    OuterOrder,
    Thorough,
)
from workbench.steps.parameters.common import BadChannels, split_names
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import Place, step


def _reason(found: BadChannel) -> str:
    when = f"in {found.windows} of {found.judged} windows"
    if found.fault == "flat":
        return f"no signal {when}"
    return f"residual up to {found.score:.1f} standard deviations above the others, {when}"


@step(
    "Find bad channels by SSS",
    menu="Clean",
    place=Place.SSS,
    label=lambda found: f"Bad channels by SSS: {len(found)}",
)
def find_sss_bads(
    recording: Recording,
    origin: Origin = None,
    frame: OriginFrame = "head",
    calibration: CalibrationFile = None,
    cross_talk: CrossTalkFile = None,
    limit: Annotated[
        float,
        Param(
            "How many standard deviations a channel's residual must exceed the others' by.",
            minimum=4,
        ),
    ] = USUAL_LIMIT,
    bad: BadChannels = (),
    inner_order: InnerOrder = 8,
    outer_order: OuterOrder = 3,
    stored_corrections: Annotated[
        bool,
        Param(
            "Where no file is given, use the calibration and cross-talk that the recording holds.",
            advanced=True,
        ),
    ] = True,
    thorough: Thorough = True,
) -> Table:
    """List the MEG channels that are flat, or whose signal no magnetic field explains.

    Nothing is marked, and channels that are marked already are not listed.
    """
    sensors = recording.sensors.with_bads(split_names(bad))
    stored = sss_files.stored_corrections(sensors) if stored_corrections else (None, None)
    settings = SssSettings(
        origin=None if origin is None else np.array(origin) / 1e3,
        frame=frame,
        inner_order=inner_order,
        outer_order=outer_order,
        calibration=sss_files.read_calibration(calibration) if calibration else stored[0],
        cross_talk=sss_files.read_cross_talk(cross_talk) if cross_talk else stored[1],
    )
    setup = geometry(sensors, settings)
    marked = replace(recording, sensors=sensors)
    found = find_bad_channels(marked, setup.array, setup.expansion, setup.pose, limit, thorough)
    rows = ((sensors.names[each.row], each.fault, _reason(each)) for each in found)
    return Table(("channel", "fault", "reason"), tuple(rows))
