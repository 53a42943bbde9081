"""What the detectors of heartbeats and blinks share: one trace, from a channel or an array."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from workbench.core.cleaning.artefacts.scalp_patterns import FEWEST_ELECTRODES, scalp_share
from workbench.core.data import Array, Events, Recording, Reference, Sensors
from workbench.core.data.cap import Cap
from workbench.core.data.electrode_names import parsed
from workbench.core.data.layout import placed
from workbench.core.data.modalities import modalities
from workbench.core.errors import InputError
from workbench.core.feedback import note, stage, tracked, warn
from workbench.core.filters.fir import Filter, true_runs
from workbench.core.forward.body_fields import Organ, share_from
from workbench.core.noise.whitening import numerical_rank

FROM_MEG, FROM_EEG = "the MEG", "the EEG"
_PIECE, _MOST_PIECES = 15.0, 12
_MOST_COMPONENTS = 40
_STARTS, _ROUNDS = 12, 4
_FEWEST_IN_MEG = 3
_LEAST_SHARE = {FROM_MEG: 0.5, FROM_EEG: 0.8}


class Detection(NamedTuple):
    """The rising `samples` (n,) of the peaks, and the `source`: a channel's name, `FROM_MEG`
    or `FROM_EEG`.

    `trace` (all samples,) is the filtered signal in which they point upwards, NaN in skips and
    bad spans. Where nothing was found, all three are empty.
    """

    samples: Array
    trace: Array
    source: str


NOTHING = Detection(np.zeros(0, int), np.zeros(0), "")


@dataclass(frozen=True)
class Artefact:
    """How to find one kind of artefact, which channels of type `kind` record within `band` (Hz).

    `shape(raw, sfreq)` filters a trace. `peaks(trace, sfreq, least)` gives the upward events that
    are higher than `least`, which on an electrode is `least_volts`. `is_plausible(samples)` is
    the further proof that events in the MEG need.
    """

    kind: str
    organ: Organ
    band: tuple[float, float]
    least_volts: float
    shape: Callable[[Array, float], Array]
    peaks: Callable[[Array, float, float], Array]
    is_plausible: Callable[[Array], bool] = lambda _samples: True


def pass_band(low: float | None, high: float, sfreq: float) -> Filter:
    """The band, as far as the sampling rate allows."""
    top = min(high, 0.4 * sfreq)
    if top <= (low or 0):
        raise InputError(f"A sampling rate of {sfreq:g} Hz is too low to show this artefact.")
    return Filter(low, top)


def filtered(trace: Array, band: Filter, sfreq: float) -> Array:
    """The ends are mirrored: point reflection would turn mains there into a step, and a peak."""
    from scipy.signal import oaconvolve

    taps, out = band.taps(sfreq), np.full(len(trace), np.nan)
    for start, stop in true_runs(np.isfinite(trace)):
        padded = np.pad(trace[start:stop] - trace[start], len(taps) // 2, "reflect")
        out[start:stop] = oaconvolve(padded, taps, "valid")
    return out


def spread_of(values: Array) -> Array:
    """The standard deviation along the last axis, of values about 0, unmoved by rare peaks."""
    return 1.4826 * np.median(np.abs(values), axis=-1)


def detect(recording: Recording, artefact: Artefact, channel: str | None) -> Detection:
    """From `channel`; by default from the best channel of the artefact's type, then the MEG,
    then the EEG."""
    recording, sensors = replace(recording, filters=()), recording.sensors
    if (
        channel
        and (word := channel.strip().upper()) in ("MEG", "EEG")
        and word not in sensors.names
    ):
        return _from_array(recording, artefact, f"the {word}")
    rows = np.array([sensors.index(channel)]) if channel else _own_channels(sensors, artefact)
    found = [NOTHING]
    for done, row in enumerate(rows):
        with stage(0.5 * done / len(rows), 0.5 * (done + 1) / len(rows)):
            trace = _trace(recording, artefact, np.array([row]), np.ones(1))
        is_electrode = sensors.kinds[row] in ("ecg", "eog", "eeg", "emg", "bipolar")
        least = artefact.least_volts if is_electrode else 0.0
        for upright in (trace, -trace):
            peaks = artefact.peaks(upright, recording.sfreq, least)
            found = [_best([*found, Detection(peaks, upright, sensors.names[row])])]
    if channel or len(found[0].samples):
        return found[0]
    with stage(0.5 if len(rows) else 0.0, 0.9):
        best = _from_array(recording, artefact, FROM_MEG)
    with stage(0.9, 1.0):
        return best if len(best.samples) else _from_array(recording, artefact, FROM_EEG)


def _own_channels(sensors: Sensors, artefact: Artefact) -> Array:
    """Those of its type. Without an EOG, a bipolar recording has its blinks in Fp1 and Fp2."""
    if len(rows := sensors.of_kind(artefact.kind)) or artefact.organ != "eyes":
        return rows
    pairs = sensors.of_kind("bipolar")
    return pairs[[parsed(sensors.names[row]).electrode in ("FP1", "FP2") for row in pairs]]


def _best(found: list[Detection]) -> Detection:
    """Many high peaks win, and one huge peak does not."""
    return max(
        found,
        key=lambda each: (
            len(each.samples) and len(each.samples) * np.median(each.trace[each.samples]) ** 2
        ),
    )


def _trace(recording: Recording, artefact: Artefact, rows: Array, weights: Array) -> Array:
    raw = np.empty(recording.n_samples)
    for start, stop in tracked(recording.blocks()):
        raw[start:stop] = weights @ recording.read(start, stop, rows)
    trace = np.concatenate(
        [artefact.shape(piece, recording.sfreq) for piece in np.split(raw, recording.seams)]
    )
    # What a filter leaves of a constant is rounding, which has peaks of its own.
    trace[np.abs(trace) < 1e-9 * np.abs(np.nan_to_num(raw))] = 0.0
    trace[~recording.outside_bad_spans(0, len(trace))] = np.nan
    return trace


def _from_array(recording: Recording, artefact: Artefact, source: str) -> Detection:
    rows = placed(recording.sensors) if source == FROM_MEG else Cap(recording.sensors).rows
    rows = rows[recording.sensors.good[rows]]
    if source == FROM_EEG:  # What is found must not depend on the reference.
        recording = replace(recording, sensors=replace(recording.sensors, reference=Reference()))
    if len(rows) < (1 if source == FROM_MEG else FEWEST_ELECTRODES):
        return NOTHING
    with stage(0.0, 0.4):
        rows, data, sfreq = _excerpt(recording, rows, artefact.band)
    if not len(rows):
        return NOTHING
    with stage(0.4, 0.5):
        weights = _spatial_filter(recording, artefact, rows, data, sfreq, source)
    if weights is None:
        return NOTHING
    with stage(0.5, 1.0):
        trace = _trace(recording, artefact, rows, weights)
    peaks = artefact.peaks(trace, recording.sfreq, 0.0)
    sound = len(peaks) >= _FEWEST_IN_MEG and artefact.is_plausible(peaks)
    return Detection(peaks, trace, source) if sound else NOTHING


def _excerpt(
    recording: Recording, rows: Array, band: tuple[float, float]
) -> tuple[Array, Array, float]:
    """Up to three minutes from all over the recording, filtered and thinned: the live channels'
    rows, their data (rows, samples) and its sampling rate."""
    narrow = replace(recording, filters=(pass_band(*band, recording.sfreq),))
    thinning = max(int(recording.sfreq / (4 * band[1])), 1)
    length = round(_PIECE * recording.sfreq)
    starts = np.arange(0, recording.n_samples, length)
    chosen = np.unique(np.linspace(0, len(starts) - 1, _MOST_PIECES).round().astype(int))
    pieces = []
    for start in tracked(starts[chosen].tolist()):
        stop = min(start + length, recording.n_samples)
        good = recording.outside_bad_spans(start, stop)[::thinning]
        pieces.append(narrow.read(start, stop, rows)[:, ::thinning][:, good])
    data = np.hstack(pieces)
    live = np.isfinite(data).any(axis=1)
    data = data[live][:, np.isfinite(data[live]).all(axis=0)]
    if data.shape[1] * thinning < 2 * recording.sfreq:
        return rows[:0], data, recording.sfreq
    varies = data.std(axis=1) > 1e-19  # Far below any sensor's noise, in T and in T/m.
    return rows[live][varies], data[varies], recording.sfreq / thinning


def _spatial_filter(
    recording: Recording, artefact: Artefact, rows: Array, data: Array, sfreq: float, source: str
) -> Array | None:
    """Weights (rows,) that bring out the artefact, if some field pattern behaves like it.

    From each of the leading principal components, peaks are picked, their mean field becomes a
    matched filter, and that gives the next peaks. Of the patterns so found, only those count
    that the organ can produce: evoked responses and spikes have peaks too.
    """
    scales, kinds = data.std(axis=1), np.array(recording.sensors.kinds)[rows]
    for kind in set(kinds):  # A noisy channel is turned down, a quiet one is not turned up.
        scales[kinds == kind] = scales[kinds == kind].clip(np.median(scales[kinds == kind]))
    data = data / scales[:, None]
    sizes = np.linalg.norm(data, axis=0)
    data *= np.minimum(5 * np.median(sizes) / sizes.clip(1e-30), 1.0)  # Tames jumps.
    values, vectors = (each[..., ::-1] for each in np.linalg.eigh(data @ data.T / data.shape[1]))
    if not values[0] > 0:
        return None
    # With many components and few samples, peaks could be made of noise.
    count = min(numerical_rank(values), _MOST_COMPONENTS, max(data.shape[1] // 50, 3))
    whiten = (vectors[:, :count] / np.sqrt(values[:count])).T
    white = whiten @ data
    if source == FROM_MEG:
        share, units = (
            share_from(artefact.organ, recording.sensors, rows, scales),
            np.ones(len(rows)),
        )
    else:
        share, units = scalp_share(artefact.organ, recording.sensors, rows), scales
    starts = np.eye(count)[:_STARTS]
    best, best_score = None, 0.0
    for weights in tracked([*starts, *-starts]):
        weights = _sharpened(weights, white, sfreq)
        trace = weights @ white
        peaks = artefact.peaks(artefact.shape(trace, sfreq), sfreq, 0.0)
        if len(peaks) < _FEWEST_IN_MEG or not artefact.is_plausible(peaks):
            continue
        score = len(peaks) * np.median(trace[peaks]) ** 2
        if score > best_score and share(units * data[:, peaks].mean(axis=1)) > _LEAST_SHARE[source]:
            best, best_score = weights @ whiten / scales, score
    return best


def _sharpened(weights: Array, white: Array, sfreq: float) -> Array:
    from scipy.signal import find_peaks

    for _ in range(_ROUNDS):
        trace = weights @ white
        peaks = find_peaks(trace, height=0.0, distance=max(0.4 * sfreq, 1))[0]
        if not len(peaks):
            break
        weights = white[:, peaks] @ trace[peaks].clip(0, np.percentile(trace[peaks], 97)) ** 3
        weights /= np.linalg.norm(weights)
    return weights


def detected_events(
    recording: Recording, found: Detection, channel: str | None, kind: str, name: str, code: int
) -> Events:
    """Return the peaks as events of `code`. Warn if the electrodes of `kind` showed none."""
    electrodes = recording.sensors.names_of(recording.sensors.of_kind(kind))
    arrays = [f"the {e.upper()}" for e in modalities(recording.sensors) if e != "both"] or [
        FROM_MEG
    ]
    if not len(found.samples):
        searched = channel or " or ".join([*electrodes, *arrays])
        warn(f"No {name}s were found in {searched}. If there are some, name a channel with them.")
    elif found.source in (FROM_MEG, FROM_EEG) and electrodes and not channel:
        note(
            f"No {name}s show in {' or '.join(electrodes)}, so they were found from {found.source}."
        )
    ones, names = np.ones(len(found.samples), np.int64), {str(code): name.capitalize()}
    time_base = recording.sfreq, recording.n_samples, recording.file_offset
    return Events(found.samples.astype(np.int64), code * ones, 0 * ones, *time_base, names)
