"""CTF data sets. mne reads the samples and the sensors; the lists beside them are read here.

mne puts every bad segment into the first trial, ignores trials of the class BAD, cannot open a
folder that was renamed, and ends a recording where its clock first reads 0.
"""

import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from workbench.core.data import Annotation, Array
from workbench.core.data.recording import SEAM
from workbench.core.data.stored_trials import StoredTrials
from workbench.core.errors import FileError
from workbench.core.feedback import note, warn
from workbench.io.files.access import reading
from workbench.io.files.scratch import scratch_folder
from workbench.io.tables.text import read_text
from workbench.io.vendors import ctf_clock
from workbench.io.vendors.digitised_points import labelled_points

LISTS = ("MarkerFile.mrk", "BadChannels", "bad.segments", "ClassFile.cls")
_HEADER = struct.Struct(">776xh510xih2xd8xh2xi")
_MEG4_HEADER_BYTES = 8
_NO_RESPONSES = ("PlusMinus", "StdDev", "Variance", "StdErr")
_PROBED_SEAMS = 3
# The step from one trial to the next, over the steps beside it. It is 1 in a continuous recording.
_LARGEST_STEP = 3.0
_NEAREST_COILS, _FARTHEST_COILS, _DIGITISING_ERROR = 0.04, 0.25, 0.01


class _Trials(NamedTuple):
    """Trials of `length` samples, of which `before` precede time 0."""

    averaged: int
    length: int
    channels: int
    sfreq: float
    promised: int
    before: int

    def seconds(self, trial: float, time: float) -> float:
        """From the first stored sample, to a `time` in a `trial` that is counted from 0."""
        return (trial * self.length + self.before) / self.sfreq + time


def _header_file(folder: Path) -> Path:
    found = sorted(folder.glob("[!.]*.res4"))
    found = [each for each in found if each.stem == folder.stem] or found
    if len(found) != 1:
        raise FileError(
            f"{folder} holds {len(found)} .res4 files, and a CTF data set has one. Copy the "
            "whole .ds folder again."
        )
    return found[0]


def _sample_files(header: Path) -> list[Path]:
    files = [header.with_suffix(".meg4")]
    if not files[0].is_file():
        raise FileError(f"{files[0]} is missing. Copy the whole .ds folder again.")
    while (following := header.with_suffix(f".{len(files)}_meg4")).is_file():
        files.append(following)
    return files


def open_ctf(folder: Path) -> Any:
    """Return mne's recording with all stored samples, whatever the folder is called."""
    header = _header_file(folder).absolute()
    raw = _opened(folder, header)
    if raw.info["dev_head_t"] is not None and (doubt := _doubt_of_coils(header)):
        warn(f"The data set has no head position, so sources cannot be located: {doubt}.")
        raw.info["dev_head_t"] = None
    return raw


def _coils(header: Path, kind: str, frame: str) -> Array:
    """The nasion, left and right coil (3, 3) in m, from the .hc file; fewer if it lacks them."""
    pattern = rf"(?:{kind}).*relative to {frame}.*\n" + r"[xyz] = (\S+)\n" * 3
    text = "\n".join(_lines(header.with_suffix(".hc"))).lower() + "\n"
    return np.array(re.findall(pattern, text)[:3], float).reshape(-1, 3) / 100


def _doubt_of_coils(header: Path) -> str:
    """CTF's head frame is made from the measured coils, so they always fit it, even if wrong."""
    measured, usual = (_coils(header, kind, "dewar") for kind in ("measured", "stan?dard"))
    if len(measured) < 3:
        return ""
    if measured.shape == usual.shape and np.allclose(measured, usual, atol=1e-5):
        return "its head coils were not measured, and stand at their default places"
    apart = np.linalg.norm(measured - np.roll(measured, 1, axis=0), axis=1)
    if apart.min() < _NEAREST_COILS or apart.max() > _FARTHEST_COILS:
        return f"its head coils are {apart.min() * 1e3:.0f} to {apart.max() * 1e3:.0f} mm apart"
    for file in header.parent.glob("[!.]*.pos"):
        with suppress(FileError):  # mne passes over rows that it does not know.
            _check_digitised_coils(file, _coils(header, "measured", "head"))
    return ""


