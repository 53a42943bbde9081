"""Spectral imaging: wavelet coefficients through a minimum-norm kernel (Lin and others 2004)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from workbench.core.data import Array
from workbench.core.errors import InputError
from workbench.core.feedback import stage, warn
from workbench.core.spectral.cortex.measures import (
    POWER_MEASURES,
    along_strongest,
    covariance_of,
    locking_at,
    mean_power,
    part_of,
    power_at,
)
from workbench.core.spectral.cortex.trials import Span, Tone, WhiteTrials

# Splines of this degree, through knots this many standard deviations of the wavelet apart, follow
# both its coefficients and their squares to about 1e-4.
_DEGREE, _KNOT_SPACING, _KNOTS_BEYOND = 7, 0.45, 3


@dataclass(frozen=True)
class Box:
    """A part of the time-frequency plane: each of `tones` over its own `spans` of samples.

    `kernel` (sources, k, rank) takes the white `trials` to moments. Powers are densities, in the
    moments' unit squared per Hz. What no seed changes is computed once.
    """

    kernel: Array
    trials: WhiteTrials
    tones: list[Tone]
    spans: list[tuple[int, int]]

    @cached_property
    def _points(self) -> tuple[Array, Array]:
        """The coefficients at the points that stand for the box, and the points' weights."""
        coefficients, weights = [], []
        for index, tone in enumerate(self.tones):
            samples = tone.spread_over(*self.spans[index])
            with stage(index / len(self.tones), (index + 1) / len(self.tones)):
                coefficients.append(self.trials.coefficients(tone, samples))
            weights.append(np.full(len(samples), tone.weight / len(samples)))
        return np.concatenate(coefficients, axis=3), np.concatenate(weights)

    @cached_property
    def oriented(self) -> Array:
        """The kernel (sources, 1, rank) along each source's strongest orientation in the box."""
        if self.kernel.shape[1] == 1:
            return self.kernel
        return along_strongest(self.kernel, covariance_of(*self._points))

    def power(self, measure: str = "power") -> Array:
        """The box's mean power (sources,): of the trials, or their evoked or induced part."""
        coefficients, weights = self._points
        return mean_power(self.kernel, covariance_of(part_of(coefficients, measure), weights))

    def mean(self, measure: str, seed: int | None = None) -> Array:
        """The box's mean (sources,) of any measure; of dspm, its numerator."""
        with stage(0, 0.3):
            coefficients, weights = self._points
        if measure in POWER_MEASURES:
            return self.power(measure)
        with stage(0.3, 1):
            return locking_at(self.oriented, coefficients, measure, seed) @ weights

    def common_samples(self, decimate: int) -> Array:
        """Every so many of the samples that all tones have, with time 0 on their grid."""
        first, last = max(span[0] for span in self.spans), min(span[1] for span in self.spans)
        zero = round(-self.trials.start * self.trials.sfreq)
        on_grid = first + (zero - first) % decimate
        return np.arange(on_grid if on_grid <= last else first, last + 1, decimate)

    def course(self, measure: str, samples: Array, seed: int | None = None) -> Array:
        """The band's mean (sources, samples) of any measure; of dspm, its numerator."""
        is_power = measure in POWER_MEASURES
        with stage(0, 0.05):
            kernel = self.kernel if is_power else self.oriented
        total = np.zeros((len(kernel), len(samples)), np.float32)
        with stage(0.05, 1):
            for index, tone in enumerate(self.tones):
                begin, middle, end = (index + np.array([0, 0.1, 1])) / len(self.tones)
                knots, onto = _interpolation(samples, tone.deviation)
                with stage(begin, middle):
                    coefficients = part_of(self.trials.coefficients(tone, knots), measure)
                with stage(middle, end):
                    if is_power:
                        values = power_at(kernel, coefficients)
                        values = values if onto is None else np.maximum(values @ onto, 0)
                    else:
                        values = locking_at(kernel, coefficients, measure, seed, onto)
                total += tone.weight * values
        return total


def box_over(
    kernel: Array, trials: WhiteTrials, tones: list[Tone], span: Span, what: str = "span"
) -> Box:
    """The part of `span` (s) that is outside each wavelet's edge zone."""
    return Box(kernel, trials, tones, [trials.clear_part(span, tone.edge, what) for tone in tones])


def baseline_box(box: Box, baseline: Span | None) -> Box:
    """The same band over `baseline` (s).

    By default that is the time before 0 where the wavelets reach neither beyond the trials nor, if
    the trials begin early enough, past the stimulus.
    """
    trials = box.trials
    if baseline:
        return box_over(box.kernel, trials, box.tones, baseline, "baseline")
    if trials.start >= 0:
        raise InputError("The trials hold no time before 0. Give a baseline, or an earlier window.")
    zero, spans = round(-trials.start * trials.sfreq), []
    for tone in box.tones:
        first, last = trials.clear_part((trials.start, 0), tone.edge, "baseline")
        spans.append((first, max(first, min(last, zero - tone.edge))))
    widest = max(tone.edge for tone in box.tones)
    if widest <= zero < 1.5 * widest:
        warn(
            "The baseline's wavelets reach past the stimulus, so changes may come out too small. "
            f"Begin the window at {-2e3 * widest / trials.sfreq:.0f} ms or earlier."
        )
    return Box(box.kernel, trials, box.tones, spans)


def over_baseline(power: Array, quiet: Array) -> Array:
    """`power` (sources, ...) over `quiet` (sources,); 1 at sources that no sensor sees."""
    quiet = quiet.reshape(-1, *[1] * (power.ndim - 1))
    return np.divide(power, quiet, out=np.ones_like(power), where=quiet > 0)


def rayleigh_level(trials: int, p: float) -> float:
    """The phase-locking factor that `trials` random phases pass with the chance `p`; at most 1.

    This inverts p = exp(√(1 + 4N + 4N²(1 - R²)) - 1 - 2N), which unlike exp(-N R²) holds for few
    trials too.
    """
    root = 1 + 2 * trials + math.log(p)
    return min(math.sqrt((1 + 2 * trials) ** 2 - max(root, 0) ** 2) / (2 * trials), 1.0)


def _interpolation(samples: Array, deviation: float) -> tuple[Array, Array | None]:
    """The samples to compute at, and the matrix (knots, samples) from those if they are fewer."""
    step = max(int(_KNOT_SPACING * deviation), 1)
    beyond = _KNOTS_BEYOND * step
    knots = np.arange(samples[0] - beyond, samples[-1] + beyond + step, step)
    if not _DEGREE < len(knots) < len(samples):
        return samples, None
    spline = scipy.interpolate.make_interp_spline(knots, np.eye(len(knots)), _DEGREE)
    onto = spline(samples).T
    # Tails too small for single precision would slow the products down a hundredfold.
    return knots, np.ascontiguousarray(np.where(abs(onto) > 1e-9, onto, 0), np.float32)
