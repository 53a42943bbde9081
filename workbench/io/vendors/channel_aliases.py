"""The two names of a 4D channel: its own, and the one that mne gives it in Neuromag's style."""

from collections import Counter
from typing import Any

_FIRST_NUMBER = 111  # The number that mne gives to a 4D run's first channel.
_NAMED = {"TRIGGER": "STI 014", "RESPONSE": "STI 013", "UACurrent": "UTL 001", "E31": "ECG 001"}
_NUMBERED = {"E": "EEG", "M": "RFM", "G": "RFG", "X": "EXT"}
_WHOLE_HELMETS = (148, 248)


def aliases_of_4d(info: Any) -> dict[str, str]:
    """Return the name that each channel has here, by its other name."""
    names: list[str] = info["ch_names"]
    if (count := sum(name.startswith("MEG ") for name in names)) > 0:
        # mne numbers the sensors that are present, so only a whole helmet tells which is which.
        numbers = {f"A{k}": f"MEG {k:03d}" for k in range(1, count + 1)}
        is_whole = count in _WHOLE_HELMETS and {*numbers.values()} <= {*names}
        pairs = _NAMED | (numbers if is_whole else {})
    else:
        pairs, counts = {}, Counter[str]()
        for name, channel in zip(names, info["chs"], strict=True):
            prefix = "EOG" if name in ("E63", "E64") else _NUMBERED.get(name[:1])
            if name in _NAMED:
                pairs[_NAMED[name]] = name
            elif name.startswith("A"):
                pairs[f"MEG {channel['logno'] - _FIRST_NUMBER + 1:03d}"] = name
            elif prefix:
                counts[prefix] += 1
                pairs[f"{prefix} {counts[prefix]:03d}"] = name
    return {other: name for other, name in pairs.items() if name in names and other not in names}
