"""Forward models in FIF."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.data import Sensors, Transform
from workbench.core.data.kinds import BRAIN
from workbench.core.data.sources import Forward
from workbench.core.errors import FileError
from workbench.core.feedback import collecting_warnings
from workbench.io.fif.sensors import sensors_from_info, stored_info
from workbench.io.fif.source_spaces import HEAD_FRAME, note_of, sources_from_mne, sources_to_mne
from workbench.io.fif.text import from_fif, to_fif
from workbench.io.files.access import unzipped

_FIXED, _FREE = 1, 2
# A channel's compensation grade is kept above its coil type.
_GRADE_SHIFT, _COIL_TYPE = 16, 0xFFFF
# FIF has no tag for the head model's name, so it stands where others note their folder.
_MODEL = "MEG Workbench head model: "


def read_forward(path: Path) -> Forward:
    """Read the MEG and EEG rows of a forward model, of free or fixed orientation."""
    import mne

    with unzipped(path) as plain:
        stored = mne.read_forward_solution(plain, verbose="error")
    return forward_from_mne(stored, path)


def frames_of(stored: Any) -> tuple[Transform, Transform]:
    """Return a model's or an inverse's transforms to the MRI: from the head, and from its own."""
    head_to_mri = Transform("mri", "head", np.array(stored["mri_head_t"]["trans"], float)).inverse()
    in_head_frame = stored["coord_frame"] == HEAD_FRAME
    return head_to_mri, head_to_mri if in_head_frame else Transform("mri", "mri", np.eye(4))


def forward_from_mne(stored: Any, path: Path | str) -> Forward:
    """Return a copy of the MEG and EEG rows of an `mne.Forward`. Messages call it `path`."""
    info, names = stored["info"], stored["sol"]["row_names"]
    kinds = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    rows = [row for row, name in enumerate(names) if kinds.get(name) in BRAIN]
    if not rows:
        raise FileError(f"{path} is a forward model without MEG or EEG channels.")
    channels = [info["chs"][info["ch_names"].index(names[row])] for row in rows]
    head_to_mri, to_mri = frames_of(stored)
    sources = sources_from_mne(stored["src"], to_mri, info, path)
    gain = stored["sol"]["data"].T.take(rows, axis=1).reshape(len(sources), -1, len(rows))
    precision = np.result_type(gain, np.float32)
    if not np.isfinite(gain).all():
        raise FileError(f"The lead field in {path} is not finite. Compute it anew.")
    if gain.shape[1] == 1:
        sources = replace(sources, normals=to_mri.rotate(stored["source_nn"], to_mri.source))
    elif stored["surf_ori"]:  # Each source has its own axes, of which the last is its normal.
        gain = np.linalg.solve(stored["source_nn"].reshape(-1, 3, 3).astype(float), gain)
    if gain.shape[1] == 3 and to_mri is not head_to_mri:
        gain = head_to_mri.inverse().matrix[:3, :3] @ gain
    sensors = _sensors(channels, info)
    grade = max(int(each["coil_type"]) >> _GRADE_SHIFT for each in channels)
    gain = np.ascontiguousarray(gain, precision)
    note = from_fif(info.get("working_dir") or "")
    model = note.removeprefix(_MODEL) if note.startswith(_MODEL) else ""
    return Forward(sources, sensors, sensors.names, gain, head_to_mri, model, grade)


def _sensors(channels: list[Any], info: Any) -> Sensors:
    """A forward file describes its channels and the head position, and nothing else."""
    import mne

    names = [channel["ch_name"] for channel in channels]
    fields = dict(mne.create_info(1, 1000.0)) | {
        "ch_names": names,
        "nchan": len(names),
        "chs": [each | {"coil_type": int(each["coil_type"]) & _COIL_TYPE} for each in channels],
        "dev_head_t": info.get("dev_head_t"),
        "bads": [name for name in info["bads"] if name in names],
    }
    with collecting_warnings():  # They are about modelling the coils, which the file has done.
        return replace(sensors_from_info(mne.Info(**fields)), band=None)


def write_forward(forward: Forward, path: Path) -> None:
    import mne

    mne.write_forward_solution(path, forward_to_mne(forward), verbose="error")


def forward_to_mne(forward: Forward) -> Any:
    """Return as much of an `mne.Forward` as a file holds. Its sources are in the MRI frame."""
    import mne

    sensors, names = forward.sensors, list(forward.channels)
    described = stored_info(sensors)["chs"]
    channels = [described[sensors.index(name)] for name in names]
    for each, name in zip(channels, names, strict=True):
        grade = 0 if sensors.kinds[sensors.index(name)] == "eeg" else forward.grade
        each["coil_type"] = int(each["coil_type"]) & _COIL_TYPE | grade << _GRADE_SHIFT
    position = sensors.device_to_head.matrix if sensors.device_to_head else np.eye(4)
    to_head = mne.transforms.Transform("mri", "head", forward.head_to_mri.inverse().matrix)
    info = mne.Info(
        chs=channels,
        ch_names=names,
        nchan=len(names),
        bads=[name for name in sensors.bads if name in names],
        comps=[],
        dev_head_t=mne.transforms.Transform("meg", "head", position),
        mri_head_t=to_head,
        mri_file="",
        mri_id=None,
        meas_file="",
        meas_id=None,
        command_line=note_of(forward.sources.anatomy),
        working_dir=to_fif(_MODEL + forward.model),
    )
    return mne.Forward(
        info=info,
        src=sources_to_mne(forward.sources),
        mri_head_t=to_head,
        coord_frame=HEAD_FRAME,
        surf_ori=False,
        sol={"row_names": names},
        sol_grad=None,
        _orig_sol=forward.gain.reshape(-1, len(names)).T,
        _orig_source_ori=_FIXED if forward.fixed else _FREE,
    )
