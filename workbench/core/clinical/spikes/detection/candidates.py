"""Judging the peaks of the scan by their surroundings, their sharpness and their field."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from workbench.core.clinical.spikes.detection.pieces import Piece, hat
from workbench.core.clinical.spikes.detection.scan import Lattice, Scanner
from workbench.core.data import Array
from workbench.core.data.geometry import unit

_WIDTHS = 0.004 * 2 ** (np.arange(20, dtype=np.float32) / 4)
_HALF_HEIGHT = 2.355 / 2**0.5  # A Gaussian's full width, over that of the hat that suits it best.
_BLUNTEST, _BLUNTEST_AT_EYES = 0.105, 0.06
_EYES_AHEAD, _EYES_UP = 0.7, 0.15  # Direction cosines, from the centre of the head.
_FLANK, _USUAL_FLANK = 0.25, 1.3
_LEAST_DIPOLARITY = 0.5
_JUMPING_TOGETHER = 3
_POWER_OF_CHANCE = 10.0  # What the best of some hundred patterns explains of noise.
_ONE_EVENT, _ONE_COMPLEX, _SLOW_WAVE = 0.13, 0.25, 0.4
_SHARPEST_SLOW_WAVE, _SAME_SOURCE = 0.05, 0.6


class Candidate(NamedTuple):
    """A peak at `time` (s), `width` s wide at half height, from the lattice's `node`.

    `amplitude` is in deviations of the background. `field` (channels,) is its dipole's, to a
    factor.
    """

    time: float
    score: float
    amplitude: float
    width: float
    dipolarity: float
    node: int
    field: Array


class Search:
    """One piece as one scanner sees it."""

    def __init__(self, piece: Piece, scanner: Scanner, lattice: Lattice) -> None:
        self._piece, self._scanner, self._lattice = piece, scanner, lattice
        self._white = scanner.white @ piece.sharpened(*scanner.scale)
        self._sizes, self._nodes = scanner.scan(self._white)
        self._power = np.einsum("ct,ct->t", self._white, self._white)

    def peaks(self, least: float) -> Array:
        """The piece's own points at which the scan peaks above `least`."""
        width, step = self._scanner.scale
        reach = round(2.5 * width * self._piece.rate / step)
        highest = scipy.ndimage.maximum_filter1d(self._sizes, 2 * reach + 1)
        return np.flatnonzero((self._sizes >= highest.clip(least)) & self._piece.own[::step])

    def candidates(self, threshold: float) -> Iterator[Candidate]:
        for point in self.peaks(threshold):
            if self.prominence(point) < threshold or self._is_side_lobe(point):
                continue
            if not self._is_jump(point):
                found = self.measured(point)
                _, y, z = unit(self._lattice.nodes[found.node])
                bluntest = _BLUNTEST_AT_EYES if y > _EYES_AHEAD and z < _EYES_UP else _BLUNTEST
                spiky = found.width <= bluntest and found.dipolarity >= _LEAST_DIPOLARITY
                if spiky and found.score >= threshold:
                    yield found

    def _weights(self, point: int) -> Array:
        return self._scanner.weights(self._nodes[point], self._white[:, point])

    def _flanks(self, point: int) -> Array:
        """The points on either side, beyond the filter's own ringing."""
        width, step = self._scanner.scale
        rate = self._piece.rate / step
        lags = np.arange(round(3.5 * width * rate), round((5 * width + _FLANK) * rate))
        return point + np.r_[-lags, lags]

    def prominence(self, point: int) -> float:
        """The amplitude, less if the source is restless around it, as in a burst of rhythm."""
        around = self._weights(point) @ self._white[:, self._flanks(point)]
        unrest = np.sqrt(np.mean(around.reshape(2, -1) ** 2, axis=1))
        return float(self._sizes[point] / max(np.sqrt(unrest.prod()) / _USUAL_FLANK, 1.0))

    def _is_side_lobe(self, point: int) -> bool:
        """Whether the source has a higher peak close by, of which this is a foot or a trough."""
        reach = round(_ONE_EVENT * self._piece.rate / self._scanner.scale.step)
        wave = self._weights(point) @ self._white[:, point - reach : point + reach + 1]
        return bool(np.abs(wave).argmax() != reach)

    def _is_jump(self, point: int) -> bool:
        """Whether faults in a few channels explain the field better than a dipole does."""
        pattern = self._white[:, point]
        faults = self._scanner.channel_power(pattern, _JUMPING_TOGETHER)
        dipole = ((self._scanner.planes[self._nodes[point]] @ pattern) ** 2).sum()
        return bool((faults - _POWER_OF_CHANCE * np.arange(len(faults))).max() > dipole)

    def measured(self, point: int) -> Candidate:
        scanner, node, pattern = self._scanner, int(self._nodes[point]), self._white[:, point]
        explained = scanner.dipolar_power(node, pattern)[1]
        usual = self._power[self._flanks(point)]
        # The background's own power varies, and what chance could add is not held against a peak.
        excess = self._power[point] - np.quantile(usual, 0.75)
        dipolarity = float(explained / max(excess, explained))
        time, width = self._shape(point)
        score = self.prominence(point) * dipolarity**0.25 * min(0.07 / width, 1.0) ** 0.5
        fields = self._lattice.fields[node]
        field = np.linalg.lstsq(scanner.white @ fields.T, pattern)[0] @ fields
        return Candidate(time, score, float(self._sizes[point]), width, dipolarity, node, field)

    def _shape(self, point: int) -> tuple[float, float]:
        """When the source's unsharpened waveform peaks, and its width at half height; both in s."""
        piece, (scale, step) = self._piece, self._scanner.scale
        spectrum = (self._weights(point) @ self._scanner.white) @ piece.spectrum
        reach = round(0.8 * scale * piece.rate)
        near = point * step + np.arange(-reach, reach + 1)
        heights = piece.samples(spectrum * hat(piece.hertz, _WIDTHS[:, None]))[:, near].max(axis=1)
        best = int(np.abs(_WIDTHS - scale).argmin())
        way = 1 if heights[best + 1] > heights[best] else -1
        while 0 <= best + way < len(heights) and heights[best + way] > heights[best]:
            best += way
        blur = np.exp(-((2 * np.pi * piece.hertz * min(_WIDTHS[best], scale) / 3) ** 2) / 2)
        wave = piece.samples(spectrum * blur)
        top = near[wave[near].argmax()]
        before, at, after = wave[top - 1 : top + 2]
        shift = (after - before) / (4 * at - 2 * (before + after)) if at > max(before, after) else 0
        return float(piece.start + (top + shift) / piece.rate), float(_HALF_HEIGHT * _WIDTHS[best])


