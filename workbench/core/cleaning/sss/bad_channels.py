"""Bad MEG channels, as those whose signal no magnetic field explains.

Whatever comes from the brain or the room fits the expansions. A sensor's own fault does not, and
stays in the residual of that channel.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from workbench.core.data import Array, Recording, Transform
from workbench.core.errors import InputError
from workbench.core.feedback import progress, stage
from workbench.core.filters.fir import Filter
from workbench.core.multipoles.operator import Expansion, SensorArray, separation
from workbench.core.running.parallel import in_order

USUAL_LIMIT = 7.0
_WINDOW, _SHORTEST_WINDOW, _MOST_WINDOWS = 5.0, 0.5, 60
_ENOUGH_WINDOWS = 5
_MOST_ODD, _ODD = 30, 2.0
_MOST_HIDDEN = 0.05
# One window is enough for a residual this many times that of any sound channel, or a silence
# for this share of it.
_GROSS, _LONG_SILENCE = 5.0, 0.1
# A suspect sees a field if so many neighbours explain this share of its residual. So does a
# channel of the wrong gain or sign, which only its size gives away.
_NEIGHBOURS, _SHARED, _GROSS_FIELD = 12, 0.85, 30.0
# The second search leaves out up to so many waveforms, each with this many times the others' mean
# power. They come from the channels that have less than this share of their residual in them.
# What it finds must be this clear.
_WAVEFORMS, _DOMINANT, _ONE_CHANNEL, _CLEAR = 20, 20.0, 0.9, 3.0
# Changes over this time (s) pass the mains, and hold little of slow interference.
_LAG, _SPREAD = 0.004, 400
# Mains and head-position coils lie above this.
_LOWPASS = 40.0
# A deviation (T/m, on weighted channels) far below any sensor's noise, and how long it must last.
_FLAT, _FLAT_SECONDS, _FLAT_SAMPLES = 1e-15, 0.03, 20
# Data without any noise leave a residual of rounding errors, which say nothing.
_ROUNDING = 1e-9


class NothingToJudgeError(InputError):
    """The recording has no window of usable samples."""


@dataclass(frozen=True)
class BadChannel:
    """The channel `row` was "flat" or "noisy" in `windows` of the `judged` windows.

    `score` is a noisy channel's greatest standard score.
    """

    row: int
    fault: str
    windows: int
    judged: int
    score: float = 0.0

    @property
    def reason(self) -> str:
        when = f"in {self.windows} of {self.judged} windows"
        if self.fault == "flat":
            return f"no signal {when}"
        return f"residual up to {self.score:.1f} standard deviations above the others, {when}"


class _Verdict(NamedTuple):
    """The places of the channels that fail in one window; the noisy ones with their scores."""

    flat: list[int]
    noisy: dict[int, float]
    gross: list[int]


@dataclass(frozen=True)
class _Held:
    """The `samples` of the `rows` from `first` on, so that a filter need not read them again."""

    samples: Array
    first: int
    rows: Array

    def read(self, start: int, stop: int, channels: Array) -> Array:
        wanted = self.samples[:, start - self.first : stop - self.first]
        return wanted[np.searchsorted(self.rows, channels)]


def find_bad_channels(
    recording: Recording,
    array: SensorArray,
    expansion: Expansion,
    pose: Transform | None,
    limit: float = USUAL_LIMIT,
    thorough: bool = True,
) -> list[BadChannel]:
    """The unmarked channels that fail in five windows, or in half of them if that is fewer.

    If `thorough`, also those with a gross fault in a single window, at any frequency; and not
    those that only see a source close by.
    The recording's own filters and projections are not applied.
    """
    sensors = recording.sensors
    highest = min(sensors.band[1] if sensors.band else np.inf, recording.sfreq / 2)
    filters = (Filter(lowpass=_LOWPASS),) if highest > 1.25 * _LOWPASS else ()
    stored = replace(recording, sensors=replace(sensors, projections=()), filters=())
    smooth, stride = replace(stored, filters=filters), max(int(recording.sfreq / _LOWPASS / 8), 1)
    fields, unmarked = array.fields(expansion, pose), sensors.good[array.rows]

    @lru_cache(maxsize=16)
    def residual_of(good: tuple[bool, ...]) -> Array:
        fit = separation(array, expansion, pose, np.array(good), fields=fields)
        return fit.residual(np.eye(sum(good)))

    def judge(window: tuple[int, int]) -> _Verdict | None:
        start, stop = window
        first, last = max(start - smooth.margin, 0), min(stop + smooth.margin, stored.n_samples)
        held = _Held(stored.read(first, last, array.rows), first, array.rows)
        unfiltered = held.samples[:, start - first : stop - first]
        still = _stillness(unfiltered, array, recording.sfreq)
        # When most channels stop at once, it is the acquisition that stopped.
        paused = still[unmarked].sum(axis=0) > unmarked.sum() / 2
        dead = still[:, ~paused].any(axis=1) & unmarked
        data = replace(smooth, source=held).read(start, stop, array.rows)[:, ::stride]
        data = data.compress(np.isfinite(data[alive := unmarked & ~dead]).all(axis=0), axis=1)
        if paused.mean() > 0.5 or data.shape[1] < _FLAT_SAMPLES:
            return None
        silent = np.flatnonzero(dead).tolist()
        if not thorough:
            return _Verdict(silent, _outliers(data, alive, array, residual_of, limit), [])
        lost = still[:, ~paused].mean(axis=1) > _LONG_SILENCE
        saved = np.isfinite(unfiltered[unmarked]).sum(axis=0) > unmarked.sum() / 2
        lost |= (saved & ~np.isfinite(unfiltered)).any(axis=1)
        outliers, loud = _own_faults(data, alive, array, residual_of, limit)
        fast = _fast_faults(unfiltered, recording.sfreq, alive, array, residual_of, limit)
        return _Verdict(
            silent, fast | outliers, [*np.flatnonzero(lost & dead).tolist(), *loud, *fast]
        )

    flat: Counter[int] = Counter()
    noisy: dict[int, list[float]] = {}
    gross: set[int] = set()
    judged = 0
    every = _windows(recording)
    chosen = {round(at) for at in np.linspace(0, len(every) - 1, min(len(every), _MOST_WINDOWS))}
    screens = thorough and len(chosen) < len(every)
    if screens:
        with stage(0, 0.5):
            chosen |= _odd_windows(stored, every, array.rows[unmarked])
    for done, verdict in enumerate(in_order(judge, [every[each] for each in sorted(chosen)])):
        progress((screens + done / len(chosen)) / (1 + screens))
        if verdict:
            judged += 1
            flat.update(verdict.flat)
            gross.update(verdict.gross)
            for place, score in verdict.noisy.items():
                noisy.setdefault(place, []).append(score)
    if not judged:
        raise NothingToJudgeError(
            f"The recording has no {_SHORTEST_WINDOW:g} s of MEG signal outside its bad spans and "
            "skips, so its channels cannot be judged. Mark the bad ones by eye."
        )
    enough, found = min(_ENOUGH_WINDOWS, (judged + 1) // 2), []
    for place, row in enumerate(array.rows.tolist()):
        scores = noisy.get(place, [])
        if flat[place] + len(scores) >= enough or place in gross:
            fault = "flat" if flat[place] >= len(scores) else "noisy"
            found.append(
                BadChannel(row, fault, flat[place] + len(scores), judged, max(scores, default=0.0))
            )
    return found


def _windows(recording: Recording) -> list[tuple[int, int]]:
    """Sample ranges outside bad spans."""
    length, shortest = (round(each * recording.sfreq) for each in (_WINDOW, _SHORTEST_WINDOW))
    windows: list[tuple[int, int]] = []
    start, end = 0, recording.n_samples
    for first, last in [*sorted(recording.bad_spans()), (end, end)]:
        stop = min(first, end)
        if stop - start >= shortest:
            edges = np.linspace(start, stop, max((stop - start) // length, 1) + 1).astype(int)
            windows += zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)
        start = max(start, last)
    return windows


def _odd_windows(recording: Recording, windows: list[tuple[int, int]], rows: Array) -> set[int]:
    """The numbers of the windows in which a few channels' ranges are least like their usual ones.

    It is a quick look at all of a recording that is too long to be fitted throughout.
    """
    found: list[Array] = []
    for each in in_order(lambda ends: np.ptp(recording.source.read(*ends, rows), axis=1), windows):
        progress(len(found) / len(windows))
        found.append(each)
    ranges = np.log(np.maximum(np.nan_to_num(found, posinf=0.0), np.finfo(float).tiny))
    oddness = np.abs(ranges - np.median(ranges, axis=0))
    # A blink or a passing car is odd on many channels.
    oddness -= np.quantile(oddness, 1 - _MOST_HIDDEN, axis=1, keepdims=True)
    worst = oddness.max(axis=0)
    channels = np.argsort(-worst)[:_MOST_ODD]
    return set(oddness.argmax(axis=0)[channels[worst[channels] > np.log(_ODD)]].tolist())


def _stillness(data: Array, array: SensorArray, sfreq: float) -> Array:
    """Whether each channel is constant or missing in each short piece, (channels, pieces)."""
    length = min(max(round(_FLAT_SECONDS * sfreq), _FLAT_SAMPLES), data.shape[1])
    pieces = data[:, : data.shape[1] // length * length].reshape(len(data), -1, length)
    return ~(pieces.std(axis=2) * array.weights[:, None] >= _FLAT)


def _outliers(
    data: Array,
    good: Array,
    array: SensorArray,
    residual_of: Callable[[tuple[bool, ...]], Array],
    limit: float,
) -> dict[int, float]:
    """The places of channels whose residual stands out, with their standard scores.

    A fault leaks into the other channels' residuals, so the worst goes and the rest is refitted.
    """
    good = good.copy()
    found: dict[int, float] = {}
    heights = np.maximum(data.max(axis=1), -data.min(axis=1)) * array.weights
    while True:
        ranges = np.ptp(residual_of(tuple(good.tolist())) @ data[good], axis=1)
        if ranges.std() <= _ROUNDING * heights[good].max():
            return found
        if not (score := _standing_out(ranges, limit)):
            return found
        worst = int(np.flatnonzero(good)[ranges.argmax()])
        found[worst], good[worst] = score, False


def _fast_faults(
    data: Array,
    sfreq: float,
    good: Array,
    array: SensorArray,
    residual_of: Callable[[tuple[bool, ...]], Array],
    limit: float,
) -> dict[int, float]:
    """As `_outliers`, but the gross faults in the quick changes of unfiltered `data`."""
    lag = max(round(_LAG * sfreq), 1)
    steps = data[:, lag:] - data[:, :-lag]
    if not (whole := np.isfinite(steps)[good].all(axis=0)).all():
        steps = steps.compress(whole, axis=1)
    if steps.shape[1] < _FLAT_SAMPLES:
        return {}
    # Such a fault is where its channel is highest or lowest; other samples tell waveforms apart.
    peaks = np.union1d(steps.argmin(axis=1)[good], steps.argmax(axis=1)[good])
    steps = steps[:, np.union1d(peaks, np.linspace(0, steps.shape[1] - 1, _SPREAD).astype(int))]
    scores = _outliers(steps, good, array, residual_of, limit)
    return {
        place: scores[place]
        for place, size, is_field in _weighed(steps, good, array, residual_of, scores)
        if size > (_GROSS_FIELD if is_field else _GROSS)
    }


def _own_faults(
    data: Array,
    good: Array,
    array: SensorArray,
    residual_of: Callable[[tuple[bool, ...]], Array],
    limit: float,
) -> tuple[dict[int, float], list[int]]:
    """As `_outliers`, but only the channels' own faults; and those of them that are gross.

    A dental wire, a head coil or the room on uncalibrated sensors is poorly explained too. That
    blames sound channels and hides broken ones, so a second search is without its waveforms.
    """
    data = np.where(good[:, None], data - data.mean(axis=1, keepdims=True), 0.0)
    shared = _shared(data, good, array, residual_of)
    searches = [(data, 0.0)] + [(data - data @ shared.T @ shared, _CLEAR)] * bool(len(shared))
    found: dict[int, float] = {}
    gross = []
    for samples, least in searches:
        scores = _outliers(samples, good, array, residual_of, limit)
        for place, size, is_field in _weighed(samples, good, array, residual_of, scores):
            if size > (_GROSS_FIELD if is_field else least):
                found.setdefault(place, scores[place])
                gross += [place] if size > _GROSS else []
    return found, gross


def _weighed(
    data: Array,
    good: Array,
    array: SensorArray,
    residual_of: Callable[[tuple[bool, ...]], Array],
    suspects: Collection[int],
) -> Iterator[tuple[int, float, bool]]:
    """Each suspect; its residual over the greatest of the sound channels; and whether its
    waveform is still in its neighbours' residual when the suspects have gone, as a field's is."""
    if not suspects:
        return
    places, sound = sorted(suspects), good.copy()
    sound[places] = False
    rest = residual_of(tuple(sound.tolist())) @ data[sound]
    among = np.flatnonzero(~sound[good])
    operator = residual_of(tuple(good.tolist()))[among]
    # What each reads beyond the field that the sound channels predict for it.
    excesses = np.linalg.lstsq(operator[:, among], operator @ data[good], rcond=None)[0]
    sizes = np.ptp(excesses, axis=1) * operator[:, among].diagonal()
    greatest, centres = (
        max(np.ptp(rest, axis=1).max(), np.finfo(float).eps * sizes.max()),
        array.nominal.centres,
    )
    for place, excess, size in zip(places, excesses, sizes.tolist(), strict=True):
        near = np.linalg.norm(centres[sound] - centres[place], axis=1).argsort()[:_NEIGHBOURS]
        explained = np.linalg.qr(rest[near].T)[0].T @ excess
        yield place, size / greatest, bool(explained @ explained > _SHARED * excess @ excess)


def _shared(
    data: Array, good: Array, array: SensorArray, residual_of: Callable[[tuple[bool, ...]], Array]
) -> Array:
    """Orthonormal waveforms (k, samples) that dominate the residual, and are no one channel's."""
    good = good.copy()
    for _ in range(2):
        operator = residual_of(tuple(good.tolist()))
        residual = operator @ data[good]
        powers, patterns = np.linalg.eigh(residual @ residual.T)
        reach = operator.diagonal() / array.weights[good]  # Its sum is the residual's rank.
        if (most := min(_WAVEFORMS, int(reach.sum()) // 10, data.shape[1] // 10)) < 2:
            return data[:0]
        floor = max(powers[:-most].mean(), _ROUNDING * powers[-1])
        patterns = patterns[:, -most:][:, powers[-most:] > _DOMINANT * floor]
        alone = (patterns**2).sum(axis=1) > _ONE_CHANNEL * reach
        if not alone.any():
            break
        good[np.flatnonzero(good)[alone]] = False
    waveforms = patterns.T @ residual
    return waveforms / np.linalg.norm(waveforms, axis=1, keepdims=True)


def _standing_out(values: Array, limit: float) -> float:
    """The standard score of the greatest value if it reaches `limit`, or else 0.

    Six equal outliers among 306 widen the spread enough to hide each other. So the next greatest
    are tried too, each among the values up to itself.
    """
    rising = np.sort(values)
    for count in range(len(rising), int((1 - _MOST_HIDDEN) * len(rising)), -1):
        mean, spread = rising[:count].mean(), rising[:count].std()
        if rising[count - 1] - mean >= limit * spread > 0:
            return float((rising[-1] - mean) / spread)
    return 0.0
