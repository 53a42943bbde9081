"""Learning a recording's background, heartbeats and blinks from pieces all over it."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from workbench.core.cleaning.artefacts.blinks import detect_blinks
from workbench.core.cleaning.artefacts.heartbeats import detect_heartbeats
from workbench.core.clinical.spikes.detection.candidates import Candidate, Search
from workbench.core.clinical.spikes.detection.events import events_of
from workbench.core.clinical.spikes.detection.pieces import Piece, Pieces
from workbench.core.clinical.spikes.detection.pulse import steady_beats
from workbench.core.clinical.spikes.detection.scan import SCALES, Scale, Scanner
from workbench.core.clinical.spikes.detection.sources import (
    TrialSources,
    like_background,
    under_cap,
    under_helmet,
)
from workbench.core.data import Array, ArraySource, Covariance, Recording, Sensors
from workbench.core.data.cap import Cap
from workbench.core.data.layout import placed
from workbench.core.data.modalities import MODALITY_TITLES, Modality
from workbench.core.errors import InputError
from workbench.core.feedback import progress, stage, tracked, warn
from workbench.core.noise.whitening import numerical_rank, whitener
from workbench.core.running.parallel import in_order

_MOST_PIECES = 12
_LEAST_SECONDS, _ENOUGH_SECONDS = 3.0, 20.0
_LEAST_RATE = 60.0
_FEWEST_CHANNELS, _MOSTLY_PLACED = 12, 0.75
_FLAT = 1e-19  # Far below any sensor's noise, in T, T/m and V.
_SAMPLES_A_DIMENSION = 8
_LEAST_LOADING = 1e-3  # Of the channels' variance: no head model is more exact than this.
_EVENT, _LEAST_BEAT = 5.5, 4.5
_FOLDS = 4
_LEAST_OF_LOADING = 0.5
_LOCKED_SPAN = (-0.25, 0.4)
_FEWEST_LOCKED, _MOST_LOCKED_PATTERNS = 3, 4


@dataclass(frozen=True)
class Background:
    """The `scanners` of the channels `rows` of one `modality`, one a scale, and their `sources`."""

    modality: Modality
    rows: Array
    scanners: list[Scanner]
    sources: TrialSources


def learn_backgrounds(recording: Recording, rows: Array) -> list[Background]:
    """Those of the MEG and of the EEG among the channels `rows`, from up to two minutes.

    Bad and flat channels are left out, and so is a kind of sensor that has too few others.
    """
    sensors = recording.sensors
    if recording.sfreq < _LEAST_RATE:
        raise InputError(
            f"A sampling rate of {recording.sfreq:g} Hz is too low to show spikes. "
            f"Use a recording of at least {_LEAST_RATE:g} Hz."
        )
    asked = _searchable(sensors, rows)
    _check_channels(usable := {kind: own[sensors.good[own]] for kind, own in asked.items()})
    enough = {kind: own for kind, own in usable.items() if len(own) >= _FEWEST_CHANNELS}
    groups = [*enough.values(), sensors.of_kind("ecg", "eog")]
    with stage(0.0, 0.15):
        sampled = _sample(Pieces(recording, groups))
    pieces, spreads = {}, {}
    for (kind, own), whole in zip(enough.items(), sampled, strict=False):
        spread = _spread(whole, kind)
        usable[kind], spreads[kind] = own[live := spread > _FLAT], spread[live]
        if live.sum() >= _FEWEST_CHANNELS:
            pieces[kind] = [replace(each, spectrum=each.spectrum[live]) for each in whole]
    _check_channels(usable)
    for kind in usable.keys() - pieces.keys():
        warn(f"The {MODALITY_TITLES[kind]} was not searched: {_too_few({kind: usable[kind]})}.")
    with stage(0.15, 0.5):
        artefacts = _artefacts(sensors, groups, sampled)
    backgrounds = []
    for done, kind in enumerate(pieces):
        with stage(0.5 + 0.5 * done / len(pieces), 0.5 + 0.5 * (done + 1) / len(pieces)):
            background, artefacts = _learn(
                sensors, kind, usable[kind], spreads[kind], pieces[kind], artefacts
            )
        backgrounds.append(background)
    return backgrounds


def _searchable(sensors: Sensors, rows: Array) -> dict[Modality, Array]:
    """The channels of each kind among `rows`. A few electrodes without a position are left out."""
    electrodes = sensors.without_rebuilt(np.intersect1d(rows, sensors.of_kind("eeg")))
    on_cap = np.intersect1d(electrodes, Cap(sensors).rows)
    is_placed = len(on_cap) >= max(_MOSTLY_PLACED * len(electrodes), _FEWEST_CHANNELS)
    kinds: dict[Modality, Array] = {
        "meg": np.intersect1d(rows, placed(sensors)),
        "eeg": on_cap if is_placed else electrodes,
    }
    if not (kinds := {kind: own for kind, own in kinds.items() if len(own)}):
        bipolar = "Export bipolar derivations against a common reference"
        remedy = bipolar if "bipolar" in sensors.kinds else "Select some"
        raise InputError(
            f"No good MEG channel or EEG electrode is selected. {remedy}, or mark the spikes "
            "by hand."
        )
    return kinds


def _too_few(usable: dict[Modality, Array]) -> str:
    counts = " and ".join(f"{len(own)} good {MODALITY_TITLES[k]}" for k, own in usable.items())
    return (
        f"only {counts} channels with a signal are selected, and telling a dipole from an "
        f"artefact needs {_FEWEST_CHANNELS} of one kind"
    )


def _check_channels(usable: dict[Modality, Array]) -> None:
    if max(map(len, usable.values())) < _FEWEST_CHANNELS:
        reason = _too_few(usable)
        raise InputError(f"O{reason[1:]}. Select more, or mark the spikes by hand.")


def _spread(pieces: list[Piece], modality: Modality) -> Array:
    """Each channel's usual size (channels,). An electrode's is against the others' median."""
    fast = np.hstack([each.sharpened(*SCALES[0])[:, each.own][:, ::4] for each in pieces])
    if fast.shape[1] * 4 < _LEAST_SECONDS * pieces[0].rate / 2:
        return np.zeros(len(fast))
    spread = np.quantile(np.abs(fast), 0.68, axis=1).astype(float)
    if modality == "eeg" and (live := spread > _FLAT).any():
        # One flat electrode is the reference, whose zero is as good a measurement as any.
        live |= np.count_nonzero(~live) == 1
        around = np.abs(fast - np.median(fast[live], axis=0))
        spread = live * np.quantile(around, 0.68, axis=1).astype(float)
    return spread


