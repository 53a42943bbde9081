"""What forms, the history and the report call parameters and their values."""

import re
from collections.abc import Mapping

_NAMES = (
    *("BEM", "dB", "dSPM", "EEG", "eLORETA", "FDR", "FOCUSS", "ICA", "LORETA", "MCE", "MEG", "MFT"),
    *(
        "ECG",
        "EMG",
        "EOG",
        "LPA",
        "RPA",
        "MNE",
        "MNI",
        "MRI",
        "PCA",
        "PLF",
        "PLV",
        "RMS",
        "sLORETA",
        "SNR",
        "SSS",
        "STFT",
        "tSSS",
    ),
    "wPLI",
)
_SPELLINGS = {name.lower(): name for name in _NAMES}
_USUAL_LABELS = {
    "events": "Event list",
    "forward": "Forward model",
    "subject": "Anatomy",
    "tfr": "Time-frequency",
}
_UNITS = {"fT_cm": "fT/cm", "mm3": "mm³", "cm3": "cm³", "nAm2": "nAm²", "uV": "µV", "percent": "%"}
_UNITS |= {unit: unit for unit in ("ms", "s", "mm", "nAm", "fT", "Hz")} | {"deg": "°"}
CHANNEL_TERMS = {
    "meg": "MEG",
    "eeg": "EEG",
    "meg, eeg": "MEG and EEG",
    "grad": "Gradiometers",
    "mag": "Magnetometers",
}


def with_capital(text: str) -> str:
    """Return `text` with a capital, unless its first word is spelt like "dSPM"."""
    return text[0].upper() + text[1:] if text.partition(" ")[0].islower() else text


def in_plain_words(name: str) -> str:
    """Return a title for a name that was given none: "Inner SNR" for `inner_snr`."""
    words = [_SPELLINGS.get(word, word) for word in re.split("[-_]", name)]
    return "Automatic" if name == "auto" else with_capital(" ".join(words))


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
    return with_capital(re.sub(r"(?<!\w)'[^']{1,40}'(?!\w)|\w+(?:-\w+)*", respelt, text))


def how_many(count: int, one: str, several: str) -> str:
    """Return "8 spike dipoles". A count after a name would read as its number in a list."""
    return f"{count or 'No'} {one if count == 1 else several}"


def column_title(name: str) -> str:
    """Return a title for a table's column or a fact: "Peak (nAm)" for `peak_nAm`.

    One that has been written for readers stays as it is.
    """
    if not re.fullmatch(r"[a-z]\w*", name, re.ASCII):
        return name
    ending = next((each for each in _UNITS if name.endswith(f"_{each}")), "")
    words = name.removesuffix(f"_{ending}") if ending else name
    title = in_plain_words(words)
    if len(words.partition("_")[0]) == 1:  # A symbol, such as x, g or p.
        title = words[0] + title[1:]
    return f"{title} ({_UNITS[ending]})" if ending else title
