"""Which cleaning steps suit a recording."""

from dataclasses import replace
from typing import Literal

import numpy as np

from workbench.core.cleaning.artefacts.blinks import detect_blinks
from workbench.core.cleaning.artefacts.heartbeats import detect_heartbeats
from workbench.core.cleaning.artefacts.scalp_patterns import FEWEST_ELECTRODES
from workbench.core.cleaning.bad_channels import with_faults_marked, without_faults
from workbench.core.cleaning.bad_electrodes import can_rebuild
from workbench.core.cleaning.head_tracking.following import coils_ran
from workbench.core.cleaning.head_tracking.removal import is_coil_free
from workbench.core.cleaning.ssp.cost import BrainLoss
from workbench.core.cleaning.ssp.homogeneous import (
    STANDING_OUT,
    highest_order,
    is_corrected,
    magnetometers,
    outer_excess,
    with_correction,
)
from workbench.core.cleaning.sss.suitability import harm
from workbench.core.data import Recording
from workbench.core.data.layout import is_on_scalp
from workbench.core.data.modalities import modalities, usual_modality
from workbench.core.errors import InputError, listing
from workbench.core.feedback import aside, collecting_warnings, stage

Cleaning = Literal[
    "coils",
    "sss",
    "tsss",
    "movement",
    "hfc",
    "gradients",
    "electrodes",
    "heartbeats",
    "blinks",
    "ica",
]
_JUDGED_SECONDS = 2.0
# Of the brain's signal power. With gradients, radial sensors alone would lose over half of it.
_MOST_LOSS = 0.25
_SHORTEST_FOR_ICA = 120.0
_FEWEST_EVENTS = {"heartbeats": 20, "blinks": 5}


def proposed_cleaning(recording: Recording) -> list[tuple[Cleaning, str]]:
    """Return the steps that suit the recording, in their order, each with its reason."""
    if not (found := modalities(recording.sensors)):
        raise InputError(
            "The recording has no good MEG channel or EEG electrode to clean."
            + " Bipolar derivations are only filtered." * ("bipolar" in recording.sensors.kinds)
        )
    plan = against_interference(recording) if "meg" in found else []
    if "eeg" in found and recording.duration >= 1:
        with aside(), collecting_warnings():
            recording, faulty = without_faults(recording, "eeg")
        if faulty or can_rebuild(recording.sensors):
            sensors = recording.sensors
            bad = listing(
                name for name in sensors.bads if sensors.kinds[sensors.index(name)] == "eeg"
            )
            what = "Rebuild the bad electrodes" if can_rebuild(sensors) else "Mark electrodes bad"
            plan.append(("electrodes", f"{what}: {bad}."))
    if "hfc" in dict(plan):  # Until then, the room's field hides the heart and the eyes.
        with collecting_warnings():
            corrected = with_correction(recording.sensors, 2 if "gradients" in dict(plan) else 1)
        recording = replace(recording, sensors=corrected)
    return plan + ([] if recording.sensors.removed_components else _artefacts(recording))


def against_interference(recording: Recording) -> list[tuple[Cleaning, str]]:
    """Return the steps against outside fields, coil signals and movement that suit the MEG."""
    sensors, plan = recording.sensors, list[tuple[Cleaning, str]]()
    if sensors.sss_rank is not None:
        return plan
    if is_on_scalp(sensors):
        return _room_field(recording)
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


def _room_field(recording: Recording) -> list[tuple[Cleaning, str]]:
    sensors = recording.sensors
    order = highest_order(sensors.good[magnetometers(sensors)].sum())
    if not order or is_corrected(sensors):
        return []
    plan: list[tuple[Cleaning, str]] = [
        ("hfc", "HFC: find bad channels, and project out the room's uniform field.")
    ]
    if order > 1:
        with collecting_warnings():
            loss = BrainLoss(sensors).together(with_correction(sensors, 2).projections[-8:], "mag")
        if loss and loss.mean < _MOST_LOSS and _has_gradients(recording):
            plan.append(("gradients", "Project out its gradients too, which are strong here."))
    return plan


def _has_gradients(recording: Recording) -> bool:
    """Broken channels would hide them, so they are found first."""
    length = min(round(_JUDGED_SECONDS * recording.sfreq), recording.n_samples)
    starts = np.linspace(0, recording.n_samples - length, 5).astype(int).tolist()
    with aside(), collecting_warnings():
        sensors = with_faults_marked(recording).sensors
    pieces = (recording.source.read(at, at + length, np.arange(len(sensors))) for at in starts)
    return bool(np.median([outer_excess(sensors, each, 2) for each in pieces]) > STANDING_OUT)


def _artefacts(recording: Recording) -> list[tuple[Cleaning, str]]:
    with collecting_warnings():  # Finding none is no fault here.
        with stage(0, 0.5):
            beats = len(detect_heartbeats(recording, None).samples)
        with stage(0.5, 1):
            blinks = len(detect_blinks(recording, None).samples)
    counts: dict[Cleaning, int] = {"heartbeats": beats, "blinks": blinks}
    found = {name: count for name, count in counts.items() if count >= _FEWEST_EVENTS[name]}
    is_eeg = usual_modality(recording.sensors) == "eeg"
    if is_eeg and len(recording.sensors.of_kind("eeg")) < FEWEST_ELECTRODES:
        return []  # Any pattern would take much of the brain's signal from so few.
    if found and recording.duration >= _SHORTEST_FOR_ICA / (2 if is_eeg else 1):
        what = " and ".join(f"{count} {name}" for name, count in found.items())
        return [("ica", f"ICA: remove the components of the heart and the eyes ({what} found).")]
    return [
        (name, f"SSP: project out the {count} {name}. The recording is too short for ICA.")
        for name, count in found.items()
        if not (is_eeg and name == "heartbeats")  # Its pattern is that of any deep source.
    ]
