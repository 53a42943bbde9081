"""Whitened trials, and their wavelet coefficients at chosen frequencies and samples."""

import math
from dataclasses import dataclass

import numpy as np

from workbench.core.data import Array, Epochs
from workbench.core.errors import InputError, listing
from workbench.core.feedback import tracked, warn
from workbench.core.imaging.problem import ImagingProblem
from workbench.core.spectral.time_frequency.wavelets import Wavelets

Span = tuple[float, float]

# Points this many of a wavelet's standard deviations apart give a mean to a few per cent at worst.
_MEAN_SPACING = 1.2
_POINTS_AT_ONCE = 48


def check_band(band: Span, cycles: Span, sfreq: float, length: int) -> None:
    """Refuse a `band` (Hz) that trials of `length` samples cannot give."""
    if band[1] < band[0]:
        raise InputError(
            f"The band ends ({band[1]:g} Hz) below its start ({band[0]:g} Hz). Swap them."
        )
    Wavelets(np.array(band, float), np.array(cycles, float), sfreq).check(length)


@dataclass(frozen=True)
class Tone:
    """One wavelet of a band, with its `weight` in the band's mean.

    Its centred `taps` are scaled so that squared coefficients are a
    one-sided density. Its `deviation` in time and its `edge` zone are in samples.
    """

    frequency: float
    weight: float
    taps: Array
    deviation: float
    edge: int

    def spread_over(self, first: int, last: int) -> Array:
        """The few samples whose mean stands for all of `first` to `last`."""
        length = last - first + 1
        count = min(math.ceil(length / (_MEAN_SPACING * self.deviation)), length)
        return first + ((np.arange(count) + 0.5) * length / count).astype(int)


@dataclass(frozen=True)
class WhiteTrials:
    """`data` (rank, trials, samples) in units of the noise, the first sample at `start` (s)."""

    data: Array
    sfreq: float
    start: float

    @property
    def count(self) -> int:
        return int(self.data.shape[1])

    @property
    def length(self) -> int:
        return int(self.data.shape[2])

    def time_of(self, sample: float) -> float:
        return self.start + sample / self.sfreq

    def tones(self, band: Span, cycles: Span) -> list[Tone]:
        """Wavelets that cover `band` (Hz), whose `cycles` rise evenly from its one end to the
        other.

        Each stands at the middle of a part of the band that is about as wide as it is.
        """
        check_band(band, cycles, self.sfreq, self.length)
        low, high = band
        count = max(math.ceil(math.log(high / low) * max(cycles) / _MEAN_SPACING), 1)
        borders = np.geomspace(low, high, count + 1)
        centres = (borders[:-1] + borders[1:]) / 2
        weights = np.diff(borders) / (high - low) if count > 1 else np.ones(1)
        turns = np.interp(centres, band, cycles) if high > low else np.array(cycles[:1], float)
        wavelets, tones = Wavelets(centres, turns, self.sfreq), []
        for index, frequency in enumerate(centres):
            deviation = turns[index] / (2 * np.pi * frequency) * self.sfreq
            taps = wavelets.kernel(index) / self.sfreq**0.5
            edge = min(math.ceil(wavelets.edges[index] * self.sfreq), (self.length - 1) // 2)
            tones.append(Tone(float(frequency), float(weights[index]), taps, deviation, edge))
        return tones

    def clear_part(self, span: Span, edge: int, what: str) -> tuple[int, int]:
        """The first and last sample of `span` (s) that lie outside an `edge` zone (samples).

        If there is none, they are the span's sample that is farthest from the trials' ends.
        """
        first, last = (round((time - self.start) * self.sfreq) for time in span)
        named = f"The {what} {span[0] * 1e3:g} to {span[1] * 1e3:g} ms"
        if span[0] > span[1] or last < 0 or first >= self.length:
            raise InputError(
                f"{named} holds no sample of the trials, which run from {self.start * 1e3:.0f} to "
                f"{self.time_of(self.length - 1) * 1e3:.0f} ms. Change it, or the window."
            )
        clear = max(first, edge), min(last, self.length - 1 - edge)
        if clear[0] <= clear[1]:
            return clear
        warn(
            f"{named} lies in the edge zone, where wavelets reach beyond the trials and power "
            "comes out too low. Lengthen the window, or use fewer cycles."
        )
        nearest = min(max(self.length // 2, first), last)
        return nearest, nearest

    def coefficients(self, tone: Tone, samples: Array) -> Array:
        """(rank, 2, trials, points) at the rising `samples`, which may lie beyond the trials.

        Each point's phase is turned back by the wavelet's own advance. That changes no measure, and
        leaves coefficients that vary slowly enough to be interpolated.
        """
        half, flat = len(tone.taps) // 2, self.data.reshape(-1, self.length)
        out = np.empty((len(self.data), 2, self.count, len(samples)), np.float32)
        for at in tracked(range(0, len(samples), _POINTS_AT_ONCE)):
            some = samples[at : at + _POINTS_AT_ONCE]
            first, stop = np.clip([some[0] - half, some[-1] + half + 1], 0, self.length)
            lags = some - np.arange(first, stop)[:, None]
            taps = np.where(abs(lags) <= half, tone.taps.take(lags + half, mode="clip"), 0)
            taps = taps * np.exp(-2j * np.pi * tone.frequency / self.sfreq * some)
            product = flat[:, first:stop] @ np.hstack([taps.real, taps.imag]).astype(np.float32)
            parts = product.reshape(len(self.data), self.count, 2, len(some))
            out[..., at : at + len(some)] = parts.swapaxes(1, 2)
        return out


def white_trials(problem: ImagingProblem, epochs: Epochs) -> WhiteTrials:
    """The accepted trials, each less its mean, which would otherwise ring at the trial's ends."""
    accepted, sensors = epochs.accepted, epochs.recording.sensors
    data = np.empty((problem.rank, len(accepted), epochs.length), np.float32)
    # Units differ by sensor type, so single precision is safe only after each channel's scaling.
    sizes = np.linalg.norm(problem.whitener, axis=0)
    whitener = (problem.whitener / np.where(sizes > 0, sizes, 1)).astype(np.float32)
    for place, trial in enumerate(epochs.each(accepted, problem.rows)):
        means = trial.mean(axis=1, keepdims=True)
        if len(lost := problem.rows[~np.isfinite(means[:, 0])]):
            names = listing(sensors.names_of(lost))
            raise InputError(f"The data of {names} are not all numbers. Mark those channels bad.")
        data[:, place] = whitener @ ((trial - means) * sizes[:, None]).astype(np.float32)
    return WhiteTrials(data, epochs.recording.sfreq, epochs.start)
