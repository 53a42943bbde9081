"""Abutting segments of the clean parts of a recording, read once and in bounded memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from workbench.core.data import Array, Epochs, Recording
from workbench.core.data.epochs import TrialBlock
from workbench.core.data.losses import tell_loss
from workbench.core.data.region_currents import measured_behind
from workbench.core.errors import InputError, listing
from workbench.core.feedback import progress
from workbench.core.messages import USUAL_LOSS
from workbench.core.running.parallel import in_order
from workbench.core.signal.averaging.amplitude_limits import (
    NOMINAL,
    AmplitudeLimits,
    automatic_limits,
)
from workbench.core.spectral.spectra.cutting import Cover
from workbench.core.spectral.spectra.segments import Segments, fitting_length

LEAST_SECONDS = 20
# A block this small stays in the processor's cache from reading to mixing.
_VALUES_AT_ONCE = 1_000_000


def clean_stretches(recording: Recording, start: int, stop: int) -> list[tuple[int, int]]:
    """Return the sample ranges of `start:stop` that hold no bad span and cross no seam."""
    found = []
    for begin, end in [*sorted(recording.bad_spans()), (stop, stop)]:
        if min(begin, stop) > start:
            found.append((start, min(begin, stop)))
        start = max(start, end)
    return found


def begins_in(stretches: list[tuple[int, int]], length: int, hop: int) -> Array:
    """Return the first samples of segments that follow by `hop` from each stretch's start."""
    parts = (np.arange(start, stop - length + 1, hop) for start, stop in stretches)
    return np.sort(np.concatenate([np.zeros(0, int), *parts]))


def check_enough(seconds: float, fault: str = "") -> None:
    """Refuse an analysis that has fewer than `LEAST_SECONDS` of data; `fault` adds the cause."""
    if seconds < LEAST_SECONDS - 1e-6:
        raise InputError(
            f"Only {seconds:.3g} s of clean data are left, and {LEAST_SECONDS} s are needed; some "
            f"minutes are usual. {fault or 'Use a longer recording or span, or more trials.'}"
        )


