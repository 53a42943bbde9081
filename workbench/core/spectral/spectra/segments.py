"""Tapered segments of a recording, from which spectra and coherence are averaged."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from workbench.core.data import Array, Epochs, Recording
from workbench.core.data.losses import tell_loss
from workbench.core.data.region_currents import measured_behind
from workbench.core.errors import InputError, listing
from workbench.core.messages import USUAL_LOSS
from workbench.core.signal.averaging.amplitude_limits import NOMINAL, automatic_limits

SHORTEST = 8


@dataclass(frozen=True)
class Segments:
    """Spans that start at the rising samples `begins`, and their `tapers` (k, length).

    The tapers' squares add up to 1, so that each estimates its share of the power.
    """

    recording: Recording
    begins: Array
    tapers: Array

    @property
    def length(self) -> int:
        return int(self.tapers.shape[1])

    @cached_property
    def frequencies(self) -> Array:
        return np.fft.rfftfreq(self.length, 1 / self.recording.sfreq)

    def without_bad_spans(self) -> "Segments":
        """Return the segments that touch no bad span and no seam."""
        good = self.recording.clear_of_bad_spans(self.begins, self.length)
        if not good.any():
            raise InputError(
                "Every segment touches a span that is marked bad. Choose another span or shorter "
                "segments."
            )
        return replace(self, begins=self.begins[good])

    def without_artefacts(self) -> "Segments":
        """Return the segments within the automatic limits, with broken channels marked bad."""
        if measured := measured_behind(self.recording):
            return replace(
                self, begins=replace(self, recording=measured).without_artefacts().begins
            )
        if not len(self.recording.sensors.of_kind(*NOMINAL)):
            return self
        epochs = Epochs(self.recording, self.begins, 0, self.length)
        recording, limits = automatic_limits([epochs], list(NOMINAL))
        blocks = replace(epochs, recording=recording).blocks(np.arange(len(epochs)))
        spoilt = np.vstack([limits.exceeded(block, self.length) for block in blocks])
        if (lost := spoilt.any(axis=1)).any():
            counts = spoilt.sum(axis=0)
            rows = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
            worst = listing(recording.sensors.names_of(rows), 3)
            if lost.all():
                raise InputError(
                    f"Every segment holds an artefact ({worst}). Mark broken channels bad, shorten "
                    "the segments or switch rejection off."
                )
            tell_loss(
                f"Left out for artefacts: {lost.sum()} of {len(spoilt)} segments ({worst}).",
                lost.sum(),
                len(spoilt),
                USUAL_LOSS,
            )
        return replace(self, recording=recording, begins=self.begins[~lost])

    def batches(self, rows: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the numbers of some segments, and their samples (rows, segments, length).

        Each has lost its mean. A channel's segment that misses a sample is all NaN.
        """
        epochs = Epochs(self.recording, self.begins, 0, self.length)
        for block in epochs.blocks(np.arange(len(epochs)), rows):
            windows = np.lib.stride_tricks.sliding_window_view(block.data, self.length, axis=1)
            samples = windows[:, block.offsets]
            samples -= samples.mean(axis=2, keepdims=True)
            yield block.trials, samples

    def transforms(self, samples: Array, bins: slice = slice(None)) -> Iterator[Array]:
        """Yield for each taper the Fourier coefficients (..., bins) of `samples` (..., length)."""
        for taper in self.tapers:
            yield scipy.fft.rfft(samples * taper)[..., bins]

    def independent(self, numbers: Array) -> float:
        """Return how many independent estimates these segments and their tapers are worth.

        Estimates correlate by the square of their tapers' overlap (Welch 1967).
        """
        begins, tapers = self.begins[numbers], self.tapers
        lags = [np.zeros(len(begins), int)]
        for apart in range(1, len(begins)):
            gaps = begins[apart:] - begins[:-apart]
            if gaps.min() >= self.length:
                break
            lags += [gaps[gaps < self.length]] * 2
        shared = sum(
            count * ((tapers[:, lag:] @ tapers[:, : self.length - lag].T) ** 2).sum()
            for lag, count in zip(*np.unique(np.concatenate(lags), return_counts=True), strict=True)
        )
        return float((len(begins) * (tapers**2).sum()) ** 2 / shared)

    @property
    def smear(self) -> float:
        """How many neighbouring frequencies make one independent estimate."""
        energy = (self.tapers**2).sum(axis=0)
        return float(self.length * (energy**2).sum() / energy.sum() ** 2) * len(self.tapers)


def fitting_length(length: int, available: int) -> int:
    if min(length, available) < SHORTEST:
        raise InputError(
            f"A spectrum needs {SHORTEST} samples at least. Choose a longer "
            f"{'span' if available < SHORTEST else 'segment'}."
        )
    return min(length, available)


def segment_begins(starts: Array, available: int, length: int, hop: int) -> Array:
    """Where segments begin in the stretches of `available` samples that follow the `starts`."""
    return np.sort(np.add.outer(starts, np.arange(0, available - length + 1, hop)), axis=None)


def densities(segments: Segments, rows: Array) -> Array:
    """One-sided densities (rows, f) in SI² / Hz. A channel's segments with gaps are left out."""
    power, counts = np.zeros((len(rows), len(segments.frequencies))), np.zeros((len(rows), 1))
    for _, samples in segments.batches(rows):
        whole = np.isfinite(samples[..., 0])
        samples[~whole] = 0
        counts += whole.sum(axis=1, keepdims=True)
        for spectra in segments.transforms(samples):
            power += (spectra.real**2 + spectra.imag**2).sum(axis=1)
    power[:, 1 : (segments.length + 1) // 2] *= 2
    return power / (np.where(counts > 0, counts, np.nan) * segments.recording.sfreq)
