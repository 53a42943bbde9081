"""Steps that set the EEG's reference, and the types and places of its electrodes."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np

from workbench.core.anatomy.electrodes import with_positions, with_standard
from workbench.core.data import Averages, Recording, Sensors
from workbench.core.data.electrode_names import parsed
from workbench.core.data.kinds import MEG
from workbench.core.errors import InputError, listing
from workbench.core.feedback import note
from workbench.core.signal.reference import against, reference_of
from workbench.io.eeg.positions import read_positions
from workbench.io.eeg.standard import standard_sites
from workbench.io.fif.sensors import retyped, with_electrodes_in_header
from workbench.io.files.access import MNE_LOCK
from workbench.steps.parameters.common import split_names
from workbench.steps.signal.adjustments import Data, with_sensors
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import Place, step


@step(
    "EEG reference",
    menu="Recording",
    adjusts=True,
    label=lambda data: f"Reference: {data.sensors.reference_name}",
    place=Place.REFERENCE,
)
def rereference(
    data: Data,
    to: Annotated[
        Sequence[str],
        Param(
            "'average', 'ears' for A1 and A2 or the mastoids, or the electrodes whose mean to use.",
            label="Reference",
            blank="average",
            suggest="reference",
            personal=True,
            shared=lambda name: name.lower() in ("average", "ears") or parsed(name).is_site,
            titles={"average": "Average", "ears": "Linked ears"},
        ),
    ] = (),
) -> Data:
    """Take the EEG of a recording or of averages against another reference.

    The average is that of the good electrodes, and follows when one is marked bad. Sources do not
    depend on the reference. Returns the same data against the new one.
    """
    reference = reference_of(data.sensors, split_names(to))
    if isinstance(data, Recording):
        return replace(data, sensors=replace(data.sensors, reference=reference))
    if any(each.standard_error is not None for each in data.conditions):
        note("The standard errors are dropped. To keep them, re-reference the recording instead.")
    return Averages(tuple(against(each, reference) for each in data.conditions))


def _placing_label(data: Data) -> str:
    sensors = data.sensors
    count = (
        0 if sensors.electrodes is None else int(np.isfinite(sensors.electrodes.xyz[:, 0]).sum())
    )
    measured = count - len(sensors.standard_electrodes)
    return f"Electrodes: {measured} measured" if measured else "Electrodes: standard"


@step(
    "Electrode positions",
    menu="Recording",
    adjusts=True,
    label=_placing_label,
    place=Place.ELECTRODES,
)
def place_electrodes(
    data: Data,
    file: Annotated[
        Path | None,
        Param(
            "The measured positions: .elc, .sfp, .bvef, .elp, .xyz, .csv or BIDS's electrodes.tsv.",
            blank="standard positions",
            personal=True,
            otherwise="left undone",
            label="Positions",
        ),
    ] = None,
) -> Data:
    """Give the EEG electrodes their measured positions, or with no file the standard ones.

    The points may be in m, cm or mm, and in any axes. They are put into the head frame by their
    landmarks, or else by their 10-20 names. Returns the same data with the new positions.
    """
    if not len(data.sensors.of_kind("eeg", with_bads=True)):
        raise InputError("These data have no EEG electrodes to place.")
    with MNE_LOCK:
        if file is None:
            placed = _at_standard_sites(data.sensors)
        else:
            measured, others = read_positions(file, data.sensors)
            placed = with_positions(data.sensors, measured, others, standard_sites(), file.name)
        placed = with_electrodes_in_header(placed)
    return with_sensors(data, lambda _: placed)


def _at_standard_sites(sensors: Sensors) -> Sensors:
    placed = with_standard(
        replace(sensors, electrodes=None, standard_electrodes=()), standard_sites()
    )
    if placed.electrodes is None:
        raise InputError("The electrodes have no 10-20 names. Give a file with their positions.")
    return placed


def _channels_of(kind: str, label: str) -> Param:
    return Param(
        f"Channels that are {kind}.",
        label=label,
        blank="no change",
        suggest="channel",
        personal=True,
    )


@step(
    "Channel types",
    menu="Recording",
    adjusts=True,
    label=lambda _: "Channel types",
    place=Place.CHANNEL_TYPES,
)
def channel_types(
    data: Data,
    eeg: Annotated[Sequence[str], _channels_of("electrodes on the head", "EEG")] = (),
    eog: Annotated[Sequence[str], _channels_of("electrodes at the eyes", "EOG")] = (),
    ecg: Annotated[Sequence[str], _channels_of("electrodes for the heart", "ECG")] = (),
    emg: Annotated[Sequence[str], _channels_of("electrodes on a muscle", "EMG")] = (),
    misc: Annotated[Sequence[str], _channels_of("none of these", "Other")] = (),
) -> Data:
    """Say what channels measure where their labels do not, such as an ECG on the input X1.

    Returns the same data with the new types.
    """
    sensors, kinds = data.sensors, dict[int, str]()
    for kind, names in {"eeg": eeg, "eog": eog, "ecg": ecg, "emg": emg, "misc": misc}.items():
        for row in map(sensors.index, split_names(names)):
            if kinds.setdefault(row, kind) != kind:
                raise InputError(f"{sensors.names[row]} is given two types. Give it one.")
    if not kinds:
        raise InputError("Name the channels under their new types.")
    if fixed := [row for row in kinds if sensors.kinds[row] in (*MEG, "ref_meg", "stim")]:
        raise InputError(
            f"{listing(sensors.names_of(fixed))} measured no voltage, so the type stays."
        )
    if pairs := [row for row in kinds if (sensors.kinds[row], kinds[row]) == ("bipolar", "eeg")]:
        raise InputError(
            f"A difference of two electrodes, as in {listing(sensors.names_of(pairs))}, is no "
            "potential at one place. Export the recording against a common reference."
        )
    with MNE_LOCK:
        changed = retyped(sensors, kinds)
    return with_sensors(data, lambda _: changed)
