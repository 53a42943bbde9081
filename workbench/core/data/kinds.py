"""Channel types, and the units in which people read them."""

from functools import lru_cache
from typing import NamedTuple


class Kind(NamedTuple):
    title: str
    unit: str
    per_si: float
    """Display units in one SI unit."""


# Axial gradiometers measure in tesla and count as "mag", as they do in mne.
KINDS = {
    "grad": Kind("Planar gradiometers", "fT/cm", 1e13),
    "mag": Kind("Magnetometers", "fT", 1e15),
    "ref_meg": Kind("Reference sensors", "fT", 1e15),
    "eeg": Kind("EEG", "µV", 1e6),
    "bipolar": Kind("Bipolar EEG", "µV", 1e6),
    "source": Kind("Brain currents", "nAm", 1e9),
    "eog": Kind("EOG", "µV", 1e6),
    "ecg": Kind("ECG", "µV", 1e6),
    "emg": Kind("EMG", "µV", 1e6),
    "stim": Kind("Triggers", "", 1.0),
    "misc": Kind("Other", "", 1.0),
}
MEG = ("grad", "mag")
BRAIN = (*MEG, "eeg")
ANALOG = (*BRAIN, "ref_meg", "bipolar", "source", "eog", "ecg", "emg")
"""The types that filters and baselines act on."""


@lru_cache(4096)
def name_key(name: str) -> str:
    """Return the form in which channel names are compared: `MEG 0113` is `MEG0113`.

    CTF's site suffix is dropped too, so `MLC11-606` is `MLC11`.
    """
    key = "".join(name.split()).upper()
    stem, dash, suffix = key.rpartition("-")
    return stem if dash and suffix.isdigit() and stem[-1:].isdigit() else key
