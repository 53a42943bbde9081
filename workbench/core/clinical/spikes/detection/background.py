"""Learning a recording's background, heartbeats and blinks from pieces all over it."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from workbench.core.cleaning.artefacts.blinks import detect_blinks
from workbench.core.cleaning.artefacts.heartbeats import detect_heartbeats
from workbench.core.clinical.spikes.detection.candidates import (
    Candidate,
    Search,
    one_for_each_event,
)
from workbench.core.clinical.spikes.detection.pieces import Piece, Pieces
from workbench.core.clinical.spikes.detection.pulse import steady_beats
from workbench.core.clinical.spikes.detection.scan import (
    SCALES,
    Lattice,
    Scale,
    Scanner,
    lattice_of,
)
from workbench.core.data import Array, ArraySource, Covariance, Recording, Sensors
from workbench.core.data.layout import placed
from workbench.core.errors import InputError
from workbench.core.feedback import progress, stage, tracked, warn
from workbench.core.noise.whitening import numerical_rank, whitener

_MOST_PIECES = 12
_LEAST_SECONDS, _ENOUGH_SECONDS = 3.0, 20.0
_LEAST_RATE = 60.0
_FEWEST_CHANNELS = 12
_SAMPLES_A_DIMENSION = 8
_LEAST_LOADING = 1e-3  # Of the channels' variance: no head model is more exact than this.
_EVENT, _LEAST_BEAT = 5.5, 4.5
_FOLDS = 4
_LEAST_OF_LOADING = 0.5
_LOCKED_SPAN = (-0.25, 0.4)
_FEWEST_LOCKED, _MOST_LOCKED_PATTERNS = 3, 4


@dataclass(frozen=True)
class Background:
    """The `scanners` of the channels `rows`, one a scale, and their `lattice`."""

    rows: Array
    scanners: list[Scanner]
    lattice: Lattice


def learn_background(recording: Recording, rows: Array) -> Background:
    """From up to two minutes of the MEG channels `rows`. Flat ones are left out."""
    sensors = recording.sensors
    if recording.sfreq < _LEAST_RATE:
        raise InputError(
            f"A sampling rate of {recording.sfreq:g} Hz is too low to show spikes. "
            f"Use a recording of at least {_LEAST_RATE:g} Hz."
        )
    rows = np.intersect1d(rows, placed(sensors))
    _check_channels(rows)
    read = np.r_[rows, sensors.of_kind("ecg", "eog")]
    with stage(0.0, 0.15):
        pieces = _sample(Pieces(recording, read))
    fast = np.hstack([each.sharpened(*SCALES[0])[: len(rows), each.own] for each in pieces])
    spread = np.quantile(np.abs(fast[:, ::4]), 0.68, axis=1).astype(float)
    live = np.flatnonzero(spread > 1e-19)  # Far below any sensor's noise, in T and in T/m.
    rows, spread = rows[live], spread[live]
    _check_channels(rows)
    with stage(0.15, 0.5):
        beats, blinks = _artefacts(sensors, read, pieces)
    pieces = [replace(each, spectrum=each.spectrum[live]) for each in pieces]
    kinds = np.array(sensors.kinds)[rows]
    for kind in set(kinds):  # A noisy channel is turned down, a quiet one is not turned up.
        spread[kinds == kind] = spread[kinds == kind].clip(np.median(spread[kinds == kind]))
    level = whitener(sensors, rows, Covariance(sensors.names_of(rows), spread**2, None)).matrix
    lattice = lattice_of(sensors, rows)

    def learnt(artefacts: list[Array]) -> Background:
        learners = (_Learner(scale, pieces, level, lattice.fields) for scale in tracked(SCALES))
        return Background(rows, [each.scanner(artefacts) for each in learners], lattice)

    with stage(0.5, 0.8):
        background = learnt([beats, blinks])
    if not len(beats):
        with stage(0.8, 0.9):
            beats = _hidden_beats(background, pieces)
        if len(beats):
            with stage(0.9, 1.0):
                return learnt([beats, blinks])
    return background


def _hidden_beats(background: Background, pieces: list[Piece]) -> Array:
    """The candidates that are heartbeats, as points of the `pieces` laid end to end."""
    found: list[Candidate] = []
    for number, piece in enumerate(tracked(pieces)):
        laid = replace(piece, start=number * piece.seconds)
        for scanner in background.scanners[:2]:
            found += Search(laid, scanner, background.lattice).candidates(_LEAST_BEAT)
    white, seconds = background.scanners[0].white, _seconds_in(pieces)
    times = steady_beats(one_for_each_event(found), white, background.lattice.nodes, seconds)
    if len(times):
        warn(
            f"A deep source that fires throughout, {60 / np.median(np.diff(times)):.0f} times a "
            "minute, was taken for the heart and left out. Check that it is no periodic discharge."
        )
    return np.round(times * pieces[0].rate).astype(int)


def _seconds_in(pieces: list[Piece]) -> float:
    return float(sum(each.own.sum() / each.rate for each in pieces))


def _check_channels(rows: Array) -> None:
    if len(rows) < _FEWEST_CHANNELS:
        raise InputError(
            f"Only {len(rows)} good MEG channels with a signal are selected, and telling a dipole "
            f"from an artefact needs {_FEWEST_CHANNELS}. Select more, or mark the spikes by hand."
        )


def _sample(pieces: Pieces) -> list[Piece]:
    """Pieces from all over the recording, and others in place of those that are all bad."""
    spaced = np.linspace(0, len(pieces) - 1, _MOST_PIECES).round().astype(int).tolist()
    chosen: dict[int, Piece] = {}
    for number in dict.fromkeys([*spaced, *range(len(pieces))]):
        progress(len(chosen) / _MOST_PIECES)
        if (piece := pieces.read(number)).own.any():
            chosen[number] = piece
        if len(chosen) == _MOST_PIECES:
            break
    seconds = _seconds_in(list(chosen.values()))
    if seconds < _LEAST_SECONDS:
        raise InputError(
            f"The recording has {seconds:.1f} s outside bad spans, and learning its background "
            f"needs {_LEAST_SECONDS:g} s. Use a longer one, or mark the spikes by hand."
        )
    if seconds < _ENOUGH_SECONDS:
        warn(f"The background was learnt from only {seconds:.0f} s, so weak spikes may be missed.")
    return [chosen[number] for number in sorted(chosen)]


def _artefacts(sensors: Sensors, rows: Array, pieces: list[Piece]) -> list[Array]:
    """The heartbeats and the blinks, as points of the `pieces` laid end to end."""
    own = np.concatenate([each.own for each in pieces])
    samples = np.zeros((len(sensors), len(own)), np.float32)
    samples[rows] = np.hstack([each.samples(each.spectrum) for each in pieces])
    samples[:, ~own] = np.nan
    unread = sensors.names_of(np.setdiff1d(placed(sensors), rows))
    excerpt = Recording(sensors.with_bads(unread), pieces[0].rate, len(own), ArraySource(samples))
    with stage(0.0, 0.5):
        beats = detect_heartbeats(excerpt).samples
    with stage(0.5, 1.0):
        return [beats, detect_blinks(excerpt).samples]


class _Learner:
    """`level` (m, channels) puts the channels on one footing, and holds SSS and projections."""

    def __init__(self, scale: Scale, pieces: list[Piece], level: Array, fields: Array) -> None:
        self._scale, self._level, self._rate = scale, level, pieces[0].rate / scale.step
        single = level.astype(np.float32)
        self._data = np.hstack([single @ each.sharpened(*scale) for each in pieces])
        self._own = np.concatenate([each.own[:: scale.step] for each in pieces])
        self._fields = fields.reshape(-1, fields.shape[2]) @ level.T

    def scanner(self, artefacts: list[Array]) -> Scanner:
        """Spikes that stayed in the covariance would be whitened away. So a coarse scan leaves
        out whatever stands out at all, and a finer one then only the clear events."""
        power = np.einsum("ct,ct->t", self._data, self._data)
        quiet = self._without(power, 10 * np.median(power[self._own]))
        sizes = self._sizes(*self._fit(quiet, [], most=12))
        quiet &= self._without(sizes, np.quantile(sizes[self._own], 0.97))
        # Filters are quieter on the samples that they were made from than on any others.
        held = np.arange(len(quiet)) // round(self._rate / 2) % _FOLDS == 0
        scanner, white = self._fit(quiet & ~held, artefacts)
        unseen = white @ self._data[:, quiet & held]
        excess = max(scanner.variance(unseen) - 1, 0.0) if unseen.size else 0.0
        sizes = self._sizes(scanner, white) / np.sqrt(1 + excess)
        scanner = self._fit(final := self._without(sizes, _EVENT), artefacts)[0]
        excess *= (quiet & ~held).sum() / final.sum()
        return replace(scanner, filters=scanner.filters / np.float32(np.sqrt(1 + excess)))

    def _sizes(self, scanner: Scanner, white: Array) -> Array:
        return scanner.scan(white.astype(np.float32) @ self._data)[0]

    def _without(self, sizes: Array, limit: float) -> Array:
        """The points that are not near `sizes` above `limit`; at least the quietest third."""
        reach = round(3 * self._scale.width * self._rate)
        nearby = scipy.ndimage.maximum_filter1d(sizes, 2 * reach + 1)
        return self._own & (nearby <= max(limit, np.quantile(nearby[self._own], 1 / 3)))

    def _fit(self, quiet: Array, artefacts: list[Array], most: int = 400) -> tuple[Scanner, Array]:
        """Only as many components are whitened as the samples can support, and at `most`."""
        data = self._data[:, quiet].astype(float)
        covariance = data @ data.T / data.shape[1]
        values, vectors = (each[..., ::-1] for each in np.linalg.eigh(covariance))
        independent = data.shape[1] / self._rate / (2 * self._scale.width)
        count = min(int(independent / _SAMPLES_A_DIMENSION), numerical_rank(values) // 2, most)
        loading = max(values[count], _LEAST_LOADING * np.median(np.diag(covariance)))
        white = (vectors / np.sqrt(values.clip(0) + loading)).T
        for points in artefacts:
            patterns = self._locked(points, white, covariance)
            white -= patterns @ (patterns.T @ white)
        fields = (self._fields @ white.T).reshape(-1, 2, len(white))
        # Directions that the background lacks, as after a projection, would draw every peak.
        floored = (vectors * values.clip(_LEAST_OF_LOADING * loading)) @ vectors.T
        scanner = Scanner.of(self._scale, white @ self._level, fields, white @ floored @ white.T)
        return scanner, white

    def _locked(self, points: Array, white: Array, covariance: Array) -> Array:
        """The orthonormal whitened patterns (m, k) that recur around `points`."""
        if len(points) < _FEWEST_LOCKED:
            return np.zeros((len(white), 0))
        lags = np.arange(*(round(each * self._rate) for each in _LOCKED_SPAN))
        at = (points[:, None] // self._scale.step + lags).clip(0, self._data.shape[1] - 1)
        trials = white.astype(np.float32) @ self._data[:, at.ravel()]
        trials = trials.reshape(len(white), *at.shape)
        # The trials most unlike the rest are left out, since they may hold a spike.
        unlike = ((trials - trials.mean(axis=1, keepdims=True)) ** 2).sum(axis=0).max(axis=1)
        usual = trials[:, unlike <= np.median(unlike)]
        patterns, sizes, courses = np.linalg.svd(usual.mean(axis=1), full_matrices=False)
        noise = np.sqrt(((white @ covariance) * white).sum() / usual.shape[1])
        clear = sizes * np.abs(courses).max(axis=1) > 1.5 * noise
        return patterns[:, clear][:, :_MOST_LOCKED_PATTERNS]
