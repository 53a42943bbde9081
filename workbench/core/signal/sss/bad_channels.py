"""Bad MEG channels, as those whose signal no magnetic field explains.

Whatever comes from the brain or the room fits the expansions. A sensor's own fault does not, and
stays in the residual of that channel.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from workbench.core.data import Array, Recording, Transform
from workbench.core.errors import InputError
from workbench.core.feedback import tracked
from workbench.core.signal.filters import Filter
from workbench.core.signal.sss.operator import Expansion, SensorArray, separation

USUAL_LIMIT = 7.0
_WINDOW, _SHORTEST_WINDOW, _MOST_WINDOWS = 5.0, 0.5, 60
_ENOUGH_WINDOWS = 5
_MOST_HIDDEN = 0.05
# Mains and head-position coils lie above this.
_LOWPASS = 40.0
# A deviation (T/m, on weighted channels) far below any sensor's noise, and how long it must last.
_FLAT, _FLAT_SECONDS, _FLAT_SAMPLES = 1e-15, 0.03, 20
# Data without any noise leave a residual of rounding errors, which say nothing.
_ROUNDING = 1e-9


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


def find_bad_channels(
    recording: Recording,
    array: SensorArray,
    expansion: Expansion,
    pose: Transform | None,
    limit: float = USUAL_LIMIT,
) -> list[BadChannel]:
    """The unmarked channels that fail in five windows, or in half of them if that is fewer.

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

    flat: Counter[int] = Counter()
    noisy: dict[int, list[float]] = {}
    judged = 0
    for start, stop in tracked(_windows(recording)):
        still = _stillness(stored.read(start, stop, array.rows), array, recording.sfreq)
        # When most channels stop at once, it is the acquisition that stopped.
        paused = still[unmarked].sum(axis=0) > unmarked.sum() / 2
        dead = still[:, ~paused].any(axis=1) & unmarked
        data = smooth.read(start, stop, array.rows)[:, ::stride]
        data = data[:, np.isfinite(data[unmarked & ~dead]).all(axis=0)]
        if paused.mean() > 0.5 or data.shape[1] < _FLAT_SAMPLES:
            continue
        judged += 1
        flat.update(np.flatnonzero(dead).tolist())
        for place, score in _outliers(data, unmarked & ~dead, array, residual_of, limit).items():
            noisy.setdefault(place, []).append(score)
    if not judged:
        raise InputError(
            f"The recording has no {_SHORTEST_WINDOW:g} s of MEG signal outside its bad spans and "
            "skips, so its channels cannot be judged. Mark the bad ones by eye."
        )
    enough, found = min(_ENOUGH_WINDOWS, (judged + 1) // 2), []
    for place, row in enumerate(array.rows.tolist()):
        scores = noisy.get(place, [])
        if flat[place] + len(scores) >= enough:
            fault = "flat" if flat[place] >= len(scores) else "noisy"
            found.append(
                BadChannel(row, fault, flat[place] + len(scores), judged, max(scores, default=0.0))
            )
    return found


def _windows(recording: Recording) -> list[tuple[int, int]]:
    """Sample ranges outside bad spans, spread over the whole recording."""
    length, shortest = (round(each * recording.sfreq) for each in (_WINDOW, _SHORTEST_WINDOW))
    windows: list[tuple[int, int]] = []
    start, end = 0, recording.n_samples
    for first, last in [*sorted(recording.bad_spans()), (end, end)]:
        stop = min(first, end)
        if stop - start >= shortest:
            edges = np.linspace(start, stop, max((stop - start) // length, 1) + 1).astype(int)
            windows += zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)
        start = max(start, last)
    chosen = np.linspace(0, len(windows) - 1, min(len(windows), _MOST_WINDOWS))
    return [windows[round(place)] for place in chosen]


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
    while True:
        ranges = np.ptp(residual_of(tuple(good.tolist())) @ data[good], axis=1)
        if ranges.std() <= _ROUNDING * np.abs(data[good] * array.weights[good, None]).max():
            return found
        if not (score := _standing_out(ranges, limit)):
            return found
        worst = int(np.flatnonzero(good)[ranges.argmax()])
        found[worst], good[worst] = score, False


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
