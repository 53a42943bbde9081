"""FIF and DICOM headers without the patient. What is not known to be harmless is dropped."""

import json
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.data import Array, Sensors
from workbench.core.data.anatomy import DicomSeries
from workbench.io.dicom_header import TECHNIQUE, unpacked_header
from workbench.io.fif_text import from_fif, to_fif
from workbench.io.files import MNE_LOCK
from workbench.io.scratch import scratch_folder
from workbench.io.sensors import stored_info

_HARMLESS = (
    *("chs", "ch_names", "nchan", "bads", "comps", "sfreq", "highpass", "lowpass", "line_freq"),
    *("dig", "dev_head_t", "dev_ctf_t", "ctf_head_t", "gantry_angle", "maxshield", "events"),
    *("custom_ref_applied", "hpi_results", "hpi_subsystem"),
)
_WITH_STAMPS = ("proc_history", "hpi_meas", "cross_talk", "fine_calibration")
_NO_DATE = (0, 2**31 - 1)
_PROGRAM = re.compile(r"(maxfilter|mne-python|MEG Workbench) v?\d[\w.]*(, with [a-z -]+)*", re.I)
_SETTING = re.compile(r"(?<!\S)(?=ERF|DEF|ACQ|TCP)")


def _unstamped(value: Any, key: str = "") -> Any:
    """A block of the header without who made it, when and where. Programs keep their names."""
    if key.endswith("block_id"):
        return {"version": 65540, "machid": np.zeros(2, np.int32), "secs": 0, "usecs": 0}
    if key == "date":
        return _NO_DATE
    if isinstance(value, str):
        program = _PROGRAM.search(value) if key == "creator" else None
        return program[0] if program else ""
    if isinstance(value, dict):
        return {name: _unstamped(each, name) for name, each in value.items()}
    if isinstance(value, list) and all(isinstance(each, dict) for each in value):
        return [_unstamped(each) for each in value]
    return value


def _averaging_settings(text: str, scrub: Callable[[str], str]) -> str | None:
    """Of the acquisition's settings, those of the averages: the others may name the patient."""
    kept = []
    for setting in _SETTING.split(text):
        if setting.startswith("ERF"):
            name, *words = setting.split()
            value = " ".join(words)
            kept.append(
                f"{name} {to_fif(scrub(from_fif(value))) if 'Comment' in name else value}\n"
            )
    return "".join(kept) or None


def anonymous_header(sensors: Sensors, scrub: Callable[[str], str]) -> Array:
    """`sensors.header` with no subject, date, operator, project, site, path or comment.

    Projections and removed patterns are written from `sensors`, so the header needs none.
    """
    with MNE_LOCK, scratch_folder() as scratch:
        import mne

        info = stored_info(sensors)
        fields = dict(mne.create_info(info["ch_names"], info["sfreq"]))
        fields |= {name: info[name] for name in _HARMLESS if name in info}
        history = [
            e for e in info["proc_history"] if "removed patterns" not in str(e.get("creator"))
        ]
        stamped = {name: info[name] for name in _WITH_STAMPS if info.get(name)}
        fields |= _unstamped(stamped | {"proc_history": history})
        fields["acq_pars"] = _averaging_settings(info["acq_pars"] or "", scrub)
        path = Path(scratch, "header-info.fif")
        mne.io.write_info(path, mne.Info(**fields), verbose="error")
        return np.fromfile(path, np.uint8)


def anonymous_series(series: DicomSeries) -> DicomSeries:
    """The geometry and the technique, without any UID that leads back to the archive."""
    header = unpacked_header(series.header)
    kept = json.dumps({name: header[name] for name in TECHNIQUE if name in header})
    return replace(series, header=np.frombuffer(kept.encode(), np.uint8), instances=(), frames=())
