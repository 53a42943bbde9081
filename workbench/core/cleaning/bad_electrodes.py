"""EEG electrodes that are flat, noisy, popping or unrelated to the others, and their rebuilding.

The tests are after Bigdely-Shamlo et al. (2015), Frontiers in Neuroinformatics 9: 16. Blinks,
spikes and slow waves reach several electrodes or come now and then, and so pass.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from workbench.core.data import Array, Projection, Recording, Sensors
from workbench.core.data.cap import Cap
from workbench.core.data.electrode_names import parsed, recorded_reference
from workbench.core.data.operators import RemovedComponent
from workbench.core.errors import InputError, listing
from workbench.core.feedback import tracked
from workbench.core.forward.field_maps.remapping import Remapping
from workbench.core.forward.field_maps.splines import spline_weights

_WINDOW, _MOST_WINDOWS, _BAND = 2.0, 90, (1.0, 40.0)
FEWEST_PEERS = 8
_FLAT, _NEAR_REFERENCE = 0.05, 0.5
_NOISY, _HISSING, _SHARED = 4.0, 8.0, 0.8
_UNRELATED, _USUALLY_RELATED = 0.4, 0.7
_POP, _ABRUPT = 15.0, 3.0
# The shares of the windows in which a fault must show.
_LOST_IN, _FAULTY_IN, _POPS_IN = 0.2, 0.4, 0.1
_ORDER, _SMOOTHING = 4, 1e-5
_MOST_REBUILT = 0.3


class _Sizes(NamedTuple):
    """For each electrode in a window. Amplitudes are in units of the middle electrode's.

    `stored` and `stored_likeness` are against the recording's reference, and the rest against the
    electrodes' median. A likeness is the best correlation with another electrode. `predicted` is
    the size that the others give it.
    """

    stored: Array
    stored_likeness: Array
    predicted: Array
    slow: Array
    likeness: Array
    fast: Array
    pops: Array


def faulty_electrodes(recording: Recording) -> Iterator[tuple[int, str, str]]:
    """Yield the row, the fault and the reason of each electrode that looks bad, though unmarked."""
    sensors, rows = recording.sensors, recording.sensors.of_kind("eeg")
    length = min(round(_WINDOW * recording.sfreq), recording.n_samples)
    starts = np.arange(0, recording.n_samples - length + 1, length)
    clear = starts[recording.clear_of_bad_spans(starts, length)]
    starts = clear if len(clear) else starts
    starts = starts[np.unique(np.linspace(0, len(starts) - 1, _MOST_WINDOWS).round().astype(int))]
    if not len(rows):
        return
    prediction = _from_the_others(sensors, rows)
    pieces = (recording.source.read(at, at + length, rows) for at in tracked(starts.tolist()))
    measured = [each for piece in pieces if (each := _measured(piece, recording.sfreq, prediction))]
    if not measured:
        yield from ((row, "flat", "no signal") for row in rows.tolist())
        return
    sizes = _Sizes(*np.swapaxes(measured, 0, 1))
    lost = (sizes.stored < _FLAT).mean(axis=0)
    # The electrode that all were measured against is silent, and its neighbours nearly so.
    predicted = np.median(sizes.predicted, axis=0)
    is_reference = (lost > 0.75) & (predicted <= min(_NEAR_REFERENCE, np.percentile(predicted, 10)))
    is_reference &= predicted == predicted[is_reference].min(initial=np.inf)
    if named := _named_reference(sensors):
        is_reference = np.isin(rows, named)
    noisy = ((sizes.slow > _NOISY) & (sizes.likeness < _SHARED)) | (sizes.fast > _HISSING)
    unrelated = sizes.likeness < _UNRELATED
    if np.median(sizes.stored_likeness) > _USUALLY_RELATED:
        unrelated |= (sizes.stored_likeness < _UNRELATED) & (sizes.predicted > _NEAR_REFERENCE)
    usual = np.median(sizes.likeness)
    for k, row in enumerate(rows.tolist()):
        if is_reference[k]:
            continue
        if lost[k] >= _LOST_IN and (level := np.percentile(sizes.stored[:, k], 10)) > _FLAT / 10:
            yield row, "faint", f"{level:.0%} of the median of its type"
        elif lost[k] >= _LOST_IN:
            yield row, "flat", f"no signal in {lost[k]:.0%} of the recording"
        elif len(rows) < FEWEST_PEERS:
            continue
        elif noisy[:, k].mean() >= _FAULTY_IN:
            loudness = np.median(np.maximum(sizes.slow, sizes.fast)[noisy[:, k], k])
            yield row, "noisy", f"{loudness:.0f} times the median of its type"
        elif sizes.pops[:, k].sum() >= max(_POPS_IN * len(measured), 2):
            yield row, "jumping", f"pops in {sizes.pops[:, k].mean():.0%} of the recording"
        elif usual > _USUALLY_RELATED and unrelated[:, k].mean() >= _FAULTY_IN:
            best = np.median(np.minimum(sizes.likeness, sizes.stored_likeness)[:, k])
            yield row, "uncorrelated", f"best correlation {best:.2f}; {usual:.2f} is usual"


def _named_reference(sensors: Sensors) -> list[int]:
    rows = sensors.of_kind("eeg")
    stored = recorded_reference(sensors.names_of(rows))
    return [row for row in rows.tolist() if parsed(sensors.names[row]).electrode == stored]


def _from_the_others(sensors: Sensors, rows: Array) -> Array:
    """Weights (rows, rows) of each electrode's four nearest. One without a place has all others."""
    cap, weights = Cap(sensors), (1 - np.eye(len(rows))) / max(len(rows) - 1, 1)
    own = np.flatnonzero(np.isin(rows, cap.rows))
    if len(own) >= FEWEST_PEERS:
        xyz = cap.xyz[np.searchsorted(cap.rows, rows[own])]
        nearest = np.linalg.norm(xyz[:, None] - xyz, axis=2).argsort(axis=1)[:, 1:5]
        weights[own] = 0.0
        weights[own[:, None], own[nearest]] = 0.25
    return weights


