"""Recordings whose channels are currents in the brain, computed as they are read."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workbench.core.data import Array, Recording, Sensors
from workbench.core.filters.fir import Filter
from workbench.core.record import record
from workbench.core.spectral.currents import unplaced_sensors

Band = tuple[float | None, float | None]
_LOUDEST = 3.0


@record("mixture")
class Mixture:
    """The sums of the channels `rows` of a `recording`, with `weights` (outputs, len(rows))."""

    recording: Recording
    rows: Array
    weights: Array

    def read(self, start: int, stop: int, channels: Array) -> Array:
        step, weights = self.recording.block_length(), self.weights[channels]
        parts = [
            weights @ self.recording.read(first, min(first + step, stop), self.rows)
            for first in range(start, stop, step)
        ]
        return np.hstack(parts)


def source_sensors(measured: Sensors, names: Sequence[str]) -> Sensors:
    """Return channels of currents (A·m) with these `names`, computed from `measured` ones."""
    sensors = unplaced_sensors(names, ("source",) * len(names), measured.band)
    return replace(sensors, regions={}, mains=measured.mains)


def mixed(
    recording: Recording, rows: Array, weights: Array, names: Sequence[str] = ()
) -> Recording:
    """Return the recording of the sums `weights` (outputs, len(rows)) of the channels `rows`."""
    return Recording(
        source_sensors(recording.sensors, names or [str(k) for k in range(len(weights))]),
        recording.sfreq,
        recording.n_samples,
        Mixture(recording, rows, weights),
        annotations=recording.annotations,
        file_offset=recording.file_offset,
    )


def unfiltered(recording: Recording) -> Recording:
    """Return the recording without the filters that act as it is read."""
    if not recording.filters:
        return recording
    sensors = replace(recording.sensors, band=recording.filters[0].band_before)
    return replace(recording, sensors=sensors, filters=())


def band_passed(recording: Recording, band: Band, notches: Sequence[float] = ()) -> Recording:
    """Return the recording within `band` (Hz). An edge that it has already is not filtered."""
    low, high = recording.sensors.band or (0.0, recording.sfreq / 2)
    highpass = band[0] if band[0] and band[0] > low else None
    lowpass = band[1] if band[1] and band[1] < min(high, 0.45 * recording.sfreq) else None
    if not (highpass or lowpass or notches):
        return recording
    stage = Filter(highpass, lowpass, tuple(notches), (low, high))
    stage.taps(recording.sfreq)  # Refuses now what cannot be built later.
    sensors = replace(recording.sensors, band=(highpass or low, lowpass or high))
    return replace(recording, sensors=sensors, filters=(*recording.filters, stage))


def band_gain(hertz: Array, band: tuple[float, float]) -> Array:
    """Return the gain at `hertz` of a band-pass whose soft edges hardly ring."""
    hertz = hertz.clip(1e-3).astype(float)
    return ((1 + (band[0] / hertz) ** 8) * (1 + (hertz / band[1]) ** 12)) ** -0.5


def damped_covariance(white: Array) -> Array:
    """Return the covariance of `white` (m, n), where no sample outweighs three usual ones."""
    power = np.einsum("ct,ct->t", white, white)
    limit = _LOUDEST * np.median(power)
    damped = (white * np.sqrt(limit / power.clip(limit or 1.0))).astype(float)
    return damped @ damped.T / damped.shape[1]
