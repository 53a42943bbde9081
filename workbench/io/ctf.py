"""CTF data sets. mne reads the samples and the sensors; the lists beside them are read here.

mne puts every bad segment into the first trial, ignores trials of the class BAD, and cannot open
a folder that was renamed.
"""

import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from workbench.core.data import Annotation
from workbench.core.data.recording import SEAM
from workbench.core.errors import FileError
from workbench.core.feedback import warn
from workbench.io.files import reading
from workbench.io.scratch import scratch_folder
from workbench.io.text_files import read_text

LISTS = ("MarkerFile.mrk", "BadChannels", "bad.segments", "ClassFile.cls")
_HEADER = struct.Struct(">776xh510xih2xd8xh2xi")
_MEG4_HEADER_BYTES = 8
_NO_RESPONSES = ("PlusMinus", "StdDev", "Variance", "StdErr")
_PROBED_SEAMS = 3
# The step from one trial to the next, over the steps beside it. It is 1 in a continuous recording.
_LARGEST_STEP = 3.0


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
    """mne's recording, whatever the folder is called."""
    import mne

    header = _header_file(folder).absolute()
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
            return mne.io.read_raw_ctf(header.parent, verbose="error")
        raw = mne.io.read_raw_ctf(links, verbose="error")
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


def _is_continuous(raw: Any, trials: _Trials) -> bool:
    """Continuous recordings are stored as trials too, which then follow on without a step."""
    if trials.before or trials.averaged > 1:
        return False
    rows = np.flatnonzero(np.isin(raw.get_channel_types(), ("mag", "grad")))
    seams = range(trials.length, raw.n_times - 2, trials.length)[:_PROBED_SEAMS]
    if not (len(rows) and seams and trials.length > 2):
        return True
    steps = np.abs([np.diff(raw.get_data(rows, at - 2, at + 2)) for at in seams])
    return bool(np.median(steps[..., 1]) <= _LARGEST_STEP * np.median(steps[..., ::2]))


def ctf_annotations(folder: Path, raw: Any) -> tuple[Annotation, ...]:
    """The markers, bad segments and bad trials, and the seams between separate trials."""
    header = _header_file(folder)
    with header.open("rb") as file:
        trials = _Trials(*_HEADER.unpack(file.read(_HEADER.size)))
    _check_whole(header, trials)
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
    for name, (trial, *_) in _classes(folder / "ClassFile.cls"):
        if re.match("bad", name, re.IGNORECASE):
            marks.append(Annotation(trial * span, span, name))
        elif name in ("Average", *_NO_RESPONSES):
            marks.append(Annotation(trials.seconds(trial, 0.0), 0.0, name))
    if others := [mark for mark in marks if mark.label in _NO_RESPONSES]:
        warn(
            f"This is an averaged data set: the trial at {others[0].onset * 1e3:.1f} ms is its "
            f"{others[0].label}, not a response. Leave it out of averages."
        )
    if not _is_continuous(raw, trials):
        seams = range(trials.length, raw.n_times, trials.length)
        marks += [Annotation(at / trials.sfreq, 0.0, SEAM) for at in seams]
    inside = [mark for mark in marks if mark.onset < raw.n_times / trials.sfreq]
    return tuple(sorted(inside, key=lambda mark: mark.onset))


def _check_whole(header: Path, trials: _Trials) -> None:
    files = _sample_files(header)
    stored = sum(file.stat().st_size - _MEG4_HEADER_BYTES for file in files)
    if (count := stored // (4 * trials.length * trials.channels)) < trials.promised:
        warn(
            f"The recording is incomplete: it holds {count} of {trials.promised} trials. Its next "
            f"part, {header.stem}.{len(files)}_meg4, is missing, or {files[-1].name} is cut short."
        )
