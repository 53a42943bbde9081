"""Regions' currents and other waveforms as recordings, which any analysis of signals takes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workbench.core.data import Array, Coils, Epochs, Recording, Region, Regions, Sensors, Waveforms
from workbench.core.data.kinds import BRAIN, KINDS, name_key
from workbench.core.data.recording import ArraySource
from workbench.core.data.region_currents import RegionCurrents
from workbench.core.errors import InputError, listing
from workbench.core.feedback import tracked
from workbench.core.imaging.minimum_norm.operator import LinearOperator
from workbench.core.imaging.problem import ImagingProblem
from workbench.core.imaging.regions.order import selections_of
from workbench.core.signal.averaging.amplitude_limits import NOMINAL, automatic_limits
from workbench.core.spectral.rest.phases import coefficients_of
from workbench.core.spectral.signals import region_signals

_SAMPLED_SECONDS = 60
# Drift and the mains must not choose a region's pattern.
_RHYTHMS = (2, 45)
_NOT_KEPT = (*BRAIN, "ref_meg", "bipolar", "source")


def unplaced_sensors(
    names: Sequence[str], kinds: Sequence[str], band: tuple[float, float] | None = None
) -> Sensors:
    """Return channels that have no coils. Those named after parcels can be selected by lobe."""
    count, none, zeros = len(names), np.zeros((0, 3)), np.zeros(len(names), int)
    centres, axes = np.zeros((count, 3)), np.zeros((count, 3, 3))
    coils = Coils("device", zeros, centres, axes, zeros, none, none, none[:, 0])
    own = [name for name, kind in zip(names, kinds, strict=True) if kind in ("source", "misc")]
    return Sensors(
        tuple(names), tuple(kinds), coils, "No MEG", regions=selections_of(own), band=band
    )


def sampled_seconds(recording: Recording) -> Epochs:
    """Return up to a minute of whole seconds from all over a recording, clear of bad spans."""
    length = recording.trials.length if recording.trials else round(recording.sfreq)
    length = min(max(length, 2), recording.n_samples)
    begins = np.arange(0, recording.n_samples - length + 1, length)
    if not len(begins := begins[recording.clear_of_bad_spans(begins, length)]):
        raise InputError("No whole second of the recording is free of spans that are marked bad.")
    chosen = np.linspace(0, len(begins) - 1, min(len(begins), _SAMPLED_SECONDS)).astype(int)
    return Epochs(recording, begins[chosen], 0, length)


def without_restless_channels(recording: Recording) -> Recording:
    """Return the recording with the channels marked bad that often have artefacts of their own.

    Trials are not rejected for those, so they must not count in a current.
    """
    return automatic_limits([sampled_seconds(recording)], list(NOMINAL))[0]


def currents_of(
    recording: Recording,
    operator: LinearOperator,
    regions: Regions,
    is_mean: bool,
    notes: tuple[str, ...] = (),
) -> Recording:
    """Return the recording of the `regions`' currents (A·m), computed as it is read.

    Each is its region's first principal component; if it `is_mean`, the mean with opposite banks
    turned the same way. The triggers and the channels that are not of the brain follow them.
    """
    sensors = recording.sensors
    kept = np.flatnonzero(~np.isin(sensors.kinds, _NOT_KEPT))
    names = (*regions.names, *sensors.names_of(kept))
    keys = [name_key(name) for name in names]
    if twice := [name for name in regions.names if keys.count(name_key(name)) > 1]:
        raise InputError(f"Two channels would be called {listing(twice)}. Rename the region.")
    kinds = ("source",) * len(regions.items) + tuple(sensors.kinds[row] for row in kept)
    own = unplaced_sensors(names, kinds, sensors.band)
    own = replace(own, mains=sensors.mains, bads=tuple(e for e in sensors.bads if e in names))
    rows, weights = operator.problem.rows, _weights(recording, operator, regions, is_mean)
    source = RegionCurrents(replace(recording, filters=()), rows, weights, kept, regions, notes)
    return replace(recording, sensors=own, source=source, stored_limits={}, stored_flat={})


def _weights(
    recording: Recording, operator: LinearOperator, regions: Regions, is_mean: bool
) -> Array:
    means = None
    if operator.sources.normals is not None:
        means = region_signals(operator, regions.items, ()).filters
    if is_mean:
        if means is None:
            raise InputError("A lattice has no normals to align. Choose the mode pca.")
        return means
    covariance = _rhythms_covariance(recording, operator.problem)
    white = [_first_component(operator, each, covariance) for each in tracked(regions.items)]
    found = np.array(white) @ operator.problem.whitener
    if means is None:
        return found
    # A component has no sign of its own. It takes that of the mean current.
    deviations = 1 / np.linalg.norm(operator.problem.whitener, axis=0).clip(1e-30)
    agrees = np.vecdot(found * deviations, means * deviations) >= 0
    return np.where(agrees[:, None], found, -found)


def _rhythms_covariance(recording: Recording, problem: ImagingProblem) -> Array:
    """Of the whitened data. Each second counts alike, so that an artefact sets no pattern."""
    seconds, total = sampled_seconds(recording), np.zeros((problem.rank,) * 2)
    hertz = np.fft.rfftfreq(seconds.length, 1 / recording.sfreq)
    bins = np.flatnonzero((hertz >= _RHYTHMS[0]) & (hertz <= max(_RHYTHMS[1], hertz[1])))
    for second in seconds.each(np.arange(len(seconds)), problem.rows):
        parts = problem.whitener @ np.ascontiguousarray(coefficients_of(second, bins)).view(float)
        if 0 < (power := np.vdot(parts, parts)) < np.inf:
            total += parts @ parts.T / power
    if not total.any():
        raise InputError("The recording is flat or has no samples. Mark the empty spans bad.")
    return total


def _first_component(operator: LinearOperator, region: Region, covariance: Array) -> Array:
    """The filter (rank,) of whitened data, scaled to the mean power of the region's sources."""
    roots = operator.scale[region.rows] * np.sqrt(region.weights / region.weights.sum())
    kernel = (operator.kernel[region.rows] * roots[:, None, None]).reshape(-1, len(covariance))
    kernel = np.linalg.qr(kernel).R  # The same components, from no more rows than the rank.
    return np.linalg.eigh(kernel @ covariance @ kernel.T)[1][:, -1] @ kernel


def recording_of(waveforms: Waveforms) -> Recording:
    """Return signed `waveforms` as a recording, whose first sample is at their `start`.

    Magnitudes are refused: that of a 10 Hz rhythm has its peak at 20 Hz, and no phase.
    """
    values = np.asarray(waveforms.values, float)
    is_one_sided = ~(values < 0).any(axis=1) & (values > 0).any(axis=1)
    if waveforms.signed is False or (waveforms.signed is None and is_one_sided.any()):
        raise InputError(
            f"“{waveforms.title}” holds magnitudes, in which a rhythm has twice its frequency and "
            "no phase. Take signed currents: region-waveforms with the mode aligned or pca, or "
            "region-currents of the recording."
        )
    is_current = waveforms.unit == KINDS["source"].unit
    if not (is_current or waveforms.unit == ""):
        raise InputError(
            f"“{waveforms.title}” is in {waveforms.unit}, and so holds no currents. Give the "
            "recording or the averages that it was made from."
        )
    kind = "source" if is_current else "misc"
    sensors = unplaced_sensors(waveforms.names, [kind] * len(values), waveforms.band)
    samples = ArraySource(values / KINDS[kind].per_si)
    return Recording(sensors, waveforms.sfreq, values.shape[1], samples)
