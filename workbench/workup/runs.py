"""A run that is offered to a work-up, and what rules it out whatever the others are."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from workbench.core.data import Array, Recording
from workbench.core.data.kinds import MEG
from workbench.core.errors import FileError, InputError
from workbench.core.feedback import checkpoint, collecting_warnings, tracked
from workbench.core.running.parallel import in_order
from workbench.io.files.sets import files_read, opened_as
from workbench.steps.signal.files import read
from workbench.study.graph import Item
from workbench.study.jobs import explain
from workbench.study.patient.headers import Header, header_of
from workbench.study.study import Study

FAULTS_OF_A_RUN = InputError, FileError, ValueError, ArithmeticError
"""What a damaged run can raise. A fault of the study, such as a full disk, is none of these."""
_INCOMPLETE = re.compile(r"It may be cut short|The recording is incomplete")
_IMPOSSIBLE = 1e9  # In any unit that a file may have mistaken for the SI's.
_JUDGED_SECONDS, _BIN, _ALIKE = 8.0, 0.05, 0.6


@dataclass(frozen=True, eq=False)
class OfferedRun:
    """The `recording` in the file `path`; and its `item`, if the study has opened it."""

    path: Path
    recording: Recording
    header: Header
    item: Item | None = None

    @cached_property
    def files(self) -> set[Path]:
        """The file with its split parts and companions."""
        return {each.resolve() for each in files_read(self.path)} if self.path.exists() else set()

    @cached_property
    def channels(self) -> dict[str, str]:
        """The type of each channel, by its name."""
        sensors = self.recording.sensors
        return dict(zip(sensors.names, sensors.kinds, strict=True))


def run_of(study: Study, item: Item) -> OfferedRun:
    """Return a run that the study has opened."""
    item = study.graph.original(item)
    if item.sources or not (item.holds(Recording) and item.files):
        raise InputError(f"“{item.label}” is no recording that was opened from a file.")
    return OfferedRun(
        item.parameters["path"], study.result(item), study.resolver.header(item), item
    )


def run_in(path: Path) -> OfferedRun | str:
    """Return the run in a file, or the reason why it has none that can be used."""
    try:
        with collecting_warnings() as warnings:
            content = read(path)
    except FAULTS_OF_A_RUN as error:
        return why_failed(error, path)
    if not isinstance(content, Recording):
        return "It holds no continuous recording."
    if any(map(_INCOMPLETE.search, warnings)):
        return "It is cut short, or a later part is missing. Copy it again from its source."
    return OfferedRun(path, content, header_of(content, path.name))


def check_samples(recording: Recording) -> None:
    """Read all of a recording, and refuse it if overwritten bytes stand in for any sample."""
    rows = recording.sensors.of_kind(*MEG, "eeg", "bipolar")

    def is_sound(ends: tuple[int, int]) -> bool:
        with np.errstate(all="ignore"):
            samples = recording.source.read(*ends, rows)
        return not (np.abs(samples, out=samples) > _IMPOSSIBLE).any()

    blocks = recording.blocks() if len(rows) else []
    for (start, stop), sound in zip(tracked(blocks), in_order(is_sound, blocks), strict=True):
        if not sound:
            raise FileError(
                f"It is damaged: between {start / recording.sfreq:.0f} and "
                f"{stop / recording.sfreq:.0f} s it has values that no sensor gives. Copy it again "
                "from its source."
            )


def why_failed(error: Exception, path: Path) -> str:
    """Return an error as a reason, with the file's name in place of its path."""
    return explain(error).replace(str(opened_as(path)), opened_as(path).name)


def is_copy(first: OfferedRun, second: OfferedRun) -> bool:
    """Return whether two runs have the very same samples, whatever their files are."""
    one, other = first.recording, second.recording
    if (one.n_samples, one.sensors.names) != (other.n_samples, other.sensors.names):
        return False
    rows = one.sensors.of_kind(*MEG, "eeg", "bipolar", with_bads=True)
    for start, stop in [(0, min(100, one.n_samples)), *one.blocks()]:
        checkpoint()
        ours, theirs = (each.source.read(start, stop, rows) for each in (one, other))
        if not np.allclose(ours, theirs, rtol=1e-6, atol=0, equal_nan=True):
            return False
    return True


def is_cleaned_twin(first: OfferedRun, second: OfferedRun) -> bool:
    """Return whether two runs are one measurement, of which one has been through SSS or a filter.

    Both would count each spike twice.
    """
    pair = first.recording, second.recording
    states = {(each.sensors.sss_rank, each.sensors.band) for each in pair}
    spans = {(each.n_samples, each.file_offset, each.sensors.names) for each in pair}
    if len(states) == 1 or len(spans) > 1:
        return False
    for kind in (*MEG, "eeg", "bipolar"):  # Interference may hide it in the magnetometers.
        one, other = (_slow_changes(each, kind) for each in pair)
        sizes = np.linalg.norm(one, axis=1) * np.linalg.norm(other, axis=1)
        likeness = (one * other).sum(axis=1)[sizes > 0] / sizes[sizes > 0]
        if len(likeness) and np.quantile(likeness, 0.25) > _ALIKE:
            return True
    return False


def _slow_changes(recording: Recording, kind: str) -> Array:
    """From the middle of the recording, without coil signals and offsets: (channels, n)."""
    size = max(round(_BIN * recording.sfreq), 1)
    length = min(round(_JUDGED_SECONDS * recording.sfreq), recording.n_samples) // size * size
    start = (recording.n_samples - length) // 2
    rows = recording.sensors.of_kind(kind, with_bads=True)
    if not (length and len(rows)):
        return np.zeros((len(rows), 0))
    samples = np.nan_to_num(recording.source.read(start, start + length, rows))
    return np.diff(samples.reshape(len(rows), -1, size).mean(axis=2))
