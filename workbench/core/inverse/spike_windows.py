"""The data around spikes, and the background that they stand out from."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from workbench.core.data import Array, Covariance, Recording
from workbench.core.data.kinds import ANALOG, MEG
from workbench.core.errors import InputError
from workbench.core.feedback import progress
from workbench.core.parallel import in_order
from workbench.core.signal.covariance import from_pieces

_PIECE, _PIECES = 0.5, 48
# A piece with this many times the median power holds an artefact.
_LOUD = 3.0
_LONGEST_BASELINE = 5.0


@dataclass(frozen=True)
class Windows:
    """Cuts `recording` around samples, less each channel's mean over `baseline` (s from there)."""

    recording: Recording
    baseline: tuple[float, float]

    def __post_init__(self) -> None:
        if not -_LONGEST_BASELINE <= self.baseline[0] < self.baseline[1] <= _LONGEST_BASELINE:
            raise InputError(
                "The baseline must run forward and lie within 5 s of the spike, as -160 -60 does."
            )

    def samples(self, seconds: float) -> int:
        return round(seconds * self.recording.sfreq)

    def around(self, centres: Array, before: int, after: int) -> Iterator[Array]:
        """For each of the `centres`, (all channels, before + 1 + after).

        Beyond the recording's ends, its first and last sample go on.
        """
        recording = self.recording
        analog = np.isin(
            np.arange(len(recording.sensors)), recording.sensors.of_kind(*ANALOG, with_bads=True)
        )
        begin, end = map(self.samples, self.baseline)
        first, last = min(begin, -before), max(end, after)

        def cut(run: Array) -> list[Array]:
            start, stop = int(run.min()) + first, int(run.max()) + last + 1
            inside = (
                min(max(start, 0), recording.n_samples - 1),
                min(max(stop, 1), recording.n_samples),
            )
            data = recording.read(*inside)
            if inside != (start, stop):
                data = data[:, np.arange(start, stop).clip(inside[0], inside[1] - 1) - inside[0]]
            return [
                data[:, at - before : at + after + 1]
                - np.where(analog, data[:, at + begin : at + end + 1].mean(axis=1), 0)[:, None]
                for at in run - start
            ]

        done = 0
        for windows in in_order(cut, self._runs(centres, last - first)):
            progress(done / len(centres))
            done += len(windows)
            yield from windows

    def _runs(self, centres: Array, length: int) -> list[Array]:
        """Neighbours are read as one where that is less than reading a filter's margins twice."""
        margin = self.recording.margin
        block = centres // max(self.recording.block_length(), 8 * margin)
        apart = (np.abs(np.diff(centres)) > length + 2 * margin) | (np.diff(block) != 0)
        return np.split(centres, np.flatnonzero(apart) + 1) if len(centres) else []


def background(recording: Recording, spikes: Array, span: tuple[float, float] | None) -> Covariance:
    """The covariance of half-second pieces, each about its own mean.

    Up to 48 are spread over `span` (s), or the whole recording. They keep clear of the `spikes`
    (rising samples), of bad spans and of gaps, and the loud ones are dropped.
    """
    sfreq, rows = recording.sfreq, recording.sensors.of_kind(*MEG)
    if not len(rows):
        raise InputError("The recording has no good MEG channel. Dipoles are fitted to MEG alone.")
    start, stop = (round(end * sfreq) for end in span or (0, recording.duration))
    if not 0 <= start < stop <= recording.n_samples:
        raise InputError(
            "The quiet span must run forward and lie within the recording, 0 to "
            f"{recording.duration * 1e3:.0f} ms."
        )
    length = min(round(_PIECE * sfreq), stop - start)
    starts = np.arange(start, stop - length + 1, length)
    clear = np.searchsorted(spikes, starts - 0.3 * sfreq) == np.searchsorted(
        spikes, starts + length + 0.1 * sfreq
    )
    for begin, end in recording.bad_spans():
        clear &= (starts >= end) | (starts + length <= begin)
    starts = starts[clear]
    starts = starts[np.linspace(0, len(starts) - 1, min(len(starts), _PIECES)).astype(int)]
    stride = _stride(recording)

    def read(at: int) -> Array:
        data = recording.read(at, at + length, rows)[:, ::stride]
        return data - data.mean(axis=1, keepdims=True)

    pieces = []
    for done, piece in enumerate(in_order(read, starts.tolist())):
        progress(done / len(starts))
        pieces += [piece] if np.isfinite(piece).all() else []
    if not pieces:
        raise InputError(
            f"The {'quiet span' if span else 'recording'} has no half second free of spikes, bad "
            "spans and gaps. Give another quiet span, a covariance, or fixed noise."
        )
    powers = np.array([piece.var(axis=1) for piece in pieces])
    usual = np.median(powers, axis=0)
    relative = (powers / np.where(usual > 0, usual, np.inf)).mean(axis=1)
    calm = [p for p, r in zip(pieces, relative, strict=True) if r <= _LOUD * np.median(relative)]
    return from_pieces(recording, rows, calm, stride)


def _stride(recording: Recording) -> int:
    """Every so-manyth sample still holds all of the recording's band."""
    highest = (recording.sensors.band or (0, np.inf))[1]
    return max(int(recording.sfreq / (3 * highest)), 1) if highest > 0 else 1
