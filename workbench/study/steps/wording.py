"""What forms, the history and the report call parameters and their values."""

import re
from collections.abc import Mapping

_NAMES = (
    *("BEM", "dB", "dSPM", "EEG", "eLORETA", "FDR", "FOCUSS", "ICA", "LORETA", "MCE", "MEG", "MFT"),
    *("MNE", "MNI", "MRI", "PCA", "PLF", "PLV", "RMS", "sLORETA", "SNR", "SSS", "STFT", "tSSS"),
    "wPLI",
)
_SPELLINGS = {name.lower(): name for name in _NAMES}
_USUAL_LABELS = {
    "events": "Event list",
    "forward": "Forward model",
    "subject": "Anatomy",
    "tfr": "Time-frequency",
}
CHANNEL_TERMS = {
    "meg": "MEG",
    "eeg": "EEG",
    "meg, eeg": "MEG and EEG",
    "grad": "Gradiometers",
    "mag": "Magnetometers",
}


def capitalised(text: str) -> str:
    """Return `text` with a capital, unless its first word is spelt like "dSPM"."""
    return text[0].upper() + text[1:] if text.partition(" ")[0].islower() else text


def in_plain_words(name: str) -> str:
    """Return a title for a name that was given none: "Inner SNR" for `inner_snr`."""
    words = [_SPELLINGS.get(word, word) for word in re.split("[-_]", name)]
    return "Automatic" if name == "auto" else capitalised(" ".join(words))


def usual_label(name: str) -> str:
    return _USUAL_LABELS.get(name) or in_plain_words(name)


def for_the_window(text: str, titles: Mapping[str, str]) -> str:
    """Return help with the window's `titles` for the spellings of commands that are no words."""

    def respelt(match: re.Match[str]) -> str:
        word = match[0]
        if word == "auto":
            return "“Automatic”"
        is_code = "-" in word and word in titles
        return f"“{titles[word]}”" if is_code else _SPELLINGS.get(word, word)

    # What stands in quotes is to be typed as it is.
    return capitalised(re.sub(r"(?<!\w)'[^']{1,40}'(?!\w)|\w+(?:-\w+)*", respelt, text))
