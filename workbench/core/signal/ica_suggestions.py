"""Which components come from the heart or the eyes.

An electrode settles the matter. Without one, both the time course and the field must fit: an
evoked response is as regular as the heart, and frontal slow waves as slow as a blink.
"""

import numpy as np
import scipy

from workbench.core.data import Array, Coils, Sensors
from workbench.core.data.geometry import unit
from workbench.core.errors import InputError
from workbench.core.forward.field_map import mapping_sensors
from workbench.core.signal.ica_excerpt import Excerpt

_LEAST_CORRELATION = 0.5
_LEAST_LOCKED = 0.3
_LEAST_FIELD = 0.7
_LEAST_SLOW, _SLOW_BELOW = 0.6, 6.0
_LEAST_KURTOSIS = 2.0
_FEWEST_BEATS, _BEAT_INTERVALS, _AROUND_BEAT = 6, (0.3, 1.7), (-0.2, 0.4)
# Corners of boxes in the head frame, in metres, and how many field patterns stand for each.
_CHEST = (-0.08, -0.08, -0.35), (0.05, 0.08, -0.18), 8
_EYES = (-0.04, 0.06, -0.03), (0.04, 0.09, 0.01), 8
_FEWEST_CHANNELS = 40


def suggestions(
    courses: Excerpt, patterns: Array, sensors: Sensors, rows: Array, electric: dict[int, Array]
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """For each component "heart", "eye" or "", and the reason.

    `courses` have unit variance, and `patterns` (rows, n) are in SI units. `electric` holds the
    same samples of the ECG and EOG channels, by row.
    """
    data = courses.data
    live = {row: signal.astype(float) for row, signal in electric.items() if signal.std() > 0}
    found: dict[int, tuple[str, str]] = {}
    pulses: list[tuple[str, Array]] = []
    for kind, artefact in [("ecg", "heart"), ("eog", "eye")]:
        for row in (row for row in live if sensors.kinds[row] == kind):
            name, signal = sensors.names[row], scipy.stats.zscore(live[row])
            pulses += [(name, signal)] if kind == "ecg" else []
            likeness = np.abs(data @ signal) / len(signal)
            for place in np.flatnonzero(likeness >= _LEAST_CORRELATION):
                found.setdefault(place, (artefact, f"Follows {name} (r = {likeness[place]:.2f})."))
    chest, eyes = (field_share(patterns, sensors, rows, box) for box in (_CHEST, _EYES))
    for place in np.flatnonzero(chest >= _LEAST_FIELD):
        if (beats := _beats(data[place], courses)) is not None:
            rate = 60 * courses.sfreq / np.median(np.diff(beats))
            reason = f"Beats {rate:.0f} times a minute; the chest explains {chest[place]:.0%}"
            found.setdefault(place, ("heart", f"{reason} of its field."))
            pulses.append((f"component {place + 1}", data[place]))
    for name, signal in pulses:
        if (beats := _beats(signal, courses)) is not None:
            locked = _locked_share(courses, beats)
            for place in np.flatnonzero(locked >= _LEAST_LOCKED):
                reason = f"{locked[place]:.0%} of it repeats with the heartbeats in {name}."
                found.setdefault(place, ("heart", reason))
            break
    for place in np.flatnonzero(eyes >= _LEAST_FIELD):
        if _comes_in_slow_bursts(data[place], courses.sfreq):
            reason = f"Slow, lone deflections; the eyes explain {eyes[place]:.0%} of its field."
            found.setdefault(place, ("eye", reason))
    artefacts, reasons = zip(*(found.get(k, ("", "")) for k in range(len(data))), strict=True)
    return artefacts, reasons


def field_share(
    patterns: Array,
    sensors: Sensors,
    rows: Array,
    box: tuple[tuple[float, ...], tuple[float, ...], int],
) -> Array:
    """The share (n,) of each pattern that magnetic dipoles in a box explain; 0 if unknown."""
    low, high, count = box
    if len(rows) < _FEWEST_CHANNELS:
        return np.zeros(patterns.shape[1])
    try:
        to_device = mapping_sensors(sensors)[0].head_position().inverse()
    except InputError:
        return np.zeros(patterns.shape[1])
    grid = np.stack(np.meshgrid(*np.linspace(low, high, 3).T), axis=-1).reshape(-1, 3)
    places = to_device.move(grid, "head")
    fields = _magnetic_dipoles(sensors.coils.pick(rows), places)
    if compensation := sensors.compensation:
        fields -= compensation.weights[rows] @ _magnetic_dipoles(compensation.references, places)
    if not np.isfinite(fields).all():
        return np.zeros(patterns.shape[1])
    sensors.projector.apply(fields, rows)
    # A planar gradiometer counts as the difference in field over 4 cm.
    weights = np.where(np.array(sensors.kinds)[rows] == "grad", 0.04, 1.0)[:, None]
    basis = np.linalg.svd(unit((fields * weights).T).T, full_matrices=False)[0][:, :count]
    return ((unit((patterns * weights).T) @ basis) ** 2).sum(axis=1)


def _magnetic_dipoles(coils: Coils, places: Array) -> Array:
    """The fields (coils, 3 * places) of dipoles along x, y and z, up to a constant."""
    offsets = coils.points[:, None] - places
    towards, normals = unit(offsets), coils.normals[:, None]
    fields = 3 * towards * (towards * normals).sum(axis=2, keepdims=True) - normals
    fields *= coils.weights[:, None, None] / np.linalg.norm(offsets, axis=2, keepdims=True) ** 3
    return np.add.reduceat(fields.reshape(len(fields), -1), coils.starts)


def _beats(signal: Array, like: Excerpt) -> Array | None:
    """The samples of the sharp peaks in a signal of unit variance, if they come as a pulse does."""
    signal = signal if (signal**3).sum() > 0 else -signal
    shortest, longest = np.array(_BEAT_INTERVALS) * like.sfreq
    height = max(0.6 * np.percentile(signal, 99.5), 2.0)
    peaks = scipy.signal.find_peaks(signal, height, distance=max(shortest, 1))[0]
    if len(peaks) < _FEWEST_BEATS:
        return None
    intervals = np.diff(peaks)
    usual = np.median(intervals)
    steady = np.mean(np.abs(intervals / usual - 1) < 0.2) > 0.7
    # The peaks of a rhythm or of noise are not much higher than what lies between them.
    sharp = scipy.stats.kurtosis(signal) > 1
    return peaks if steady and sharp and usual <= longest else None


def _locked_share(courses: Excerpt, beats: Array) -> Array:
    """The share (n,) of each course's power around the beats that their average holds."""
    offsets = np.arange(*np.round(np.array(_AROUND_BEAT) * courses.sfreq).astype(int))
    beats = beats[(beats + offsets[0] >= 0) & (beats + offsets[-1] < courses.data.shape[1])]
    trials = courses.data[:, beats[:, None] + offsets]
    share = (trials.mean(axis=1) ** 2).mean(axis=1) / (trials**2).mean(axis=(1, 2))
    # Chance alone gives 1 / beats; twice that is taken off, so that a few beats prove nothing.
    return share - 2 / len(beats)


def _comes_in_slow_bursts(course: Array, sfreq: float) -> bool:
    power = np.abs(np.fft.rfft(course)) ** 2
    slow = power[np.fft.rfftfreq(len(course), 1 / sfreq) < _SLOW_BELOW].sum() / power.sum()
    return bool(slow >= _LEAST_SLOW and scipy.stats.kurtosis(course) >= _LEAST_KURTOSIS)
