"""FIF and DICOM headers without the patient. What is not known to be harmless is dropped."""

import json
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.anatomy.face import points_to_keep
from workbench.core.data import Array, Sensors
from workbench.core.data.anatomy import DicomSeries
from workbench.io.dicom.header import TECHNIQUE, unpacked_header
from workbench.io.fif.sensors import stored_info
from workbench.io.fif.sss_history import is_our_note
from workbench.io.fif.text import from_fif, to_fif
from workbench.io.files.access import MNE_LOCK
from workbench.io.files.scratch import scratch_folder

_HARMLESS = (
    *("chs", "ch_names", "nchan", "bads", "comps", "sfreq", "highpass", "lowpass", "line_freq"),
    *("dig", "dev_head_t", "dev_ctf_t", "ctf_head_t", "gantry_angle", "maxshield", "events"),
    *("custom_ref_applied", "hpi_results", "hpi_subsystem"),
)
_WITH_STAMPS = ("proc_history", "hpi_meas", "cross_talk", "fine_calibration")
_NO_DATE = (0, 2**31 - 1)
_PROGRAM = re.compile(r"(maxfilter|mne-python|MEG Workbench) v?\d[\w.]*(, with [a-z -]+)*", re.I)
_SETTING = re.compile(r"(?<!\S)(?=ERF|DEF|ACQ|TCP)")
_AVERAGING = re.compile(r"ERF[a-zA-Z]{1,20}\d{0,2}")
_NUMBER = re.compile(r"-?[\d.]+(e[-+]?\d+)?")
_TERM = re.compile(
    r"-?\d{1,5}(\.\d*)?(e[-+]?\d+)?|[23]D|[HF]F(P|S|D[LR])|SE|IR|GR|EP|RM|SK|MTC|T?R?SS|SP|MP|OSP"
    r"|NONE|PER|RG|CG|PPG|FC|PF[FP]|FS"
)
"""Numbers, and the standard's own terms for an MR technique. Vendors add free ones."""
_SCALP_POINT = 4
Rename = Callable[[str], str]


def _unstamped(value: Any, channel: Rename, key: str = "") -> Any:
    """A block of the header without who made it, when and where. Programs keep their names."""
    if key.endswith("block_id"):
        return {"version": 65540, "machid": np.zeros(2, np.int32), "secs": 0, "usecs": 0}
    if key == "date":
        return _NO_DATE
    if isinstance(value, str):
        program = _PROGRAM.search(value) if key == "creator" else None
        return program[0] if program else ""
    if isinstance(value, dict):
        return {name: _unstamped(each, channel, name) for name, each in value.items()}
    if isinstance(value, list) and all(isinstance(each, dict) for each in value):
        return [_unstamped(each, channel) for each in value]
    return _renamed(value, channel)


def _averaging_settings(text: str, rename: Rename) -> str | None:
    """Of the acquisition's settings, those of the averages: the others may name the patient."""
    kept = []
    for setting in _SETTING.split(text):
        name, _, value = " ".join(setting.split()).partition(" ")
        if _AVERAGING.fullmatch(name):
            is_number = "Comment" not in name and _NUMBER.fullmatch(value)
            kept.append(f"{name} {value if is_number else to_fif(rename(from_fif(value)))}\n")
    return "".join(kept) or None


def _renamed(value: Any, rename: Rename) -> Any:
    """The only texts in the harmless blocks are the names of channels."""
    if isinstance(value, str):
        return rename(value)
    if type(value) is dict:
        return {name: _renamed(each, rename) for name, each in value.items()}
    return [_renamed(each, rename) for each in value] if isinstance(value, list) else value


def _without_face(points: list[Any]) -> list[Any]:
    is_scalp = np.array([each["kind"] == _SCALP_POINT for each in points])
    kept = points_to_keep(np.array([each["r"] for each in points]), is_scalp)
    return [each for each, stays in zip(points, kept, strict=True) if stays]


def anonymous_header(sensors: Sensors, condition: Rename, channel: Rename = str) -> Array:
    """Return `sensors.header` with no subject, date, operator, project, site, path or comment.

    `condition` and `channel` give the names that those are to have. Projections and removed
    patterns are written from `sensors`, so the header needs none.
    """
    with MNE_LOCK, scratch_folder() as scratch:
        import mne

        info = stored_info(sensors)
        history = [entry for entry in info["proc_history"] if not is_our_note(entry)]
        stamped = {name: info[name] for name in _WITH_STAMPS if info.get(name)}
        fields = dict(mne.create_info(info["ch_names"], info["sfreq"]))
        fields |= {name: _renamed(info[name], channel) for name in _HARMLESS if name in info}
        fields |= _unstamped(stamped | {"proc_history": history}, channel)
        fields["acq_pars"] = _averaging_settings(info["acq_pars"] or "", condition)
        fields["dig"] = info["dig"] and _without_face(info["dig"])
        path = Path(scratch, "header-info.fif")
        mne.io.write_info(path, mne.Info(**fields), verbose="error")
        return np.fromfile(path, np.uint8)


def anonymous_series(series: DicomSeries) -> DicomSeries:
    """Return the geometry and the technique, without any UID that leads back to the archive."""
    header = unpacked_header(series.header)
    terms = {name: header.get(name, "").split("\\") for name in TECHNIQUE}
    known = {name: "\\".join(filter(_TERM.fullmatch, each)) for name, each in terms.items()}
    kept = json.dumps({name: value for name, value in known.items() if value})
    return replace(series, header=np.frombuffer(kept.encode(), np.uint8), instances=(), frames=())
