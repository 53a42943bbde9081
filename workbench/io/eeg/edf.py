"""EDF and BDF recordings, with what mne leaves out: types, units, pauses and the patient.

See Kemp and Olivan (2003), Clinical Neurophysiology 114: 1755-1761.
"""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.data import Annotation, Array
from workbench.core.data.recording import SEAM
from workbench.core.errors import FileError, listing
from workbench.core.feedback import note, warn
from workbench.io.eeg.channel_types import kinds_by_label, set_kind
from workbench.io.fif.text import to_fif

_MARKS = {b"0       ": "edf", b"\xffBIOSEMI": "bdf"}
_FIELDS = {
    "label": 16, "transducer": 80, "unit": 8, "least": 8, "most": 8, "least code": 8,
    "most code": 8, "filters": 80, "samples": 8,
}  # fmt: skip
_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "µv": 1e-6, "μv": 1e-6, "\x83êv": 1e-6, "nv": 1e-9}
_VOLTS |= {"âµv": 1e-6, "î¼v": 1e-6, "æv": 1e-6, "?v": 1e-6, "microv": 1e-6, "uvolt": 1e-6}
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_NOTE = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\x00]*)")
_MOST_IN_MEMORY = 100_000_000
"""Samples, of all channels together."""


def edf_kind(path: Path) -> str | None:
    """Return "edf" or "bdf" if the file begins as one."""
    with suppress(OSError), path.open("rb") as file:
        start = file.read(256)
        if len(start) == 256 and start[252:].strip(b" \0").isdigit():
            return _MARKS.get(start[:8])
    return None


def _text(stored: bytes) -> str:
    try:
        return stored.decode()
    except UnicodeDecodeError:
        return stored.decode("latin-1")


@dataclass(frozen=True)
class _EdfHeader:
    start: bytes
    signals: list[dict[str, str]]

    @classmethod
    def of(cls, path: Path) -> "_EdfHeader":
        with path.open("rb") as file:
            start = file.read(256)
            signals: list[dict[str, str]] = [{} for _ in range(int(start[252:].strip(b" \0")))]
            for name, width in _FIELDS.items():
                for signal in signals:
                    signal[name] = file.read(width).decode("latin-1").strip(" \0")
        return cls(start, signals)

    @property
    def measured(self) -> list[dict[str, str]]:
        return [each for each in self.signals if not _holds_notes(each)]


def _holds_notes(signal: dict[str, str]) -> bool:
    return signal["label"] in ("EDF Annotations", "BDF Annotations")


def open_edf(path: Path) -> Any:
    """Open an EDF or BDF file with mne, and return it."""
    import mne

    if (kind := edf_kind(path)) is None:
        raise FileError(f"{path} does not begin as an EDF or BDF file does. Export it again.")
    if path.suffix.lower() != f".{kind}":
        raise FileError(f"{path} is a {kind.upper()} file. Rename it so that it ends in .{kind}.")
    header = _EdfHeader.of(path)
    if not (signals := header.measured):
        raise FileError(f"{path} holds annotations, but no signals. Open their recording.")
    volts = [_VOLTS.get(each["unit"].lower(), 0.0 if each["unit"] else np.nan) for each in signals]
    kinds = kinds_by_label([each["label"] for each in signals], [each != 0 for each in volts])
    rates = np.array([int(each["samples"]) for each in signals])
    kept = _kept(path, rates, kinds)
    if not kept.all():
        left = listing(
            each["label"] for each, stays in zip(signals, kept, strict=True) if not stays
        )
        warn(f"Left out, as they have other sampling rates than the EEG in a long file: {left}.")
    read = mne.io.read_raw_bdf if kind == "bdf" else mne.io.read_raw_edf
    rows = np.flatnonzero(kept).tolist()
    raw = read(
        path,
        exclude=[each["label"] for each, stays in zip(signals, kept, strict=True) if not stays],
        stim_channel=[at for at, row in enumerate(rows) if kinds[row] == "stim"] or False,
        encoding="latin1",
        verbose="error",
    )
    for at, row in enumerate(rows):
        set_kind(raw.info["chs"][at], kinds[row])
        if kinds[row] != "stim" and volts[row] > 0:
            raw._raw_extras[0]["units"][at] = volts[row]
    _assume_units(raw, [signals[row] for row in rows], [kinds[row] for row in rows])
    if len(set(rates[kept])) > 1:
        raw.load_data(verbose="error")  # Piece by piece, mne's resampling would leave edges.
    _demote_analog_markers(raw, rates[kept] / rates[kept].max())
    eeg = [each for each, its in zip(signals, kinds, strict=True) if its == "eeg"]
    with raw.info._unlock():
        raw.info.update(_band(eeg or signals, raw.info["sfreq"]))
        raw.info["subject_info"] = _patient(_text(header.start[8:88]))
        texts = (_text(header.start[at : at + 80]).strip(" \0") for at in (8, 88))
        raw.info["description"] = to_fif("; ".join(texts))
    return raw


