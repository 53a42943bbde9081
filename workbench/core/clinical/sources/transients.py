"""One run through a beamformer: each place's moments, and the sharp events among its samples."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from workbench.core.cleaning.artefacts.blinks import detect_blinks
from workbench.core.cleaning.artefacts.heartbeats import detect_heartbeats
from workbench.core.clinical.sources.traces import band_gain, damped_covariance
from workbench.core.clinical.spikes.detection.pieces import Piece, Pieces
from workbench.core.data import Array, Covariance, Forward, Recording, Sensors
from workbench.core.data.geometry import unit
from workbench.core.data.modalities import is_eeg
from workbench.core.errors import InputError
from workbench.core.feedback import aside, collecting_warnings, progress, stage, tracked
from workbench.core.imaging.beamformer import VectorFilters, vector_filters
from workbench.core.imaging.problem import ImagingProblem, imaging_problem
from workbench.core.noise.subspaces import sss_operator
from workbench.core.running.parallel import in_order

_MOST_LEARNT, _LEAST_SECONDS = 12, 10.0
_FEWEST_CHANNELS = 16
_AROUND_BEAT, _AROUND_BLINK, _AROUND_EVENT = 0.045, 0.1, 0.1
_LOADING = 0.02
LEAST_SIZE = 6.0
"""The standard deviations from which a transient counts as a spike."""
_JUDGED = 22.0
"""A place's power, in units of its variance, from which a moment is judged."""
_FLANKS, _MOST_IN_FLANKS = (0.04, 0.14), 0.05
_LEAST_EXPLAINED = 0.4
_SOURCES_AT_ONCE, _EVENTS_AT_ONCE = 256, 100
_PLACES_FOR_EVENTS, _EVENT_POINTS = 800, 15


class Transient(NamedTuple):
    """A sharp, dipolar event at `time` (s), with the best `node` and its peak's sphered `field`.

    `squares` and `fourths` sum those powers of its waveform, which is 1 at the peak.
    """

    time: float
    node: int
    field: Array
    squares: float
    fourths: float


