"""Which components come from the heart or the eyes.

An electrode settles the matter. Without one, both the time course and the field must fit: an
evoked response is as regular as the heart, and frontal slow waves as slow as a blink.
"""

from itertools import product

import numpy as np
import scipy

from workbench.core.cleaning.artefacts.heartbeats import detect_heartbeats
from workbench.core.cleaning.artefacts.scalp_patterns import scalp_share
from workbench.core.cleaning.ica.excerpt import Excerpt
from workbench.core.data import Array, ArraySource, Coils, Recording, Sensors
from workbench.core.data.geometry import unit
from workbench.core.data.layout import placed
from workbench.core.data.modalities import modality_of
from workbench.core.feedback import aside
from workbench.core.forward.body_fields import share_from
from workbench.core.forward.field_maps.mapper import mapping_sensors

_LEAST_CORRELATION = 0.5
_LEAST_LOCKED = 0.3
_LEAST_FIELD, _LEAST_POTENTIAL = 0.7, 0.8
_LEAST_SLOW, _SLOW_BELOW = 0.6, 6.0
_LEAST_KURTOSIS = 2.0
_FEWEST_BEATS, _PULSES, _AROUND_BEAT = 6, (35, 200), (-0.2, 0.4)
_FEWEST_CHANNELS = 40
_ORBITS = np.array(list(product((-0.04, 0.0, 0.04), (0.06, 0.09), (-0.03, 0.01))))  # Head frame.
_EYE_PATTERNS = 12


def suggestions(
    courses: Excerpt,
    patterns: Array,
    scales: Array,
    sensors: Sensors,
    rows: Array,
    electric: dict[int, Array],
    before: int = 0,
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """For each component "heart", "eye" or "", and the reason.

    `courses` have unit variance, and `patterns` (rows, n) are in SI units, of channels whose
    usual sizes are `scales`. `electric` holds the
    same samples of the ECG and EOG channels, by row. `before` components precede these.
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
    chest, eyes = _field_shares(patterns, scales, sensors, rows)
    for place in np.flatnonzero(chest >= _LEAST_FIELD).tolist():
        if _is_pulse(beats := _beats(data[place], courses.sfreq, sensors), courses.sfreq):
            rate = _pulse(beats, courses.sfreq)
            reason = f"Beats {rate:.0f} times a minute, with a field from outside the brain."
            found.setdefault(place, ("heart", reason))
            pulses.append((f"component {before + place + 1}", beats))
    for name, beats in [each for each in pulses if len(each[1]) >= _FEWEST_BEATS][:1]:
        locked = _locked_share(courses, beats)
        for place in np.flatnonzero(locked >= _LEAST_LOCKED).tolist():
            reason = f"{locked[place]:.0%} of it repeats with the heartbeats in {name}."
            found.setdefault(place, ("heart", reason))
    for place in np.flatnonzero(eyes >= _LEAST_FIELD).tolist():
        if _comes_in_slow_bursts(data[place], courses.sfreq):
            reason = f"Slow, lone deflections; the eyes explain {eyes[place]:.0%} of its field."
            found.setdefault(place, ("eye", reason))
    artefacts, reasons = zip(*(found.get(k, ("", "")) for k in range(len(data))), strict=True)
    return artefacts, reasons


def _field_shares(patterns: Array, scales: Array, sensors: Sensors, rows: Array) -> Array:
    """The shares (2, n) of each pattern that the heart and the eyes explain."""
    if modality_of(sensors, rows) == "eeg":
        organs = [scalp_share(organ, sensors, rows) for organ in ("heart", "eyes")]
        shares = np.array([[share(pattern) for pattern in patterns.T] for share in organs])
        return shares * (shares >= _LEAST_POTENTIAL)
    known = np.isin(rows, placed(sensors))
    if known.sum() < _FEWEST_CHANNELS:  # So few would fit anything.
        return np.zeros((2, patterns.shape[1]))
    rows, scales = rows[known], scales[known]
    scaled = unit(patterns[known].T / scales)
    heart = share_from("heart", sensors, rows, scales)
    # Unlike the heart, the eyes are so near the brain that cortical dipoles fit them too.
    eyes = np.linalg.svd(unit(_eye_fields(sensors, rows) / scales), full_matrices=False)[2]
    explained = ((scaled @ eyes[:_EYE_PATTERNS].T) ** 2).sum(axis=1)
    return np.array([[heart(pattern) for pattern in scaled], explained])


def _eye_fields(sensors: Sensors, rows: Array) -> Array:
    """The fields (n, rows) of magnetic dipoles in the orbits, as measured, to a factor."""
    places = mapping_sensors(sensors)[0].head_position().inverse().move(_ORBITS, "head")

    def seen_by(coils: Coils) -> Array:
        offsets = coils.points[:, None] - places
        towards, normals = unit(offsets), coils.normals[:, None]
        fields = 3 * towards * (towards * normals).sum(axis=2, keepdims=True) - normals
        fields *= coils.weights[:, None, None] / np.linalg.norm(offsets, axis=2, keepdims=True) ** 3
        return np.add.reduceat(fields.reshape(len(fields), -1), coils.starts)

    fields = seen_by(sensors.coils.pick(rows))
    if compensation := sensors.compensation:
        fields -= compensation.weights[rows] @ seen_by(compensation.references)
    sensors.projector.apply(fields, rows)
    return fields.T


def _beats(signal: Array, sfreq: float, sensors: Sensors) -> Array:
    lone = Sensors(("trace",), ("misc",), sensors.coils.pick(np.zeros(1, int)))
    with aside():
        trace = Recording(lone, sfreq, len(signal), ArraySource(signal[None]))
        return detect_heartbeats(trace, "trace").samples


def _pulse(beats: Array, sfreq: float) -> float:
    return 60 * sfreq / float(np.median(np.diff(beats)))


def _is_pulse(beats: Array, sfreq: float) -> bool:
    if len(beats) < _FEWEST_BEATS:
        return False
    # It need not be steady: patients have arrhythmias.
    rates = 60 * sfreq / np.diff(beats)
    return bool(np.mean((rates >= _PULSES[0]) & (rates <= _PULSES[1])) > 0.8)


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