def _learn(
    sensors: Sensors,
    modality: Modality,
    rows: Array,
    spread: Array,
    pieces: list[Piece],
    artefacts: list[Array],
) -> tuple[Background, list[Array]]:
    """The background, and the heartbeats and blinks: the given ones, or with those it shows."""
    kinds = np.array(sensors.kinds)[rows]
    for kind in set(kinds):  # A noisy channel is turned down, a quiet one is not turned up.
        spread[kinds == kind] = spread[kinds == kind].clip(np.median(spread[kinds == kind]))
    level = whitener(sensors, rows, Covariance(sensors.names_of(rows), spread**2, None)).matrix
    if modality == "meg":
        sources = under_helmet(sensors, rows)
    elif np.isin(rows, Cap(sensors).rows).all():
        sources = under_cap(sensors, rows)
    else:
        usual = [each.sharpened(*SCALES[1])[:, each.own[:: SCALES[1].step]] for each in pieces]
        sources = like_background(level, np.hstack(usual))

    def learnt(locked: list[Array]) -> Background:
        def scanner(scale: Scale) -> Scanner:
            return _Learner(scale, pieces, level, sources.fields).scanner(locked)

        scanners = zip(tracked(SCALES), in_order(scanner, SCALES), strict=True)
        return Background(modality, rows, [each for _, each in scanners], sources)

    with stage(0.0, 0.6):
        background = learnt(artefacts)
    if not len(artefacts[0]):
        with stage(0.6, 0.8):
            artefacts = [_hidden_beats(background, pieces), *artefacts[1:]]
        if len(artefacts[0]):
            with stage(0.8, 1.0):
                background = learnt(artefacts)
    return background, artefacts


