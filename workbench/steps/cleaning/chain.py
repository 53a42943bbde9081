"""The usual chain of cleaning steps for a recording: what it is, and running it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal, cast

from workbench.core.cleaning.head_tracking.following import coils_ran
from workbench.core.cleaning.head_tracking.removal import is_coil_free
from workbench.core.cleaning.sss.suitability import harm
from workbench.core.data import Recording, Table
from workbench.core.data.kinds import MEG
from workbench.core.errors import InputError
from workbench.core.feedback import collecting_warnings, stage, warn
from workbench.steps.cleaning.artefacts import find_blinks, find_heartbeats, make_projections
from workbench.steps.cleaning.head_movement import remove_coil_signals
from workbench.steps.cleaning.ica import remove_components
from workbench.steps.cleaning.sss import sss
from workbench.steps.signal.adjustments import set_projections
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step

Cleaning = Literal["coils", "sss", "tsss", "movement", "heartbeats", "blinks", "ica"]
TSSS_WINDOW = 10_000
"""In ms."""
_SHORTEST_FOR_ICA = 120.0
_FEWEST_EVENTS = {"heartbeats": 20, "blinks": 5}


def _interference(recording: Recording) -> list[tuple[Cleaning, str]]:
    sensors, plan = recording.sensors, list[tuple[Cleaning, str]]()
    if sensors.sss_rank is not None:
        return plan
    # A synthetic gradient has removed the outer fields already.
    suits = not (sensors.compensation and sensors.compensation.grade) and not harm(sensors)
    if (has_coils := coils_ran(recording)) and not is_coil_free(recording):
        plan.append(("coils", "Remove the signals of the head-position coils, which were on."))
    if suits:
        need = " Active shielding was on, so sources need it." * sensors.needs_sss
        plan.append(
            ("sss", f"SSS: remove outside fields, and find and rebuild bad channels.{need}")
        )
    if suits and has_coils:
        plan.append(("movement", "Track the head by its coils, and compensate for its movement."))
    return plan


def _artefacts(recording: Recording) -> list[tuple[Cleaning, str]]:
    with collecting_warnings():  # Finding none is no fault here.
        with stage(0, 0.5):
            beats = len(find_heartbeats(recording))
        with stage(0.5, 1):
            blinks = len(find_blinks(recording))
    counts: dict[Cleaning, int] = {"heartbeats": beats, "blinks": blinks}
    found = {name: count for name, count in counts.items() if count >= _FEWEST_EVENTS[name]}
    if found and recording.duration >= _SHORTEST_FOR_ICA:
        what = " and ".join(f"{count} {name}" for name, count in found.items())
        return [("ica", f"ICA: remove the components of the heart and the eyes ({what} found).")]
    return [
        (name, f"SSP: project out the {count} {name}. The recording is too short for ICA.")
        for name, count in found.items()
    ]


@step(
    "Propose cleaning",
    menu="Clean",
    label=lambda plan: f"Proposed cleaning: {len(plan)} steps",
    version=2,
)
def propose_cleaning(recording: Recording) -> Table:
    """Say which cleaning steps suit a recording, and why. Nothing is changed."""
    if not len(recording.sensors.of_kind(*MEG)):
        raise InputError("The recording has no good MEG channel to clean.")
    plan = _interference(recording) + ([] if recording.sensors.removed else _artefacts(recording))
    return Table(("step", "what"), tuple(plan))


@step("Clean", menu="", label=lambda _: "Cleaned", version=2)
def clean(
    recording: Recording,
    steps: Annotated[
        Sequence[Cleaning], Param("In any order; they run in the usual one.", blank="as proposed")
    ] = (),
    calibration: Annotated[Path | None, Param("For SSS: the fine calibration (.dat).")] = None,
    cross_talk: Annotated[Path | None, Param("For SSS: the cross-talk (.fif).")] = None,
) -> Recording:
    """Run the chain that propose-cleaning gives, each step with its usual settings."""
    if not steps:
        with stage(0, 0.2):
            plan = propose_cleaning(recording)
        steps = plan.column("step")
        warn(f"As proposed: {' '.join(plan.column('what')) or 'there is nothing to clean.'}")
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
        warn("SSS is not among the steps, so its calibration and cross-talk are not used.")
    with stage(0.6, 0.7):
        made = [make_projections(recording, each) for each in _FEWEST_EVENTS if each in steps]
    recording = cast(Recording, set_projections(recording, add=made)) if made else recording
    with stage(0.7, 1):
        return remove_components(recording) if "ica" in steps else recording
