"""The usual chain of cleaning steps for a recording: what it is, and running it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, cast

from workbench.core.cleaning.head_tracking.following import coils_ran
from workbench.core.cleaning.proposal import Cleaning, proposed_cleaning
from workbench.core.cleaning.ssp.interference import WINDOWS
from workbench.core.data import Recording, Table
from workbench.core.errors import InputError
from workbench.core.feedback import note, stage
from workbench.steps.cleaning.artefacts import make_projections
from workbench.steps.cleaning.head_movement import remove_coil_signals
from workbench.steps.cleaning.homogeneous_field import hfc
from workbench.steps.cleaning.ica import remove_components
from workbench.steps.cleaning.sss import sss
from workbench.steps.forward.field_maps import rebuild_electrodes
from workbench.steps.signal.adjustments import set_projections
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step

TSSS_WINDOW = 10_000
"""In ms."""


@step(
    "Propose cleaning",
    menu="Clean",
    label=lambda plan: f"Proposed cleaning: {len(plan)} steps",
    version=3,
)
def propose_cleaning(recording: Recording) -> Table:
    """Say which cleaning steps suit a recording, and why. Nothing is changed.

    Returns a row for each step, in the order in which they would run.
    """
    return Table(("step", "what"), tuple(proposed_cleaning(recording)))


@step("Clean", menu="", label=lambda _: "Cleaned", version=3)
def clean(
    recording: Recording,
    steps: Annotated[
        Sequence[Cleaning],
        Param(
            "The steps to run, in any order; they run in the usual one.",
            blank="as proposed",
            titles={
                "coils": "Coil signals",
                "sss": "SSS",
                "tsss": "tSSS",
                "movement": "Movement",
                "hfc": "Homogeneous field",
                "gradients": "Field gradients",
                "electrodes": "Bad electrodes",
                "heartbeats": "Heartbeats",
                "blinks": "Blinks",
                "ica": "ICA",
            },
        ),
    ] = (),
    calibration: Annotated[
        Path | None,
        Param(
            "For SSS: the fine calibration (.dat).",
            label="Fine calibration",
            blank="the recording's own, if any",
        ),
    ] = None,
    cross_talk: Annotated[
        Path | None,
        Param(
            "For SSS: the cross-talk (.fif).",
            label="Cross-talk",
            blank="the recording's own, if any",
        ),
    ] = None,
) -> Recording:
    """Run the chain that propose-cleaning gives, each step with its usual settings.

    Returns the cleaned recording, whose samples are computed as they are read.
    """
    if not steps:
        with stage(0, 0.2):
            plan = propose_cleaning(recording)
        steps = plan.column("step")
        note(f"As proposed: {' '.join(plan.column('what')) or 'there is nothing to clean.'}")
    if "movement" in steps and not coils_ran(recording):
        raise InputError("No head-position coils were running. Leave movement out of the steps.")
    if "coils" in steps:
        recording = remove_coil_signals(recording)
    if {"sss", "tsss", "movement"} & set(steps):
        with stage(0.2, 0.6):
            recording = sss(
                recording,
                calibration=calibration,
                cross_talk=cross_talk,
                temporal=TSSS_WINDOW if "tsss" in steps else None,
                movement="movement" in steps,
                remove_coils=False,
            )
    elif calibration or cross_talk:
        note("SSS is not among the steps, so its calibration and cross-talk are not used.")
    if {"hfc", "gradients"} & set(steps):
        with stage(0.5, 0.6):
            recording = cast(Recording, hfc(recording, 2 if "gradients" in steps else 1))
    if "electrodes" in steps:
        with stage(0.6, 0.6):
            recording = cast(Recording, rebuild_electrodes(recording))
    with stage(0.6, 0.7):
        made = [make_projections(recording, each) for each in WINDOWS if each in steps]
    recording = cast(Recording, set_projections(recording, add=made)) if made else recording
    with stage(0.7, 1):
        return remove_components(recording) if "ica" in steps else recording