def _is_slow_wave(later: Candidate, spike: Candidate) -> bool:
    """Whether `later` comes from the same source, and is blunter, or the end of its complex."""
    blunter = later.width > max(1.4 * spike.width, _SHARPEST_SLOW_WAVE)
    share = 1.0 if later.time - spike.time < _ONE_COMPLEX else 1 / 3
    faint = later.amplitude < share * spike.amplitude
    return (blunter or faint) and bool(abs(unit(later.field) @ unit(spike.field)) > _SAME_SOURCE)


def one_for_each_event(found: list[Candidate]) -> list[Candidate]:
    """In order of time, the best of the candidates that are one event at several scales, or a
    spike with its trough and its slow wave."""
    found = sorted(found, key=lambda each: each.time)
    times, scores = np.reshape([(each.time, each.score) for each in found], (-1, 2)).T
    kept = np.ones(len(found), bool)
    for number in np.argsort(-scores, kind="stable"):
        if kept[number]:
            near = slice(*np.searchsorted(times, times[number] + np.array([-1, 1]) * _ONE_EVENT))
            kept[near], kept[number] = False, True
    for number in np.flatnonzero(kept):
        for later in range(number + 1, np.searchsorted(times, times[number] + _SLOW_WAVE)):
            kept[later] &= not _is_slow_wave(found[later], found[number])
    return [each for each, keep in zip(found, kept, strict=True) if keep]
