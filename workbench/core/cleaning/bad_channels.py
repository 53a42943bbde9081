"""Suggest channels that are flat, noisy, jumping or unrelated to the others.

The stored samples are judged, in windows, against the other channels of the same type: filters
smear jumps, and projections spread one channel's fault over the rest.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from workbench.core.cleaning.bad_electrodes import faulty_electrodes
from workbench.core.cleaning.ssp.homogeneous import (
    highest_order,
    magnetometers,
    outer_patterns,
    without_outer_fields,
)
from workbench.core.data import Array, Averages, Recording, Sensors
from workbench.core.data.kinds import MEG
from workbench.core.data.layout import is_on_scalp
from workbench.core.data.losses import tell_lost_channels
from workbench.core.data.modalities import Modality, usual_modality
from workbench.core.errors import InputError, listing
from workbench.core.feedback import progress, stage
from workbench.core.forward.field_maps.helmet import unmarked_faults
from workbench.core.forward.field_maps.mapper import FieldMapper
from workbench.core.running.parallel import in_order

_WINDOW, _SHORTEST = 4.0, 0.25
_SLOW_RATE = 60.0
_FEWEST_PEERS = 8
_FLAT = 0.01
_NOISY = 4.0
_JUMP = 12.0
_UNRELATED = 0.45
_USUALLY_RELATED = 0.6
# A predicted power is slight below this many times the channel's own, within these shares of its
# neighbours': the prediction has errors of its own.
_OVER_NOISE, _NULL = 4.0, (0.1, 0.5)


class Suspect(NamedTuple):
    row: int
    fault: str
    reason: str


class _Measures(NamedTuple):
    """For each channel in a window: the size of its slow part and of its sample-to-sample steps,
    its best correlation with another channel, and the sample at which it jumps, or -1."""

    slow: Array
    fast: Array
    related: Array
    jump: Array


def suggest_bad_channels(recording: Recording) -> list[Suspect]:
    """The MEG and EEG channels that look bad and are not marked so, each with its worst fault."""
    if recording.duration < _SHORTEST:
        raise InputError("The recording is too short to judge its channels.")
    with stage(0, 0.2):
        found = [Suspect(*each) for each in faulty_electrodes(recording)]
    with stage(0.2, 1):
        return sorted(found + _suspect_coils(recording))


def _suspect_coils(recording: Recording) -> list[Suspect]:
    groups = [rows for kind in MEG if len(rows := recording.sensors.of_kind(kind))]
    if not groups:
        return []
    count = max(round(recording.duration / _WINDOW), 1)
    windows = list(pairwise(np.linspace(0, recording.n_samples, count + 1).astype(int).tolist()))
    corrected, outer = _room_patterns(recording.sensors)

    def measure(window: tuple[int, int]) -> list[tuple[_Measures, Array]]:
        start = max(window[0] - 1, 0)  # A jump may lie between two windows.
        data = recording.source.read(start, window[1], np.arange(len(recording.sensors)))
        if len(outer):
            data[corrected] = without_outer_fields(data[corrected], outer)
        return [_measure(data[rows], start, recording.sfreq) for rows in groups]

    measured, products = [], [np.zeros((len(rows), len(rows))) for rows in groups]
    for done, results in enumerate(in_order(measure, windows)):
        progress(done / count)
        measured.append([measures for measures, _ in results])
        for total, (_, more) in zip(products, results, strict=True):
            total += more
    found: list[Suspect] = []
    for rows, total, *windowed in zip(groups, products, *measured, strict=True):
        near = _neighbours(recording.sensors, rows)
        suspects = list(
            _judge(rows, near, _Measures(*np.swapaxes(windowed, 0, 1)), recording.sfreq)
        )
        if len(outer) and np.isin(rows, corrected).any():
            # They lie too far apart to share much, and a deaf one stands out by lacking the room.
            suspects = [each for each in suspects if each.fault != "uncorrelated"]
        excused = _in_a_null(recording.sensors, rows, suspects, total)
        found += [each for each in suspects if each.row not in excused]
    return sorted(found)


def _room_patterns(sensors: Sensors) -> tuple[Array, Array]:
    """The good on-scalp channels, and the patterns (k, rows) of the room's field on them. It is
    hundreds of times the brain's, and would hide their faults."""
    rows = np.intersect1d(magnetometers(sensors), sensors.of_kind("mag"))
    order = min(highest_order(len(rows)), 2) if is_on_scalp(sensors) else 0
    return rows, outer_patterns(sensors, rows, order) if order else np.zeros((0, len(rows)))


def _in_a_null(sensors: Sensors, rows: Array, suspects: list[Suspect], products: Array) -> set[int]:
    """The uncorrelated channels that have no field to share, as the sound ones predict it.

    Where a few sources dominate, a sound sensor on their line of zero field sees only its noise.
    `products` (len(rows), len(rows)) are those of the slow signals.
    """
    doubted = np.array([each.row for each in suspects if each.fault == "uncorrelated"], int)
    sound = np.setdiff1d(rows, [each.row for each in suspects])
    if not (len(doubted) and len(sound) > _FEWEST_PEERS and sensors.coils.counts[rows].all()):
        return set()
    mapper = FieldMapper(replace(sensors, projections=()), sound)
    weights = mapper.to_channels(mapper.sensors, doubted)
    used, own = np.searchsorted(rows, mapper.rows), np.searchsorted(rows, doubted)
    predicted = ((weights @ products[np.ix_(used, used)]) * weights).sum(axis=1)
    powers = np.diag(products)
    around = np.median(powers[_neighbours(sensors, rows)[own]], axis=1)
    slight = np.clip(_OVER_NOISE * powers[own], _NULL[0] * around, _NULL[1] * around)
    return set(doubted[predicted < slight].tolist())