@dataclass(frozen=True)
class RunScan:
    """`squares` and `fourths` (sources,) sum the power and its square over the `count` samples
    that lie between the `transients`.

    `rows` are the channels that `whitener` (rank, len(rows)) takes to the `filters`. The
    projections were applied without the channels `bads`. `least_variance` is what the filters
    give for samples that they have not learnt, as the transients are.
    """

    bads: tuple[str, ...]
    rows: Array
    whitener: Array
    filters: VectorFilters
    squares: Array
    fourths: Array
    count: int
    independent: float
    least_variance: float
    transients: list[Transient]

    @property
    def axes(self) -> int:
        return self.filters.weights.shape[1]

    @cached_property
    def variances(self) -> Array:
        """The outputs' variance (sources,) between the transients. It is near 1."""
        measured = self.squares / self.count / self.axes
        return np.where(measured > 0, measured.clip(self.least_variance), np.inf)

    @cached_property
    def fields(self) -> Array:
        """The transients' fields (n, m)."""
        shape = -1, self.filters.weights.shape[2]
        return np.array([each.field for each in self.transients], np.float32).reshape(shape)

    def sums(self, chosen: Array) -> Array:
        """Return the sums (2, sources) of the power and of its square, in units of the
        `variances`, with the transients in the mask `chosen`."""
        weights, numbers = self.filters.weights, np.flatnonzero(chosen)
        sums = np.array([self.squares, self.fourths])
        for part in np.array_split(numbers, len(numbers) // _EVENTS_AT_ONCE + 1):
            outputs = weights.reshape(-1, weights.shape[2]) @ self.fields[part].T
            power = (outputs.reshape(*weights.shape[:2], -1).astype(float) ** 2).sum(axis=1)
            sums[0] += power @ [self.transients[at].squares for at in part]
            sums[1] += power**2 @ [self.transients[at].fourths for at in part]
        return sums / [self.variances, self.variances**2]

    def outputs(self, node: int) -> Array:
        """Return the transients' outputs (n, axes) at a place."""
        return self.fields @ self.filters.weights[node].T

    def sizes(self, node: int | None = None) -> Array:
        """Return the transients' sizes (n,) in standard deviations, at a place or at their best."""
        nodes = np.array([each.node if node is None else node for each in self.transients], int)
        outputs = np.einsum("nkm,nm->nk", self.filters.weights[nodes], self.fields)
        return np.linalg.norm(outputs, axis=1) / np.sqrt(self.variances[nodes])


def scan_run(
    recording: Recording, rows: Array, forward: Forward, band: tuple[float, float]
) -> RunScan:
    """Pass the channels `rows` through the filters of `forward`'s sources, piece by piece."""
    with stage(0, 0.15):
        reader = _BandReader(recording, rows, band)
    with stage(0.15, 0.3):
        learnt = reader.learnt()
        problem = _problem(recording.sensors, rows, forward, learnt)
        used = np.isin(rows, problem.rows)
        covariance = _between_events(problem, problem.whitener.astype(np.float32) @ learnt[used])
        independent = 2 * (band[1] - band[0]) / reader.rate
        filters = vector_filters(problem, covariance, learnt.shape[1] * independent, _LOADING)
    # Filters are quieter on what they have learnt (Reed, Mallett and Brennan 1974).
    share = min(len(filters.sphering) / (learnt.shape[1] * independent), 0.5)
    del learnt
    judge = _Judge(recording.sensors, problem, filters, covariance, reader.rate)
    mixing = (filters.sphering @ problem.whitener).astype(np.float32)

    def scanned(number: int) -> tuple[Array, int, list[Transient]]:
        piece, samples, usable = reader.read(number)
        return judge.moments(mixing @ samples[used], usable, piece)

    sums, count, transients = np.zeros((2, len(filters.weights))), 0, list[Transient]()
    for done, (own, samples, found) in enumerate(in_order(scanned, range(len(reader.pieces)), 2)):
        progress(0.3 + 0.7 * done / len(reader.pieces))
        sums, count, transients = sums + own, count + samples, transients + found
    return RunScan(
        recording.sensors.bads,
        problem.rows,
        problem.whitener,
        filters,
        sums[0],
        sums[1],
        max(count, 1),
        count * independent,
        (1 - share) ** -2,
        transients,
    )


class _BandReader:
    """The band of a recording, and which samples are clear of heartbeats, blinks and bad spans."""

    def __init__(self, recording: Recording, rows: Array, band: tuple[float, float]) -> None:
        self.pieces, self._band = Pieces(recording, [rows]), band
        self.rate = self.pieces.read(0)[0].rate
        self._artefacts: list[tuple[Array, float]] = []
        for detect, reach in [(detect_heartbeats, _AROUND_BEAT), (detect_blinks, _AROUND_BLINK)]:
            part = len(self._artefacts) / 2
            with suppress(InputError), collecting_warnings(), stage(part, part + 0.5):
                self._artefacts.append((detect(recording).samples / recording.sfreq, reach))

    def read(self, number: int) -> tuple[Piece, Array, Array]:
        [piece] = self.pieces.read(number)
        gain = band_gain(piece.hertz, self._band)
        samples = piece.samples(piece.spectrum * gain.astype(np.float32))
        times, usable = piece.start + np.arange(samples.shape[1]) / piece.rate, piece.own.copy()
        for peaks, reach in self._artefacts:
            usable &= np.searchsorted(peaks, times - reach) == np.searchsorted(peaks, times + reach)
        return piece, samples, usable

    def learnt(self) -> Array:
        """Usable samples (rows, n) of up to two minutes, from all over the recording."""
        count, parts = len(self.pieces), list[Array]()
        spaced = np.linspace(0, count - 1, _MOST_LEARNT).round().astype(int).tolist()
        for number in tracked(list(dict.fromkeys([*spaced, *range(count)]))):
            _, samples, usable = self.read(number)
            parts += [samples[:, usable]] * bool(usable.any())
            if len(parts) == _MOST_LEARNT:
                break
        if (seconds := sum(each.shape[1] for each in parts) / self.rate) < _LEAST_SECONDS:
            raise InputError(
                f"The recording has {seconds:.1f} s clear of bad spans, heartbeats and blinks, and "
                f"a beamformer needs {_LEAST_SECONDS:g} s. Use a longer one."
            )
        return np.hstack(parts)


def _problem(sensors: Sensors, rows: Array, forward: Forward, samples: Array) -> ImagingProblem:
    """Each type of channel is scaled by its usual size. A noisy channel is turned down."""
    spread = np.quantile(np.abs(samples[:, ::4]), 0.68, axis=1).astype(float)
    is_live = (spread > 1e-19) | is_eeg(sensors, rows) & spread[is_eeg(sensors, rows)].any()
    rows, spread = rows[is_live], spread[is_live]
    if len(rows) < _FEWEST_CHANNELS:
        raise InputError(
            f"Only {len(rows)} good channels with a signal are selected, and a beamformer needs "
            f"{_FEWEST_CHANNELS}. Select more."
        )
    kinds = np.array(sensors.kinds)[rows]
    for kind in set(kinds):
        usual = np.median(spread[kinds == kind])
        spread[kinds == kind] = usual if kind == "eeg" else spread[kinds == kind].clip(usual)
    noise = Covariance(sensors.names_of(rows), spread**2, None, samples.shape[1])
    return imaging_problem(sensors, rows, forward, noise)


def _between_events(problem: ImagingProblem, white: Array) -> Array:
    """The covariance of `white` (rank, n) without the moments that stand out at any place.

    No head model is exact, so filters that had learnt the spikes would cancel them.
    """
    stride = len(problem.forward.sources) // _PLACES_FOR_EVENTS + 1
    few = problem.forward.at_points(slice(None, None, stride))
    covariance = damped_covariance(white)
    for loading in (1.0, _LOADING):
        with aside(), collecting_warnings():
            filters = vector_filters(replace(problem, forward=few), covariance, np.inf, loading)
        highest = np.zeros(white.shape[1], np.float32)
        for weights in np.array_split(filters.weights @ filters.sphering.astype(np.float32), 10):
            outputs = (weights.reshape(-1, len(white)) @ white).reshape(*weights.shape[:2], -1)
            power = np.einsum("nkt,nkt->nt", outputs, outputs)
            usual = np.median(power[:, ::5], axis=1, keepdims=True) / (problem.axes - 0.62)
            np.maximum(highest, (power / usual.clip(1e-9)).max(axis=0), out=highest)
        nearby = scipy.ndimage.maximum_filter1d(highest, _EVENT_POINTS)
        covariance = damped_covariance(white[:, nearby <= max(_JUDGED + 3, np.median(nearby))])
    return covariance


class _Judge:
    """Tells a spike from what else stands out: a jump, a muscle, or a burst of a rhythm."""

    def __init__(
        self,
        sensors: Sensors,
        problem: ImagingProblem,
        filters: VectorFilters,
        covariance: Array,
        rate: float,
    ) -> None:
        self._weights, self._rate = filters.weights, rate
        variances = np.vecdot(filters.sphering @ covariance, filters.sphering)
        self._usual_total = variances.sum() + 3 * np.sqrt(2 * (variances**2).sum())
        mixing, magnetic = filters.sphering @ problem.whitener, ~is_eeg(sensors, problem.rows)
        if magnetic.any() and (sss := sss_operator(sensors, problem.rows[magnetic])) is not None:
            mixing[:, magnetic] = mixing[:, magnetic] @ sss
        self._faults = unit(mixing.T)
        # The filters need fewer dimensions than the data have.
        flat = filters.weights.reshape(-1, len(mixing))
        values, vectors = np.linalg.eigh((flat.T @ flat).astype(float))
        self._basis = vectors[:, np.cumsum(values) > 1e-3 * values.sum()].astype(np.float32)
        self._short = filters.weights @ self._basis

    def _powers(self, short: Array, nodes: slice) -> Array:
        weights = self._short[nodes]
        outputs = (weights.reshape(-1, len(short)) @ short).reshape(*weights.shape[:2], -1)
        return np.einsum("nkt,nkt->nt", outputs, outputs)

    def moments(
        self, data: Array, usable: Array, piece: Piece
    ) -> tuple[Array, int, list[Transient]]:
        """Return the sums (2, sources) of the sound samples of `data`, their count, and spikes."""
        if not usable.any():
            return np.zeros((2, len(self._short))), 0, []
        short = self._basis.T @ data
        highest = np.zeros(data.shape[1], np.float32)
        of_usable = highest[usable]
        sums = self._sums(short[:, usable], of_usable)
        highest[usable] = of_usable
        reach, found = round(_AROUND_EVENT * self._rate), []
        is_plain = highest <= _JUDGED
        is_summit = highest == scipy.ndimage.maximum_filter1d(highest, 2 * reach + 1)
        for at in np.flatnonzero(is_summit & ~is_plain).tolist():
            node = int(self._powers(short[:, [at]], slice(None)).argmax())
            if not self._is_a_spike(data, at, node):
                continue
            if highest[at] < LEAST_SIZE**2:  # The background has such peaks too.
                is_plain[at - reach : at + reach + 1] = True
            else:
                found.append(self._transient(data, at, node, piece.start + at / piece.rate))
        calm = usable & scipy.ndimage.minimum_filter1d(is_plain, reach + 1)
        # Taking large events from the sums would leave their rounding errors.
        if highest.max() < 100:
            return sums - self._sums(short[:, usable & ~calm]), int(calm.sum()), found
        return self._sums(short[:, calm]), int(calm.sum()), found

    def _transient(self, data: Array, at: int, node: int, time: float) -> Transient:
        """Its field is that which goes with its whole waveform, which has less noise."""
        weights, reach = self._weights[node], round(_FLANKS[0] * self._rate)
        samples, peak = data[:, at - reach : at + reach + 1], weights @ data[:, at]
        wave = peak @ weights @ samples / (peak @ peak)
        return Transient(time, node, samples @ wave / (wave @ wave), wave @ wave, (wave**4).sum())

    def _sums(self, short: Array, highest: Array | None = None) -> Array:
        sums = np.zeros((2, len(self._short)))
        for first in range(0, sums.shape[1] * bool(short.size), _SOURCES_AT_ONCE):
            power = self._powers(short, nodes := slice(first, first + _SOURCES_AT_ONCE))
            sums[:, nodes] = power.sum(axis=1), np.vecdot(power, power)
            if highest is not None:
                np.maximum(highest, power.max(axis=0), out=highest)
        return sums

    def _is_a_spike(self, data: Array, at: int, node: int) -> bool:
        field, weights = data[:, at].astype(float), self._weights[node]
        explained = ((np.linalg.qr(weights.T)[0].T @ field) ** 2).sum()
        if explained < _LEAST_EXPLAINED * (field @ field - self._usual_total):
            return False
        if explained < np.abs(self._faults @ field).max() ** 2:
            return False
        near, far = (round(each * self._rate) for each in _FLANKS)
        power = ((weights @ data[:, at - far : at + far + 1]) ** 2).sum(axis=0)
        flanks = np.r_[power[: far - near], power[near - far :]].mean()
        # A rhythm goes on beside its peak, and a flank of a larger event is no peak at all.
        is_highest = power[far] >= 0.99 * power.max()
        return bool(is_highest and flanks < 1.5 * len(weights) + _MOST_IN_FLANKS * power[far])