def _hidden_beats(background: Background, pieces: list[Piece]) -> Array:
    """The candidates that are heartbeats, as points of the `pieces` laid end to end."""
    laid = [replace(each, start=number * each.seconds) for number, each in enumerate(pieces)]
    found: list[Candidate] = []
    for piece in tracked(laid):
        for scanner in background.scanners[:2]:
            search = Search(piece, scanner, background.sources, background.modality)
            found += search.candidates(_LEAST_BEAT)
    found = [each.best for each in events_of(found, _LEAST_BEAT)]
    times = steady_beats(found, background.scanners[0], background.sources, laid)
    if len(times):
        warn(
            f"A deep source that fires throughout, {60 / np.median(np.diff(times)):.0f} times a "
            "minute, was taken for the heart and left out. Check that it is no periodic discharge."
        )
    return np.round(times * pieces[0].rate).astype(int)


def _seconds_in(pieces: list[Piece]) -> float:
    return float(sum(each.own.sum() / each.rate for each in pieces))


def _sample(pieces: Pieces) -> list[list[Piece]]:
    """Each group's pieces from all over the recording, and others in place of those that are
    all bad. The last group, of ECG and EOG, does not count for that."""
    spaced = np.linspace(0, len(pieces) - 1, _MOST_PIECES).round().astype(int).tolist()
    numbers = list(dict.fromkeys([*spaced, *range(len(pieces))]))
    chosen: dict[int, list[Piece]] = {}
    for number, groups in zip(numbers, in_order(pieces.read, numbers), strict=True):
        progress(len(chosen) / _MOST_PIECES)
        if any(each.own.any() for each in groups[:-1]):
            chosen[number] = groups
        if len(chosen) == _MOST_PIECES:
            break
    sampled = [list(group) for group in zip(*(chosen[k] for k in sorted(chosen)), strict=True)]
    seconds = max(map(_seconds_in, sampled[:-1]), default=0.0)
    if seconds < _LEAST_SECONDS:
        raise InputError(
            f"The recording has {seconds:.1f} s of signal outside bad spans, and learning its "
            f"background needs {_LEAST_SECONDS:g} s. Use a longer one, or mark the spikes by hand."
        )
    if seconds < _ENOUGH_SECONDS:
        warn(f"The background was learnt from only {seconds:.0f} s, so weak spikes may be missed.")
    return sampled


def _artefacts(sensors: Sensors, groups: list[Array], sampled: list[list[Piece]]) -> list[Array]:
    """The heartbeats and the blinks, as points of the `sampled` pieces laid end to end."""
    owns = [np.concatenate([each.own for each in pieces]) for pieces in sampled]
    samples = np.zeros((len(sensors), len(owns[0])), np.float32)
    for rows, pieces in zip(groups, sampled, strict=True):
        samples[rows] = np.hstack([each.samples(each.spectrum) for each in pieces])
    samples[:, ~max(owns[:-1], key=np.count_nonzero)] = np.nan
    every = np.r_[placed(sensors), sensors.of_kind("eeg")]
    unread = sensors.names_of(np.setdiff1d(every, np.concatenate(groups)))
    rate, count = sampled[0][0].rate, samples.shape[1]
    excerpt = Recording(sensors.with_bads(unread), rate, count, ArraySource(samples))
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
        self._shape = fields.shape[:2]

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
        fields = (self._fields @ white.T).reshape(*self._shape, len(white))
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