def _neighbours(sensors: Sensors, rows: Array) -> Array:
    """The places among `rows` of each channel's nearest coils; without coils, of all channels."""
    if len(rows) <= _FEWEST_PEERS or not sensors.coils.counts[rows].all():
        return np.tile(np.arange(len(rows)), (len(rows), 1))
    centres = sensors.coils.centres[rows]
    distances = np.linalg.norm(centres[:, None] - centres, axis=2)
    np.fill_diagonal(distances, np.inf)
    return distances.argsort(axis=1)[:, :_FEWEST_PEERS]


def _measure(data: Array, start: int, sfreq: float) -> tuple[_Measures, Array]:
    """With the products (channels, channels) of the slow signals, scaled so that windows weigh
    alike."""
    data = np.where(np.isfinite(data).all(axis=1, keepdims=True), data, 0.0)
    steps = np.abs(np.diff(data, axis=1))
    fast = steps.mean(axis=1) * np.sqrt(np.pi / 2)
    at = steps.argmax(axis=1)
    height = steps.max(axis=1) / np.where(fast > 0, fast, np.inf)
    # What many channels do at the same moment is a field, such as a stimulus artefact.
    company = ((np.abs(at[:, None] - at) <= 2) & (height > _JUMP / 2)).sum(axis=1)
    jump = np.where((height > _JUMP) & (company <= 3), start + at + 1, -1)

    group = max(round(sfreq / _SLOW_RATE), 1)
    slow = data[:, : data.shape[1] // group * group].reshape(len(data), -1, group).mean(axis=2)
    trend = np.linalg.qr(np.vander(np.linspace(-1, 1, slow.shape[1]), 2))[0]
    slow -= slow @ trend @ trend.T
    size = slow.std(axis=1) * (fast > 0)
    slow /= np.where(size > 0, size, np.inf)[:, None]
    signed = slow @ slow.T / slow.shape[1]
    correlation, relative = np.abs(signed), size / (np.median(size) or np.inf)
    np.fill_diagonal(correlation, 0.0)
    return _Measures(size, fast, correlation.max(axis=1), jump), signed * np.outer(
        relative, relative
    )


def _judge(rows: Array, near: Array, measures: _Measures, sfreq: float) -> Iterator[Suspect]:
    """`measures` are (windows, channels) here."""
    live = measures.fast.any(axis=1)  # In a pause of the acquisition all are silent.
    slow, fast, related, jump = (each[live] if live.any() else each for each in measures)
    has_peers = len(rows) >= _FEWEST_PEERS
    slow, fast = (
        each / np.maximum(np.median(each, axis=1, keepdims=True), 1e-300) for each in (slow, fast)
    )
    flat = (fast < _FLAT).mean(axis=0)
    slow, fast, related = (np.median(each, axis=0) for each in (slow, fast, related))
    # Far from all sources a sound sensor sees little but its own noise, and so do its neighbours.
    around = np.percentile(related[near], 25, axis=1)
    for k, row in enumerate(rows.tolist()):
        usual = around[k]
        jumps = jump[jump[:, k] >= 0, k] / sfreq
        # A large slow signal that its neighbours share is physiology, such as blinks.
        # A jump makes a large slow signal too, and is the better reason.
        loudness = max(fast[k], slow[k] if related[k] < 0.8 and not len(jumps) else 0.0)
        if flat[k] >= 0.2:
            yield Suspect(row, "flat", f"no signal in {flat[k]:.0%} of the recording")
        elif has_peers and loudness > _NOISY:
            yield Suspect(row, "noisy", f"{loudness:.0f} times the median of its type")
        elif len(jumps):
            more = f" and in {len(jumps) - 1} more places" if len(jumps) > 1 else ""
            yield Suspect(row, "jumping", f"jumps at {jumps[0]:.2f} s{more}")
        elif has_peers and usual > _USUALLY_RELATED and related[k] < _UNRELATED * usual:
            yield Suspect(
                row, "uncorrelated", f"best correlation {related[k]:.2f}; {usual:.2f} is usual"
            )


def without_faults(
    recording: Recording, modality: Modality | None = None
) -> tuple[Recording, tuple[str, ...]]:
    """Return the recording with the channels that look broken marked bad, and their names.

    They are those of `modality`: by default MEG, or EEG where there is no MEG.
    """
    sensors, modality = recording.sensors, modality or usual_modality(recording.sensors)
    if recording.duration < _SHORTEST:
        raise InputError("The recording is too short to judge its channels.")
    with stage(0, 1 if modality == "eeg" else 0):
        found = [] if modality == "meg" else [Suspect(*e) for e in faulty_electrodes(recording)]
    found += [] if modality == "eeg" else _suspect_coils(recording)
    names = sensors.names_of(each.row for each in found)
    if found:
        faults = (f"{name} ({each.fault})" for name, each in zip(names, found, strict=True))
        tell_lost_channels(
            f"Left out as bad, though not marked so: {listing(faults)}.", sensors, names
        )
    return replace(recording, sensors=sensors.with_bads(names)), names


def with_faults_marked(
    data: Recording | Averages, modality: Modality | None = None
) -> Recording | Averages:
    """Return the data with broken channels marked bad, which a field map would else spread."""
    if isinstance(data, Recording):
        return without_faults(data, modality)[0] if data.duration >= 1 else data
    names = sorted({name for each in data.conditions for name in unmarked_faults(each, modality)})
    if not names:
        return data
    tell_lost_channels(
        f"Left out as bad, though not marked so: {listing(names)}.", data.sensors, names
    )
    sensors = data.sensors.with_bads(names)
    return Averages(tuple(each.with_sensors(sensors) for each in data.conditions))
