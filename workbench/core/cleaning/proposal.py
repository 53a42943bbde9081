"""Which cleaning steps suit a recording."""

from dataclasses import replace
from typing import Literal

from workbench.core.cleaning.artefacts.blinks import detect_blinks
from workbench.core.cleaning.artefacts.heartbeats import detect_heartbeats
from workbench.core.cleaning.head_tracking.following import coils_ran
from workbench.core.cleaning.head_tracking.removal import is_coil_free
from workbench.core.cleaning.ssp.homogeneous import (
    highest_order,
    is_homogeneous,
    magnetometers,
    with_correction,
)
from workbench.core.cleaning.sss.suitability import harm
from workbench.core.data import Recording
from workbench.core.data.kinds import MEG
from workbench.core.data.layout import is_on_scalp
from workbench.core.errors import InputError
from workbench.core.feedback import collecting_warnings, stage

Cleaning = Literal["coils", "sss", "tsss", "movement", "hfc", "heartbeats", "blinks", "ica"]
_SHORTEST_FOR_ICA = 120.0
_FEWEST_EVENTS = {"heartbeats": 20, "blinks": 5}


def proposed_cleaning(recording: Recording) -> list[tuple[Cleaning, str]]:
    """Return the steps that suit the recording, in their order, each with its reason."""
    if not len(recording.sensors.of_kind(*MEG)):
        raise InputError("The recording has no good MEG channel to clean.")
    plan = _interference(recording)
    if "hfc" in dict(plan):  # Until then, the room's field hides the heart and the eyes.
        with collecting_warnings():
            recording = replace(recording, sensors=with_correction(recording.sensors, 1))
    return plan + ([] if recording.sensors.removed else _artefacts(recording))


def _interference(recording: Recording) -> list[tuple[Cleaning, str]]:
    sensors, plan = recording.sensors, list[tuple[Cleaning, str]]()
    if sensors.sss_rank is not None:
        return plan
    if is_on_scalp(sensors):
        is_done = any(is_homogeneous(each) and each.enabled for each in sensors.projections)
        if is_done or not highest_order(sensors.good[magnetometers(sensors)].sum()):
            return plan
        return [("hfc", "HFC: find bad channels, and project out the room's uniform field.")]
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
            beats = len(detect_heartbeats(recording, None).samples)
        with stage(0.5, 1):
            blinks = len(detect_blinks(recording, None).samples)
    counts: dict[Cleaning, int] = {"heartbeats": beats, "blinks": blinks}
    found = {name: count for name, count in counts.items() if count >= _FEWEST_EVENTS[name]}
    if found and recording.duration >= _SHORTEST_FOR_ICA:
        what = " and ".join(f"{count} {name}" for name, count in found.items())
        return [("ica", f"ICA: remove the components of the heart and the eyes ({what} found).")]
    return [
        (name, f"SSP: project out the {count} {name}. The recording is too short for ICA.")
        for name, count in found.items()
    ]
