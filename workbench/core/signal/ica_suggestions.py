"""Which components come from the heart or the eyes.

An electrode settles the matter. Without one, both the time course and the field must fit: an
evoked response is as regular as the heart, and frontal slow waves as slow as a blink.
"""

import numpy as np
import scipy

from workbench.core.data import Array, ArraySource, Recording, Sensors
from workbench.core.data.layout import placed
from workbench.core.feedback import reporting_to
from workbench.core.forward.body_fields import Organ, share_from
from workbench.core.signal.heartbeats import detect_heartbeats
from workbench.core.signal.ica_excerpt import Excerpt

_LEAST_CORRELATION = 0.5
_LEAST_LOCKED = 0.3
_LEAST_FIELD = 0.7
_LEAST_SLOW, _SLOW_BELOW = 0.6, 6.0
_LEAST_KURTOSIS = 2.0
_FEWEST_BEATS, _PULSES, _AROUND_BEAT = 6, (35, 200), (-0.2, 0.4)
_FEWEST_CHANNELS = 40


def suggestions(
    courses: Excerpt,
    patterns: Array,
    scales: Array,
    sensors: Sensors,
    rows: Array,
    electric: dict[int, Array],
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """For each component "heart", "eye" or "", and the reason.

    `courses` have unit variance, and `patterns` (rows, n) are in SI units, of channels whose
    usual sizes are `scales`. `electric` holds the
    same samples of the ECG and EOG channels, by row.
    """
    data = courses.data
    live = {row: signal.astype(float) for row, signal in electric.items() if signal.std() > 0}
    found: dict[int, tuple[str, str]] = {}
    pulses: list[tuple[str, Array]] = []
    for kind, artefact in [("ecg", "heart"), ("eog", "eye")]:
        for row in (row for row in live if sensors.kinds[row] == kind):
            name, signal = sensors.names[row], scipy.stats.zscore(live[row])
            pulses += [(name, _beats(signal, courses.sfreq, sensors))] if kind == "ecg" else []
            likeness = np.abs(data @ signal) / len(signal)
            for place in np.flatnonzero(likeness >= _LEAST_CORRELATION).tolist():
                found.setdefault(place, (artefact, f"Follows {name} (r = {likeness[place]:.2f})."))
    chest = _field_shares("heart", patterns, scales, sensors, rows)
    for place in np.flatnonzero(chest >= _LEAST_FIELD).tolist():
        if _is_pulse(beats := _beats(data[place], courses.sfreq, sensors), courses.sfreq):
            rate = _pulse(beats, courses.sfreq)
            reason = f"Beats {rate:.0f} times a minute, with a field from outside the brain."
            found.setdefault(place, ("heart", reason))
            pulses.append((f"component {place + 1}", beats))
    for name, beats in [each for each in pulses if len(each[1]) >= _FEWEST_BEATS][:1]:
        locked = _locked_share(courses, beats)
        for place in np.flatnonzero(locked >= _LEAST_LOCKED).tolist():
            reason = f"{locked[place]:.0%} of it repeats with the heartbeats in {name}."
            found.setdefault(place, ("heart", reason))
    eyes = _field_shares("eyes", patterns, scales, sensors, rows)
    for place in np.flatnonzero(eyes >= _LEAST_FIELD).tolist():
        if _comes_in_slow_bursts(data[place], courses.sfreq):
            reason = f"Slow, lone deflections; the eyes explain {eyes[place]:.0%} of its field."
            found.setdefault(place, ("eye", reason))
    artefacts, reasons = zip(*(found.get(k, ("", "")) for k in range(len(data))), strict=True)
    return artefacts, reasons


def _field_shares(
    organ: Organ, patterns: Array, scales: Array, sensors: Sensors, rows: Array
) -> Array:
    """The share (n,) of each pattern that the organ explains; few coils could fit anything."""
    known = np.isin(rows, placed(sensors))
    if known.sum() < _FEWEST_CHANNELS:
        return np.zeros(patterns.shape[1])
    share = share_from(organ, sensors, rows[known], scales[known])
    return np.array([share(pattern) for pattern in patterns[known].T / scales[known]])


def _beats(signal: Array, sfreq: float, sensors: Sensors) -> Array:
    lone = Sensors(("trace",), ("misc",), sensors.coils.pick(np.zeros(1, int)))
    with reporting_to(None):
        trace = Recording(lone, sfreq, len(signal), ArraySource(signal[None]))
        return detect_heartbeats(trace, "trace").samples


def _pulse(beats: Array, sfreq: float) -> float:
    return 60 * sfreq / float(np.median(np.diff(beats)))


def _is_pulse(beats: Array, sfreq: float) -> bool:
    if len(beats) < _FEWEST_BEATS:
        return False
    steady = np.abs(np.diff(beats) / np.median(np.diff(beats)) - 1) < 0.25
    return bool(steady.mean() > 0.7 and _PULSES[0] <= _pulse(beats, sfreq) <= _PULSES[1])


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