def _check_digitised_coils(path: Path, measured: Array) -> None:
    """The points of a .pos file (cm) are taken to be in the frame of the coils."""
    labels, points = labelled_points(path)
    names = np.array([label.rpartition(" ")[2] for label in labels], str)
    for wanted in (("hpi-n", "hpi-l", "hpi-r"), ("nasion", "left", "right")):
        if {*wanted} <= {*names} and len(measured) == 3:
            digitised = np.array([points[names == name].mean(axis=0) for name in wanted]) / 100
            misses = np.linalg.norm(digitised - measured, axis=1)
            if misses.max() > _DIGITISING_ERROR:
                warn(
                    "The nasion, left and right coil were measured {:.0f}, {:.0f} and {:.0f} mm "
                    "from their places in the .pos file. The head shape may not fit the head "
                    "position: check the coregistration.".format(*misses * 1e3)
                )
            return


def _opened(folder: Path, header: Path) -> Any:
    import mne

    samples = _sample_files(header)
    beside = [header.with_suffix(ending) for ending in (".hc", ".eeg")]
    with scratch_folder() as scratch:
        links = Path(scratch, f"{header.stem}.ds")
        links.mkdir()
        try:
            for file in (header, *samples, *beside, *header.parent.glob("[!.]*.pos")):
                if file.is_file():
                    (links / file.name).symlink_to(file)
        except OSError:  # Windows lets few users make links.
            if header.parent.name != links.name:
                raise FileError(f"{folder} was renamed. Name it {links.name} again.") from None
            return mne.io.read_raw_ctf(header.parent, "ignore", verbose="error")
        raw = mne.io.read_raw_ctf(links, "ignore", verbose="error")
        raw.filenames = samples[: len(raw.filenames)]
    return raw


def _lines(path: Path) -> list[str]:
    text = read_text(path) if path.is_file() and path.stat().st_size else ""
    return [line.strip() for line in text.splitlines() if line.strip()]


def bad_channels(folder: Path) -> list[str]:
    return _lines(folder / "BadChannels")


def _classes(path: Path) -> Iterator[tuple[str, list[float]]]:
    """Each row of a marker or class file, with the name under which it is listed."""
    name, previous, in_list = "", "", False
    for line in _lines(path):
        if previous == "NAME:":
            name = line
        elif line.endswith(":"):
            in_list = line.startswith("LIST OF")
        elif in_list and not line.startswith("TRIAL"):
            with reading(path, "a CTF list"):
                row = [float(word) for word in line.split()]
            yield name, row
        previous = line


def _is_continuous(raw: Any, trials: _Trials, count: int) -> bool:
    """Continuous recordings are stored as trials too, which then follow on without a step."""
    if trials.before:
        return False
    rows = np.flatnonzero(np.isin(raw.get_channel_types(), ("mag", "grad")))
    seams = range(trials.length, count - 2, trials.length)[:_PROBED_SEAMS]
    if not (len(rows) and seams and trials.length > 2):
        return True
    steps = np.abs([np.diff(raw.get_data(rows, at - 2, at + 2)) for at in seams])
    return bool(np.median(steps[..., 1]) <= _LARGEST_STEP * np.median(steps[..., ::2]))


def contents(folder: Path, raw: Any) -> tuple[int, tuple[Annotation, ...], StoredTrials | None]:
    """Return the number of measured samples, the annotations and the trials.

    The annotations are the markers, bad segments, bad trials, pauses and seams. There are trials if
    they are averages, or if nothing else gives their events.
    """
    header = _header_file(folder)
    with header.open("rb") as file:
        trials = _Trials(*_HEADER.unpack(file.read(_HEADER.size)))
    _check_whole(header, trials)
    stored = ctf_clock.mapped(raw.filenames, trials.channels, trials.length)
    classes = [(name, int(row[0])) for name, row in _classes(folder / "ClassFile.cls")]
    is_average = trials.averaged > 1
    # In an average the clock is averaged too, and cancels in a plus-minus mean.
    count, pauses = (int(raw.n_times), []) if is_average else ctf_clock.measured(stored, raw.info)
    marks = _listed(folder, trials, classes)
    inside = [mark for mark in marks if -mark.duration <= mark.onset < (count - 0.5) / trials.sfreq]
    if len(inside) < len(marks):
        lost = len(marks) - len(inside)
        note(f"Markers and bad spans that lie outside the recording were left out ({lost}).")
    whole, separate = count // trials.length, None
    if is_average or not _is_continuous(raw, trials, count):
        seams = range(trials.length, count, trials.length)
        inside += [Annotation(at / trials.sfreq, 0.0, SEAM) for at in seams]
        if is_average:
            separate = _averages(raw, trials, whole, classes)
        elif whole and not _has_events(folder, stored, raw):
            separate = _single_trials(trials, whole, classes)
    return count, tuple(sorted(inside + pauses, key=lambda mark: mark.onset)), separate


