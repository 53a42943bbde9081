"""The types of an EEG file's channels, which only their labels and units tell."""

import re
from collections.abc import Sequence
from typing import Any

from workbench.core.data.electrode_names import parsed

_BY_LABEL = {
    "stim": r"^(POL )?(STATUS|TRIG(GER)?S?|TRG|MARK(ER)?S?|MKR?\+?"
    r"|EVENTS?( ?MARKER)?|STI(M)?)[ _\d]*$",
    "ecg": r"E[CK]G",
    "eog": r"EOG|\b([LR]OC|[HV]EO[LRU]?|IO[12]?|[SL]O[12]|EYE\w*)\b",
    "emg": r"EMG|\b(CHIN|LEG|[LR]AT|TIB|DELT)",
    "misc": r"\$|\b(DC|AUX|EXG|X|BIO|GSR|ERG|PG|BP|ACC|EXT)[ _]?\d*\b|RESP|TEMP|S[AP]O2|OSAT"
    r"|PLET|PULS|PHOT|CO2|FLOW|THOR|ABD|SNOR|SOUND|LIGHT|BURST|SUPPR|\b(HR|PR|IBI|MEG|SEEG|ECOG)\b",
}
_FIF_KINDS = {"eeg": 2, "stim": 3, "eog": 202, "emg": 302, "ecg": 402, "misc": 502}
_VOLT, _NO_UNIT = 107, -1


def kinds_by_label(names: Sequence[str], in_volts: Sequence[bool]) -> list[str]:
    """Return each channel's type. `in_volts` says whether it may be a voltage.

    Among 10-20 names, a channel with another name is a spare input, and no electrode on the scalp.
    """
    labels = list(map(parsed, names))
    is_named = sum(bool(re.match(r"FP[12]$|\w+Z$", e.electrode)) for e in labels if e.is_site) > 1
    kinds = []
    for name, label, is_voltage in zip(names, labels, in_volts, strict=True):
        found = (kind for kind, words in _BY_LABEL.items() if re.search(words, name.upper()))
        kind = next(found, "eeg" if label.is_site or not is_named else "misc")
        if label.electrode in ("E1", "E2") and label.reference in ("M1", "M2", "A1", "A2"):
            kind = "eog"  # As sleep laboratories name them.
        kinds.append(kind if is_voltage or kind == "stim" else "misc")
    return kinds


def set_kind(channel: dict[str, Any], kind: str) -> None:
    """Give one of the channels in mne's measurement info that type."""
    unit = {"stim": _NO_UNIT, "misc": channel["unit"]}.get(kind, _VOLT)
    channel.update(kind=_FIF_KINDS[kind], coil_type=int(kind == "eeg"), unit=unit)