@dataclass(frozen=True)
class RestSegments:
    """Segments of `length` samples from the rising `begins`. Those past `limits` are spoilt."""

    recording: Recording
    begins: Array
    length: int
    limits: AmplitudeLimits | None = None
    used: list[int] = field(default_factory=list, init=False)
    """The first samples of the segments that `clean` has yielded."""

    @property
    def seconds(self) -> float:
        """The duration of one segment."""
        return self.length / self.recording.sfreq

    @property
    def frequencies(self) -> Array:
        return np.fft.rfftfreq(self.length, 1 / self.recording.sfreq)

    def screened(self) -> "RestSegments":
        """Return the segments with automatic limits, and with broken channels marked bad."""
        if measured_behind(self.recording):
            whole = Segments(self.recording, self.begins, np.ones((1, self.length)))
            return replace(self, begins=whole.without_artefacts().begins)
        if not len(self.recording.sensors.of_kind(*NOMINAL)):
            return self
        epochs = Epochs(self.recording, self.begins, 0, self.length)
        recording, limits = automatic_limits([epochs], list(NOMINAL))
        return replace(self, recording=recording, limits=limits)

    def as_used(self) -> "RestSegments":
        """Return the segments that `clean` has yielded, which need no second screening."""
        return replace(self, begins=np.array(self.used), limits=None)

    def clean(
        self, rows: Array, mixing: Array | None = None, then: Callable[[Array], Array] = np.asarray
    ) -> Iterator[tuple[int, Array]]:
        """Yield each clean segment's first sample and its signals (k, length).

        They are `mixing` (k, len(rows)) times the channels `rows`, or else those channels; `then`
        is applied to them on the pool. At the end this tells what was left out, and refuses if
        too little remains.
        """
        sensors, self.used[:] = self.recording.sensors, []
        counts = np.zeros(len(sensors), int)
        for begin, signals, spoilt in self._read(rows, mixing, then):
            counts += spoilt
            if signals is not None:
                self.used.append(begin)
                yield begin, signals
        fault = ""
        if lost := len(self.begins) - len(self.used):
            order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
            worst = listing(sensors.names_of(order), 3) or "missing or flat samples"
            told = f"Left out for artefacts: {lost} of {len(self.begins)} segments ({worst})."
            fault = f"{told} Clean the recording, or mark broken channels bad."
            tell_loss(told, lost, len(self.begins), USUAL_LOSS)
        check_enough(len(self.used) * self.seconds, fault)

    def _read(
        self, rows: Array, mixing: Array | None, then: Callable[[Array], Array]
    ) -> Iterator[tuple[int, Array | None, Array]]:
        """Each segment's first sample, its signals if it is clean, and which channels spoil it."""
        recording, length, width = self.recording, self.length, len(self.recording.sensors)
        begins, margins = self.begins, min(8 * recording.overlap, recording.block_length())
        longest = max(_VALUES_AT_ONCE // width, margins)
        cuts = [0]
        for at in range(1, len(begins)):
            is_apart = begins[at] - begins[at - 1] > length + 2 * recording.overlap
            if is_apart or begins[at] + length - begins[cuts[-1]] > longest:
                cuts.append(at)

        is_run = np.array_equal(rows, np.arange(rows[0], rows[-1] + 1))
        chosen = slice(rows[0], rows[-1] + 1) if is_run else rows

        def read(ends: tuple[int, int]) -> list[tuple[int, Array | None, Array]]:
            part = begins[slice(*ends)]
            data = np.ascontiguousarray(recording.read(int(part[0]), int(part[-1]) + length))
            offsets, spoilt = part - part[0], np.zeros((len(part), width), bool)
            if self.limits:
                spoilt = self.limits.exceeded(TrialBlock(part, offsets, data), length)
            signals = data[chosen] if mixing is None else _mixed(mixing, data, rows)
            cut = (signals[:, at : at + length] for at in offsets)
            return [
                (begin, None if bad.any() else _if_measured(then, each), bad)
                for begin, each, bad in zip(part.tolist(), cut, spoilt, strict=True)
            ]

        groups = list(pairwise([*cuts, len(begins)]))
        for (done, _), found in zip(groups, in_order(read, groups), strict=True):
            progress(done / len(begins))
            yield from found


def rest_segments(cover: Cover, duration: float) -> RestSegments:
    """Return segments of `duration` (s), or of a whole trial if that is shorter."""
    recording, starts, available = cover.recording, cover.starts.tolist(), cover.available
    whole = min(available, recording.trials.length) if recording.trials else available
    length = fitting_length(round(duration * recording.sfreq), whole)
    stretches = [(start, start + available) for start in starts]
    if cover.is_continuous:
        stretches = clean_stretches(recording, *stretches[0])
    begins: list[int] = []
    for begin in begins_in(stretches, length, length).tolist():
        # Trials that share most of their samples would count twice against chance.
        if not begins or begin - begins[-1] >= length // 2:
            begins.append(begin)
    check_enough(len(begins) * length / recording.sfreq)
    return RestSegments(recording, np.array(begins), length)


def _mixed(mixing: Array, data: Array, rows: Array) -> Array:
    """`mixing` times `data[rows]`. Without their offsets, samples need only single precision."""
    from workbench.core.spectral.rest.kernels import levelled

    changes, levels = levelled(data, rows)
    scale = np.abs(mixing).max() or 1.0
    with np.errstate(invalid="ignore"):
        return ((mixing / scale).astype(np.float32) @ changes) * scale + (mixing @ levels)[:, None]


def _if_measured(then: Callable[[Array], Array], signals: Array) -> Array | None:
    """Files fill a gap with NaN or with a constant, which would pass for a drop of all rhythms."""
    is_still = np.diff(signals[:: max(len(signals) // 4, 1)], axis=1) == 0
    if is_still.all(axis=0).mean() >= 0.05:
        return None
    with np.errstate(invalid="ignore"):  # What is not finite carries over to the smaller result.
        result = then(signals)
        return result if np.isfinite(result.sum()) else None
