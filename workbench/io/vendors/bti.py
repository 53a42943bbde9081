"""4D (BTi) runs, under their own channel names and with what mne assumes put right."""

from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.data import Annotation
from workbench.core.data.recording import SEAM
from workbench.core.errors import FileError
from workbench.core.feedback import warn
from workbench.io.files.access import reading

NEEDS_CONFIG = "is a 4D run, but its config file is not beside it"
_MEG, _EEG, _REFERENCE = 1, 2, 3  # The config's types of channel.
_AXIAL_GRADIOMETER = 4002


def open_4d(path: Path, companions: dict[str, Path]) -> Any:
    import mne
    from mne.io.bti.bti import _read_config

    if "config" not in companions:
        raise FileError(f"{path} {NEEDS_CONFIG}. Put it there, or give it with --config.")
    config, shape = companions["config"].absolute(), companions.get("head_shape")
    with reading(config, "a 4D config file"):
        settings = _read_config(config)
    if shape:
        with reading(shape, "a 4D head shape"):
            shape = _checked_shape(shape)
    raw = mne.io.read_raw_bti(path, config, shape, rename_channels=False, verbose="error")
    stored = raw._raw_extras[0]
    # mne takes the channels to be stored in the order of their numbers.
    stored["order"] = [int(channel["index"]) for channel in stored["chs"]]
    described = {int(each["chan_no"]): each for each in settings["chs"]}
    for channel, own in zip(raw.info["chs"], stored["chs"], strict=True):
        _set_type(channel, described[int(own["chan_no"])])
    pose = np.array(settings["transforms"][0], float)[:3]
    with raw.info._unlock():
        # mne swaps the edges of a band-pass.
        raw.info["highpass"], raw.info["lowpass"] = sorted(
            float(raw.info[edge]) for edge in ("highpass", "lowpass")
        )
        if not np.isfinite(pose).all() or np.allclose(pose, np.eye(4)[:3]):
            raw.info["dev_head_t"] = None
            if shape:
                warn("The config file holds no measured head position. Sources cannot be located.")
    return raw


def _checked_shape(path: Path) -> Path:
    """mne would take any bytes for points."""
    start = path.read_bytes()
    count, point_bytes, before = int.from_bytes(start[12:16]), 24, 16 + 5 * 24
    if not 0 <= len(start) - before - count * point_bytes < point_bytes:
        raise FileError(f"{path} is not a 4D head shape, or is cut short. Give the run's hs_file.")
    return path.absolute()


def _set_type(channel: dict[str, Any], described: dict[str, Any]) -> None:
    """mne goes by a name's first letter, and takes every sensor for a magnetometer."""
    from mne.io.constants import FIFF

    kind = int(described["ch_type"])
    if kind == _MEG and len(described.get("loops", ())) == 2:
        channel["coil_type"] = _AXIAL_GRADIOMETER
    is_sensor = channel["kind"] in (FIFF.FIFFV_MEG_CH, FIFF.FIFFV_REF_MEG_CH)
    if is_sensor and kind not in (_MEG, _REFERENCE):
        channel.update(
            kind=FIFF.FIFFV_EEG_CH if kind == _EEG else FIFF.FIFFV_MISC_CH,
            coil_type=FIFF.FIFFV_COIL_EEG if kind == _EEG else FIFF.FIFFV_COIL_NONE,
            unit=FIFF.FIFF_UNIT_V,
            loc=np.full(12, np.nan),
        )


def seams_of(raw: Any) -> tuple[Annotation, ...]:
    """Return a seam between each two trials of a run, which mne joins as if they followed on."""
    stored = raw._raw_extras[0]
    if any("aver" in each["process_type"].lower() for each in stored["processes"]):
        warn("This 4D file holds averages, which count as single trials. Use their own baselines.")
    ends = np.cumsum([each["pts_in_epoch"] for each in stored["epochs"]])[:-1]
    return tuple(Annotation(float(end / raw.info["sfreq"]), 0.0, SEAM) for end in ends)