def _measured(data: Array, sfreq: float, prediction: Array) -> _Sizes | None:
    """None for a window in which nothing was recorded."""
    data = np.where(np.isfinite(data).all(axis=1, keepdims=True), data, 0.0)
    if not np.ptp(data, axis=1).any():
        return None
    # Without the taper, drift and mains would leak into the band.
    taper = scipy.signal.windows.tukey(data.shape[1], 0.5)
    spectrum = np.fft.rfft(scipy.signal.detrend(data - data[:, :1]) * taper)
    frequencies = np.fft.rfftfreq(data.shape[1], 1 / sfreq)
    kept = frequencies <= _BAND[1]
    stored = np.fft.irfft((spectrum * (frequencies >= _BAND[0]))[:, kept])
    slow = stored - np.median(stored, axis=0)
    steps = np.diff(data, axis=1)
    steps = np.abs(steps - np.median(steps, axis=0))
    fast, at, every = steps.mean(axis=1), steps.argmax(axis=1), np.arange(len(data))
    # A pop is one step on one electrode. A spike takes several samples, and has company.
    beside = np.maximum(*(steps[every, (at + k).clip(0, steps.shape[1] - 1)] for k in (-2, 2)))
    company = np.sort(steps[:, at] - 2 * fast[:, None], axis=0)[-2:][0]
    pops = steps[every, at] > np.maximum(_POP * fast, _ABRUPT * np.maximum(beside, company))
    sizes = stored.std(axis=1)
    usual = np.median(sizes) or sizes.max() or 1.0
    return _Sizes(
        sizes / usual,
        _likeness(stored),
        (prediction @ stored).std(axis=1) / usual,
        slow.std(axis=1) / (np.median(slow.std(axis=1)) or 1.0),
        _likeness(slow),
        fast / (np.median(fast) or 1.0),
        pops,
    )


def _likeness(data: Array) -> Array:
    lengths = np.linalg.norm(data, axis=1, keepdims=True)
    scaled = data / np.where(lengths > 0, lengths, 1.0)
    return np.abs(scaled @ scaled.T - np.diag(lengths[:, 0] > 0)).max(axis=1)


def rebuildable(sensors: Sensors) -> Array:
    """Return the rows of the bad electrodes that have a position."""
    rows = Cap(sensors).rows
    return rows[~sensors.good[rows]]


def can_rebuild(sensors: Sensors) -> bool:
    """Return whether there are bad electrodes with a position, and enough good ones for them."""
    bad, count = len(rebuildable(sensors)), len(Cap(sensors).rows)
    return 0 < bad <= _MOST_REBUILT * count and count - bad >= FEWEST_PEERS


def rebuilding_electrodes(sensors: Sensors) -> Remapping:
    """Return the remapping that rebuilds the bad electrodes by spherical splines.

    Each is recorded among the `removed` patterns, so that source models leave it out: it holds
    nothing that the others do not.
    """
    cap, bad = Cap(sensors), rebuildable(sensors)
    if not can_rebuild(sensors):
        raise InputError(
            f"Too few good electrodes have a position to rebuild {listing(sensors.names_of(bad))} "
            "from. Leave them marked bad."
        )
    is_good = sensors.good[cap.rows]
    good, offsets = cap.rows[is_good], cap.xyz - cap.centre
    matrix = spline_weights(offsets[is_good], offsets[~is_good], _ORDER, _SMOOTHING)

    def extended(patterns: Projection) -> Projection:
        """A rebuilt electrode holds its share of whatever pattern the others hold."""
        columns = {sensors.find(name): k for k, name in enumerate(patterns.channels)}
        if not (used := [k for k, row in enumerate(good.tolist()) if row in columns]):
            return patterns
        shares = patterns.vectors[:, [columns[row] for row in good[used].tolist()]]
        kept = [k for row, k in columns.items() if row not in bad]
        names = (*(patterns.channels[k] for k in kept), *sensors.names_of(bad))
        added = shares @ matrix[:, used].T
        vectors = np.hstack([patterns.vectors[:, kept], added])
        if isinstance(patterns, RemovedComponent):
            patterns = replace(
                patterns, unmixing=np.hstack([patterns.unmixing[:, kept], 0 * added])
            )
        return replace(patterns, channels=names, vectors=vectors)

    notes = tuple(
        RemovedComponent(
            f"Rebuilt {sensors.names[row]}",
            sensors.names_of(np.r_[row, good]),
            np.r_[1.0, 0 * weights][None],
            applied=True,
            unmixing=np.r_[1.0, -weights][None],
        )
        for row, weights in zip(bad.tolist(), matrix, strict=True)
    )
    rebuilt = replace(
        sensors.with_bads((), sensors.names_of(bad)),
        projections=tuple(map(extended, sensors.projections)),
        removed=(
            *(extended(e) if e in sensors.removed_components else e for e in sensors.removed),
            *notes,
        ),
    )
    return Remapping(rebuilt, good, bad, matrix)
