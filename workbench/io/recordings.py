"""Continuous recordings in FIF, CTF, 4D, KIT and Artemis123 files, read lazily through mne."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from workbench.core.data import Annotation, Array, Recording, record
from workbench.core.data.kinds import ANALOG
from workbench.core.errors import FileError
from workbench.core.feedback import aside, collecting_warnings, progress, warn
from workbench.core.running.parallel import in_order, serial_blas
from workbench.io.eeg import brainvision, edf
from workbench.io.fif.buffer_writing import fill, is_worth_filling
from workbench.io.fif.buffers import Buffers, buffers_of
from workbench.io.fif.categories import stored_averaging
from workbench.io.fif.sensors import info_from_sensors, sensors_from_info
from workbench.io.fif.split_parts import fif_parts
from workbench.io.fif.text import from_fif, to_fif
from workbench.io.files.access import fingerprint, is_large, main_parts, reading
from workbench.io.files.digests import OF_LARGE, noting
from workbench.io.files.mne_warnings import ZEROED, listening
from workbench.io.files.watching import FileWatch, changed, gone
from workbench.io.stored_trials import note_trials, noted_trials
from workbench.io.vendors import artemis, bti, ctf, kit
from workbench.io.vendors.companions import companions_of, tell_of_unused
from workbench.io.vendors.opening import TITLES, listed_bads, open_raw, tell_warnings

T = TypeVar("T")

_SKIP = "BAD_ACQ_SKIP"


@record("file-source")
class FileSource:
    """The samples in the files `parts`, one after the other. A part may lead on to more files.

    `gaps` (n, 2) are sample ranges in which acquisition was paused. `later_fingerprints` are those
    of all split parts after the first file. That of a large file is empty until
    `take_fingerprints`, so that opening it does not wait.
    """

    vendor: str
    parts: tuple[Path, ...]
    fingerprints: tuple[str, ...]
    n_samples: int
    gaps: Array
    analog: Array
    companions: dict[str, Path] = field(default_factory=dict)
    later_fingerprints: tuple[str, ...] = ()

    def take_fingerprints(self) -> None:
        """Fill in the whole fingerprints of the files, which must be as they were when opened."""
        if all(each.startswith(OF_LARGE) for each in self.fingerprints + self.later_fingerprints):
            return
        files = [*self.parts, *_later_files(self.vendor, self.parts, self._raws)]
        with aside():
            marks = self._watched(lambda: tuple(map(fingerprint, files)))
        vars(self).update(
            fingerprints=marks[: len(self.parts)], later_fingerprints=marks[len(self.parts) :]
        )

    def note_digests_in(self, places: set[str]) -> None:
        """Note in `places` the digests that are taken whenever the files are compared."""
        vars(self)["_places"] = places

    def _verify(self, raws: Sequence[Any] = ()) -> list[Path]:
        """Returns the files that lack a whole fingerprint.

        The later split parts are known only once the `raws` are open.
        """
        vars(self).pop("_buffers", None)  # They may have been found in a file that had changed.
        known = dict(zip(self.parts, self.fingerprints, strict=True))
        later = _later_files(self.vendor, self.parts, raws)
        known.update(zip(later, self.later_fingerprints, strict=False))
        unsure = []
        for path, expected in known.items():
            if not path.exists():
                raise gone(path)
            is_sampled = not expected.startswith(OF_LARGE)
            with aside(), noting(vars(self).get("_places", set())):
                if expected and fingerprint(path, is_sampled) != expected:
                    raise changed(path)
            if is_sampled and (not expected or is_large(path)):
                unsure += main_parts(path)
        return unsure

    def _watch_over(self, raws: list[Any]) -> None:
        files = [file for part in self.parts for file in main_parts(part)]
        vars(self)["_watch"] = FileWatch([*files, *_later_files(self.vendor, self.parts, raws)])

    @cached_property
    def _raws(self) -> list[Any]:
        self._verify()
        with collecting_warnings():  # They were given when the recording was first opened.
            raws = [open_raw(self.vendor, path, self.companions) for path in self.parts]
        if sum(raw.n_times for raw in raws) < self.n_samples:
            raise FileError(f"A later part of the recording {self.parts[0]} is gone. Put it back.")
        self._watch_over(raws)
        self._verify(raws)
        return raws

    @cached_property
    def _buffers(self) -> list[Buffers | None]:
        raws = self._raws
        with reading(self.parts[0], TITLES[self.vendor]):
            return [buffers_of(raw) if self.vendor == "fif" else None for raw in raws]

    def read(self, start: int, stop: int, channels: Array) -> Array:
        return self._watched(partial(self._read, start, stop, channels))

    def _watched(self, read: Callable[[], T]) -> T:
        verify = partial(self._verify, self._raws)
        watch: FileWatch = vars(self)["_watch"]
        return watch.read(read, verify)

    def _read(self, start: int, stop: int, channels: Array) -> Array:
        pieces, offset = [], 0
        for path, raw, buffers in zip(self.parts, self._raws, self._buffers, strict=True):
            first, last = max(start - offset, 0), min(stop - offset, raw.n_times)
            if first < last:
                with reading(path, TITLES[self.vendor]):
                    pieces.append(
                        buffers.read(first, last, channels)
                        if buffers
                        else samples_of(raw, path, channels, first, last)
                    )
            offset += raw.n_times
        data = pieces[0] if len(pieces) == 1 else np.hstack(pieces)
        if self.vendor == "edf":
            edf.drop_status_bits(self._raws[0], channels, data)
        for first, last in np.clip(self.gaps - start, 0, stop - start):
            data[self.analog[channels], first:last] = np.nan
        return data


def samples_of(raw: Any, path: Path, channels: Array, start: int, stop: int) -> Array:
    """Return samples that mne reads from the file `path`, unless they are damaged or complex."""
    with listening() as heard:
        data: Array = raw.get_data(channels, start, stop)
    if any(message.startswith(ZEROED) for message in heard):
        raise FileError(f"{path} is damaged or cut short: some of its samples cannot be read.")
    if np.iscomplexobj(data):
        raise FileError(f"{path} holds complex numbers. Give the recording as it was measured.")
    return data


def _later_files(vendor: str, parts: Iterable[Path], raws: Sequence[Any]) -> list[Path]:
    """The files of a split recording after the first, or the samples that a header names."""
    if vendor == "brainvision":
        return [Path(raw.filenames[0]) for raw in raws]
    pairs = zip(parts, raws if vendor == "fif" else (), strict=False)
    return [Path(file) for part, raw in pairs for file in (part, *raw.filenames[1:])][1:]


def _quick_fingerprint(path: Path) -> str:
    with aside():
        return "" if is_large(path) else fingerprint(path)


def read_recording(path: Path, vendor: str, companions: dict[str, Path] | None = None) -> Recording:
    companions = companions_of(path, vendor, companions or {})
    if vendor == "kit" and not companions:
        tell_of_unused(path)
    if vendor == "kit" and not kit.is_continuous(path):
        return kit.read_trials(path, companions)
    parts = fif_parts(path) if vendor == "fif" else {path: open_raw(vendor, path, companions)}
    raws = list(parts.values())
    with reading(path, TITLES[vendor]):
        end = raws[-1].n_times
        samples_of(raws[-1], path, np.array([0]), end - 1, end)  # A file cut short fails here.
        tell_warnings(vendor, raws)
        info, misfits = raws[0].info, tuple[float, ...]()
        if vendor == "kit":
            misfits = kit.place_head(info, raws[0]._raw_extras[0], companions)
        elif vendor == "artemis" and "head_shape" in companions:
            artemis.digitise(info, companions["head_shape"])
        sensors = replace(sensors_from_info(info, listed_bads(vendor, path)), coil_misfits=misfits)
    if sensors.needs_sss:
        warn("Recorded with internal active shielding (MaxShield): run SSS before localising.")
    sfreq, offset = float(raws[0].info["sfreq"]), int(raws[0].first_samp)
    marks = dict.fromkeys(
        (float(mark["onset"] - offset / sfreq), float(mark["duration"]), str(mark["description"]))
        for raw in raws
        for mark in raw.annotations
    )
    annotations = tuple(Annotation(onset, span, from_fif(label)) for onset, span, label in marks)
    n_samples, trials = int(sum(raw.n_times for raw in raws)), None
    if vendor == "ctf":
        with reading(path, TITLES[vendor]):
            n_samples, annotations, trials = ctf.contents(path, raws[0])
    elif vendor == "edf":
        with reading(path, TITLES[vendor]):
            annotations = edf.annotations_of(path, raws[0])
    elif vendor == "brainvision":
        annotations = brainvision.with_seams(annotations)
    elif vendor == "4d":
        annotations = bti.seams_of(raws[0])
    elif vendor == "fif":
        trials = noted_trials(raws[0].annotations, n_samples, sfreq)
    source = FileSource(
        vendor,
        tuple(parts),
        tuple(map(_quick_fingerprint, parts)),
        n_samples,
        skips_of(annotations, sfreq),
        np.isin(sensors.kinds, ANALOG),
        companions,
        tuple(map(_quick_fingerprint, _later_files(vendor, parts, raws))),
    )
    source._watch_over(raws)
    vars(source)["_raws"] = raws  # They are open already.
    stored = stored_averaging(raws[0].info)
    recording = Recording(
        sensors, sfreq, n_samples, source, (), annotations, offset, *stored, trials
    )
    return artemis.with_head_position(recording) if vendor == "artemis" else recording


def skips_of(annotations: tuple[Annotation, ...], sfreq: float) -> Array:
    """Return the sample ranges (n, 2) in which acquisition was paused."""
    spans = [
        (mark.onset, mark.onset + mark.duration) for mark in annotations if mark.label == _SKIP
    ]
    return np.rint(np.reshape(spans, (-1, 2)) * sfreq).astype(int)


def write_recording(recording: Recording, path: Path) -> None:
    """Stream the processed samples to FIF in single precision; mne splits the file at 2 GB."""
    import mne

    info = info_from_sensors(recording.sensors.after_projection(), recording.sfreq)
    # Blocks of whole buffers, so that none has to be pieced together.
    buffer = math.ceil(recording.sfreq)
    offset, step = recording.file_offset, max(recording.block_length() // buffer, 1) * buffer
    skips = skips_of(recording.annotations, recording.sfreq)
    is_filled = not len(skips) and is_worth_filling(recording, path)
    held: dict[int, Array] = {}
    channels = np.arange(len(recording.sensors))

    def block(at: int) -> Array:
        data = recording.read(at, min(at + step, recording.n_samples))
        for first, last in np.clip(skips - at, 0, step):
            data[:, first:last] = 0.0  # As other programs expect a skip.
        return data

    # The next blocks are computed while mne writes this one.
    ahead, reached = in_order(block, range(0, recording.n_samples, step), ahead=2), -step

    def samples(start: int, stop: int) -> Array:
        nonlocal reached
        pieces = []
        for at in range(start - start % step, stop, step):
            if at not in held:
                progress(at / recording.n_samples)
                held.clear()
                is_next = at == reached + step
                held[at] = next(ahead) if is_next else block(at)
                reached = at if is_next else reached
            pieces.append(held[at][:, max(start - at, 0) : stop - at])
        return pieces[0] if len(pieces) == 1 else np.hstack(pieces)

    class Streamed(mne.io.BaseRaw):
        """mne's documented way to add a source of samples."""

        def _read_segment_file(
            self, data: Array, rows: Any, _file: int, start: int, stop: int, *_scaling: Any
        ) -> None:
            if is_filled:
                data[:] = 0.0
                return
            every = samples(start - offset, stop - offset)
            data[:] = every if np.array_equal(channels[rows], channels) else every[rows]

    last = offset + recording.n_samples - 1
    raw = Streamed(info, first_samps=[offset], last_samps=[last], verbose="error")
    marks = recording.annotations
    onsets, durations = [mark.onset for mark in marks], [mark.duration for mark in marks]
    annotations = mne.Annotations(onsets, durations, [to_fif(mark.label) for mark in marks])
    if recording.trials:
        note_trials(annotations, recording)
    raw.set_annotations(annotations, emit_warning=False, verbose="error")
    with serial_blas():
        raw.save(path, tmax=0 if is_filled else None, buffer_size_sec=1.0, verbose="error")
        if is_filled:
            gains = np.array([channel["cal"] for channel in info["chs"]], float)
            fill(path, recording, gains, buffer, step)