def _kept(path: Path, rates: Array, kinds: list[str]) -> Array:
    """Channels at several rates must be held in memory, which only a short file can be."""
    if path.stat().st_size / 2 * rates.max() / rates.mean() < _MOST_IN_MEMORY:
        return np.ones(len(rates), bool)
    eeg = [rate for rate, kind in zip(rates, kinds, strict=True) if kind == "eeg"]
    return np.asarray(rates == Counter(eeg or rates).most_common(1)[0][0])


def _assume_units(raw: Any, signals: list[dict[str, str]], kinds: list[str]) -> None:
    """Without a unit, the range tells it: no amplifier of EEG spans volts, or under 50 µV."""
    assumed: dict[str, list[str]] = {}
    for at, (signal, kind) in enumerate(zip(signals, kinds, strict=True)):
        if not signal["unit"] and kind not in ("stim", "misc"):
            most = max(abs(float(signal[end].replace(",", "."))) for end in ("least", "most"))
            name = "µV" if most >= 50 else "mV" if most >= 0.05 else "V"
            raw._raw_extras[0]["units"][at] = _VOLTS[name.lower()]
            assumed.setdefault(name, []).append(signal["label"])
    for name, labels in assumed.items():
        warn(f"The file gives no unit for {listing(labels)}. By their range, {name} is assumed.")


def _demote_analog_markers(raw: Any, rates: Array) -> None:
    """A marker channel that never rests holds no codes."""
    for at, kind in enumerate(raw.get_channel_types()):
        if kind == "stim":
            codes = raw.get_data([at], 0, min(raw.n_times, 60_000))[0]
            if np.mean(np.diff(codes) != 0) > 0.5 * rates[at]:
                set_kind(raw.info["chs"][at], "misc")


def drop_status_bits(raw: Any, channels: Array, data: Array) -> None:
    """Leave only the 16 trigger bits in BioSemi's Status channel, if it is among `channels`."""
    stored = raw._raw_extras[0]
    if stored["subtype"] == "bdf":
        data[np.isin(channels, stored["stim_channel_idxs"])] %= 2**16


def _band(signals: list[dict[str, str]], sfreq: float) -> dict[str, float]:
    """The EEG's filters; mne would take those of an EMG beside it. "0.3 s" is a time constant."""
    usual = Counter(each["filters"] for each in signals).most_common(1)[0][0].replace(",", ".")
    band = {"HP": 0.0, "LP": sfreq / 2}
    for edge, value, unit in re.findall(r"(HP|LP)\w?:\s*(\d*\.?\d+)\s*(kHz|s)?", usual):
        if hertz := float(value):
            band[edge] = {"s": 1 / (2 * np.pi * hertz), "kHz": 1e3 * hertz}.get(unit, hertz)
    low, high = band["HP"], min(band["LP"], sfreq / 2)
    return (
        {"highpass": low, "lowpass": high}
        if low < high
        else {"highpass": 0.0, "lowpass": sfreq / 2}
    )