def _has_events(folder: Path, stored: list[Array], raw: Any) -> bool:
    rows = np.flatnonzero(np.equal(raw.get_channel_types(), "stim"))
    is_marked = any(_classes(folder / "MarkerFile.mrk"))
    return is_marked or any(np.ptp(trial[row]) for trial in stored for row in rows)


def _own_classes(classes: list[tuple[str, int]], trial: int) -> str:
    names = (name for name, each in classes if each == trial and not re.match("(?i)bad", name))
    return "+".join(name for name in names if name not in ("Average", *_NO_RESPONSES))


def _single_trials(trials: _Trials, count: int, classes: list[tuple[str, int]]) -> StoredTrials:
    """Trials of the same classes make one condition."""
    names = [_own_classes(classes, trial) or "Trial" for trial in range(count)]
    codes = {name: code for code, name in enumerate(dict.fromkeys(names), 1)}
    return StoredTrials(
        -trials.before,
        trials.length,
        np.array([codes[name] for name in names]),
        {str(code): name for name, code in codes.items()},
    )


def _averages(
    raw: Any, trials: _Trials, count: int, classes: list[tuple[str, int]]
) -> StoredTrials | None:
    """Each average is a condition. Its plus-minus mean is the one of the same rank."""
    others = {trial for name, trial in classes if name in _NO_RESPONSES}
    places = [trial for trial in range(count) if trial not in others]
    if not places:
        warn("This averaged data set holds measures of noise only, and no response.")
        return None
    if len(places) > 1:
        warn(
            f"This data set holds {len(places)} averages, but one count of trials "
            f"({trials.averaged}), which is taken for each."
        )
    noises = sorted(trial for name, trial in classes if name == "PlusMinus" and trial < count)
    names = [_own_classes(classes, trial) or "Average" for trial in places]
    names = [f"{name} {k}" if names.count(name) > 1 else name for k, name in enumerate(names, 1)]
    codes = _codes(
        raw, np.array(places) * trials.length + np.clip(trials.before, 0, trials.length - 1)
    )
    return StoredTrials(
        -trials.before,
        trials.length,
        codes,
        dict(zip(map(str, codes), names, strict=True)),
        max(trials.averaged, 1),
        np.array(places),
        np.array(noises if len(noises) == len(places) else [-1] * len(places)),
    )


def _codes(raw: Any, onsets: Array) -> Array:
    """The trigger's value at each onset, if that tells them apart; or else 1, 2 and so on."""
    for row in np.flatnonzero(np.equal(raw.get_channel_types(), "stim")):
        codes = np.rint([raw.get_data([row], at, at + 1).item() for at in onsets]).astype(int)
        if codes.min() > 0 and len(set(codes)) == len(codes):
            return codes
    return np.arange(len(onsets)) + 1


def _listed(folder: Path, trials: _Trials, classes: list[tuple[str, int]]) -> list[Annotation]:
    marks = [
        Annotation(trials.seconds(*row), 0.0, name)
        for name, row in _classes(folder / "MarkerFile.mrk")
    ]
    for line in _lines(folder / "bad.segments"):
        with reading(folder / "bad.segments", "a list of bad segments"):
            trial, begin, end = map(float, line.split()[:3])
        # This file alone counts trials from 1.
        marks.append(Annotation(trials.seconds(trial - 1, begin), end - begin, "BAD segment"))
    span = trials.length / trials.sfreq
    for name, trial in classes:
        if re.match("bad", name, re.IGNORECASE):
            marks.append(Annotation(trial * span, span, name))
        elif name in ("Average", *_NO_RESPONSES):
            marks.append(Annotation(trials.seconds(trial, 0.0), 0.0, name))
    return marks


def _check_whole(header: Path, trials: _Trials) -> None:
    files = _sample_files(header)
    stored = sum(file.stat().st_size - _MEG4_HEADER_BYTES for file in files)
    if (count := stored // (4 * trials.length * trials.channels)) < trials.promised:
        warn(
            f"The recording is incomplete: it holds {count} of {trials.promised} trials. Its next "
            f"part, {header.stem}.{len(files)}_meg4, is missing, or {files[-1].name} is cut short."
        )
