"""Judging the peaks of the scan by their surroundings, their sharpness and their field."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from workbench.core.clinical.spikes.detection.pieces import Piece
from workbench.core.clinical.spikes.detection.scan import Scanner
from workbench.core.clinical.spikes.detection.sources import TrialSources
from workbench.core.clinical.spikes.detection.waveform import Waveform
from workbench.core.data import Array
from workbench.core.data.geometry import unit
from workbench.core.data.modalities import Modality

ONE_EVENT = 0.13
_BLUNTEST, _BLUNTEST_AT_EYES, _BLUNTEST_UNPLACED = 0.105, 0.06, 0.08
_SHARPEST_IN_EEG = 0.01  # The skull lets nothing sharper through; a muscle lies outside it.
_EYES_AHEAD, _EYES_UP = 0.7, 0.15  # Direction cosines, from the centre of the head.
_FLANK, _USUAL_FLANK = 0.25, 1.3
_LEVEL_REACH = 3.0
_LEAST_DIPOLARITY = 0.5
_JUMPING_TOGETHER, _CHANNELS_A_JUMP = 3, 24
_DOUBT_OF_EEG = 0.85  # A dipole under an electrode is much like its pop, which is far more common.
_POWER_OF_CHANCE = 10.0  # What the best of some hundred patterns explains of noise.


class Candidate(NamedTuple):
    """A peak at `time` (s) in the sensors of one `modality`, `width` s wide at half height.

    `amplitude` is in deviations of the background. Its dipole is at the sources' `node`, with
    `moment` (3,) and `field` (channels,) to a factor. `type` is one of `TYPES`.
    """

    modality: Modality
    time: float
    score: float
    amplitude: float
    width: float
    dipolarity: float
    node: int
    moment: Array
    field: Array
    type: str
    is_step: bool


class Search:
    """One piece as one scanner sees it."""

    def __init__(
        self, piece: Piece, scanner: Scanner, sources: TrialSources, modality: Modality
    ) -> None:
        self._piece, self._scanner = piece, scanner
        self._sources, self._modality = sources, modality
        self._white = scanner.white @ piece.sharpened(*scanner.scale)
        self._sizes, self._nodes = scanner.scan(self._white)
        self._power = np.einsum("ct,ct->t", self._white, self._white)

    def times(self, points: Array) -> Array:
        return self._piece.start + points * self._scanner.scale.step / self._piece.rate

    def peaks(self, least: float) -> Array:
        """The piece's own points at which the scan peaks above `least`."""
        width, step = self._scanner.scale
        reach = round(2.5 * width * self._piece.rate / step)
        highest = scipy.ndimage.maximum_filter1d(self._sizes, 2 * reach + 1)
        return np.flatnonzero((self._sizes >= highest.clip(least)) & self._piece.own[::step])

    def candidates(self, threshold: float) -> Iterator[Candidate]:
        for point in self.peaks(threshold):
            if self._is_side_lobe(point) or self.prominence(point) < threshold:
                continue
            if not self._is_jump(point):
                found = self.measured(point)
                if found.score >= threshold and self._is_spiky(found):
                    yield found

    def _is_spiky(self, found: Candidate) -> bool:
        _, y, z = unit(self._sources.nodes[found.node])
        bluntest = _BLUNTEST if self._sources.are_dipoles else _BLUNTEST_UNPLACED
        bluntest = _BLUNTEST_AT_EYES if y > _EYES_AHEAD and z < _EYES_UP else bluntest
        sharpest = _SHARPEST_IN_EEG if self._modality == "eeg" else 0.0
        is_sharp = sharpest <= found.width <= bluntest and not found.is_step
        return is_sharp and found.dipolarity >= _LEAST_DIPOLARITY

    def _weights(self, point: int) -> Array:
        return self._scanner.weights(self._nodes[point], self._white[:, point])

    def _flanks(self, point: int) -> Array:
        """The points on either side, beyond the filter's own ringing."""
        width, step = self._scanner.scale
        rate = self._piece.rate / step
        lags = np.arange(round(3.5 * width * rate), round((5 * width + _FLANK) * rate))
        return point + np.r_[-lags, lags]

    def prominence(self, point: int, least_unrest: float = 0.0) -> float:
        """The amplitude, less if the source is restless around it, as in a burst of rhythm."""
        wave = self._weights(point) @ self._white
        sides = np.sqrt(np.mean(wave[self._flanks(point)].reshape(2, -1) ** 2, axis=1))
        unrest = max(np.sqrt(sides.prod()), least_unrest) / _USUAL_FLANK
        return float(self._sizes[point] / max(unrest, self._level(wave, point), 1.0))

    def _level(self, wave: Array, point: int) -> float:
        """The deviation of a source's `wave` over some seconds, without other events. It rises
        when the head moves nearer to the sensors, or the patient falls asleep."""
        width, step = self._scanner.scale
        lags = np.abs(np.arange(len(wave)) - point) * step / self._piece.rate
        near = np.abs(wave[self._piece.sound[::step] & (lags > 4 * width) & (lags < _LEVEL_REACH)])
        if not len(near):
            return 1.0
        return float(np.sqrt(np.mean(near[near <= 3 * 1.4826 * np.median(near)] ** 2)))

    def _is_side_lobe(self, point: int) -> bool:
        """Whether the source has a higher peak close by, of which this is a foot or a trough."""
        reach = round(ONE_EVENT * self._piece.rate / self._scanner.scale.step)
        wave = self._weights(point) @ self._white[:, point - reach : point + reach + 1]
        return bool(np.abs(wave).argmax() != reach)

    def _is_jump(self, point: int) -> bool:
        """Whether faults in a few channels explain the field better than a dipole does."""
        pattern, plane = self._white[:, point], self._scanner.planes[self._nodes[point]]
        # A few of a sparse cap's electrodes can make up any field.
        most = min(-(-len(pattern) // _CHANNELS_A_JUMP), _JUMPING_TOGETHER)
        faults = self._scanner.channel_power(pattern, most)
        dipole = ((plane @ pattern) ** 2).sum() - (len(plane) - 2)
        dipole *= _DOUBT_OF_EEG if self._modality == "eeg" else 1.0
        return bool((faults - _POWER_OF_CHANCE * np.arange(len(faults))).max() > dipole)

    def measured(self, point: int) -> Candidate:
        scanner, node, pattern = self._scanner, int(self._nodes[point]), self._white[:, point]
        explained = scanner.dipolar_power(node, pattern)
        usual = self._power[self._flanks(point)]
        # The background's own power varies, and what chance could add is not held against a peak.
        excess = self._power[point] - np.quantile(usual, 0.75)
        dipolarity = float(explained / max(excess, explained))
        spectrum = (self._weights(point) @ scanner.white) @ self._piece.spectrum
        wave = Waveform(self._piece, spectrum, point * scanner.scale.step, scanner.scale.width)
        fields = self._sources.fields[node]
        amounts = np.linalg.lstsq(scanner.white @ fields.T, pattern)[0]
        return Candidate(
            self._modality,
            wave.time,
            self.prominence(point, wave.muscle)
            * dipolarity**0.25
            * min(0.07 / wave.width, 1.0) ** 0.5,
            float(self._sizes[point]),
            wave.width,
            dipolarity,
            node,
            amounts @ self._sources.axes[node],
            amounts @ fields,
            wave.type,
            wave.is_step,
        )