def _patient(text: str) -> dict[str, Any]:
    """EDF+ has the code, sex, date of birth and name. Older files have any words."""
    words = text.strip(" \0").split()
    if len(words) >= 4 and words[1] in "MFX" and re.fullmatch(r"X|\d+-\w+-\d+", words[2]):
        code, sex, born = words[:3]
        names = [word for word in words[3:] if "=" not in word and word != "X"]
    else:
        sex = next((word for word in words if word in ("M", "F")), "")
        born = next((word for word in words if re.fullmatch(r"\d+-[A-Za-z]+-\d+", word)), "")
        code = next(
            (word for word in words if re.fullmatch(r"[\w-]*\d[\w-]*", word) and word != born), ""
        )
        names = [word for word in words if len(word) > 1 and not re.search(r"\d", word)]
    name = " ".join(re.split(r"[\s_,^]+", " ".join(names))).strip()
    found = {"his_id": to_fif(code), "last_name": to_fif(name), "sex": {"M": 1, "F": 2}.get(sex)}
    found = {key: value for key, value in found.items() if value and value not in ("X", "No Name")}
    with suppress(ValueError):
        day, month, year = born.upper().split("-")
        return found | {"birthday": date(int(year), _MONTHS.index(month) + 1, int(day))}
    return found


def annotations_of(path: Path, raw: Any) -> tuple[Annotation, ...]:
    """Return the file's annotations on its samples, with a seam at each pause of the recording.

    mne lays the pieces of an interrupted recording end to end, but leaves the annotations at their
    times on the clock.
    """
    header, width = _EdfHeader.of(path), 3 if edf_kind(path) == "bdf" else 2
    ends = np.cumsum([int(each["samples"]) * width for each in header.signals])
    spans = zip(header.signals, [0, *ends], ends, strict=False)
    if not (columns := [slice(begin, end) for each, begin, end in spans if _holds_notes(each)]):
        return ()
    count = int(raw._raw_extras[0]["n_records"])
    records = np.memmap(
        path, np.uint8, "r", 256 * (len(header.signals) + 1), (count, int(ends[-1]))
    )
    sfreq = raw.info["sfreq"]
    length = raw.n_times / count / sfreq
    clock, notes = np.arange(count) * length, []
    for at in range(count):
        stored = b"\0".join(records[at, each].tobytes() for each in columns)
        for place, (onset, span, texts) in enumerate(_NOTE.findall(stored)):
            if place == 0 and texts[:1] in (b"", b"\x14"):
                clock[at] = float(onset)
            labels = filter(None, (_text(text).strip() for text in texts.split(b"\x14")))
            notes += [(float(onset), float(span or 0), label) for label in labels]
    if header.start[192:197] not in (b"EDF+D", b"BDF+D") or (np.diff(clock) <= 0).any():
        clock = clock[0] + np.arange(count) * length
    pauses = np.flatnonzero(np.diff(clock) - length > max(1 / sfreq, 0.002)) + 1
    if len(pauses):
        note(f"The recording was paused ({len(pauses)} in all). Its pieces follow on each other.")

    def on_samples(time: float) -> float:
        record = max(int(np.searchsorted(clock, time + 1e-6)) - 1, 0)
        return float(record * length + np.clip(time - clock[record], 0, length))

    def is_recorded(onset: float, span: float) -> bool:
        record = int(np.searchsorted(clock, onset + 1e-6)) - 1
        begins_inside = record >= 0 and onset <= clock[record] + length
        return begins_inside or on_samples(onset + span) > on_samples(onset)

    marks = [
        Annotation(on_samples(onset), on_samples(onset + span) - on_samples(onset), label)
        for onset, span, label in notes
        if is_recorded(onset, span)
    ]
    if lost := len(notes) - len(marks):
        note(f"Annotations that lie outside the recording or in its pauses were left out ({lost}).")
    marks += [Annotation(float(at * length), 0.0, SEAM) for at in pauses]
    return tuple(sorted(dict.fromkeys(marks), key=lambda mark: mark.onset))
