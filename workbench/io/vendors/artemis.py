"""Artemis123 recordings: samples in a .bin file, and their header in the .txt beside it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.cleaning.head_tracking.agreement import agreement
from workbench.core.cleaning.head_tracking.tracking import first_places
from workbench.core.data import Recording, Transform
from workbench.core.errors import FileError, InputError
from workbench.core.feedback import aside, note, warn
from workbench.io.files.access import cut_short
from workbench.io.vendors.digitised_points import in_metres, labelled_points

_LANDMARKS = {"nasion": "nasion", "left": "lpa", "right": "rpa"}


def open_artemis(path: Path) -> Any:
    import mne

    raw = mne.io.read_raw_artemis123(path, add_head_trans=False, verbose="error")
    header, info = raw._raw_extras[0], raw.info
    if header["Decimation Active?"] != "FALSE":
        raise FileError(
            f"{path} was decimated as it was recorded, so its sampling rate is uncertain. Save it "
            "without decimation."
        )
    stored, rest = divmod(path.stat().st_size, 4 * info["nchan"])
    if rest or stored < raw.n_times:
        raise cut_short(path)
    if stored > raw.n_times:
        note(f"The file holds {stored} samples, more than its header says. All are read.")
        raw._last_samps[0] = stored - 1
    pairs = zip(info["hpi_meas"][0]["hpi_coils"], info["hpi_subsystem"]["hpi_coils"], strict=True)
    for coil, state in pairs:
        coil["coil_freq"] = float(coil["coil_freq"]) if any(state["event_bits"]) else 0.0
    info["bads"] = sorted(info["bads"])  # mne's order changes from one run to the next.
    return raw


def digitise(info: Any, path: Path) -> None:
    """Give `info` the landmarks, coils and head shape of a digitiser's .pos file."""
    import mne

    labels, points = labelled_points(path)
    points = in_metres(points, path)
    if missing := [label for label in _LANDMARKS if label not in labels]:
        raise FileError(f"{path} has no point named {missing[0]}. Give the digitiser's .pos file.")
    is_coil, is_landmark = np.char.find(labels, "hpi") >= 0, np.isin(labels, [*_LANDMARKS])
    montage = mne.channels.make_dig_montage(
        hpi=points[is_coil] if is_coil.any() else None,
        hsp=points[~is_coil & ~is_landmark],
        **{role: points[np.equal(labels, label)].mean(0) for label, role in _LANDMARKS.items()},
    )
    info.set_montage(montage, verbose="error")


def with_head_position(recording: Recording) -> Recording:
    """Return the recording with the head where its coils are at the start, if digitised."""
    sensors = recording.sensors
    if not sensors.head_coils:
        return recording
    if not len(sensors.head_coils.places):
        warn(
            "The head coils ran, but no digitisation of them was found, so sources cannot be "
            "located. Give the .pos file as the head shape."
        )
        return recording
    try:
        with aside():
            found = first_places(recording)
    except InputError as error:
        warn(f"The head coils were not found, so sources cannot be located. {error}")
        return recording
    if not (fit := agreement(found, sensors.head_coils.places, in_order=False)):
        return recording
    pose, misfits = Transform("device", "head", fit.pose), tuple(fit.distances.tolist())
    return replace(recording, sensors=replace(sensors, device_to_head=pose, coil_misfits=misfits))
