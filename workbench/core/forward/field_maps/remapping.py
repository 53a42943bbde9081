"""Channels computed from the field map: bad ones rebuilt, or all at another head position."""

from dataclasses import dataclass, replace

import numpy as np

from workbench.core.data import (
    Array,
    Averages,
    Covariance,
    Evoked,
    Recording,
    Sensors,
    Transform,
    record,
)
from workbench.core.data.kinds import MEG
from workbench.core.data.layout import placed
from workbench.core.data.losses import tell_lost_channels
from workbench.core.data.recording import SampleSource
from workbench.core.errors import InputError, listing
from workbench.core.feedback import note, warn
from workbench.core.forward.conductor import head_coils
from workbench.core.forward.field_maps.mapper import FieldMapper
from workbench.core.forward.spheres.sphere import DEFAULT_ORIGIN
from workbench.core.noise.subspaces import FIXED_NOISE, removed_directions

# Moving replaces every channel, so it keeps finer patterns than a map does.
_IGNORED_POWER = 1e-5
_CLEARANCE = 0.01
_FLOOR = 0.1
_FAR = 0.025
_NOISY = 3.0


@record("mapped-source")
class MappedSource:
    """A `SampleSource` whose channels `outputs` are `matrix` times the channels `inputs`.

    Both lists of rows rise.
    """

    source: SampleSource
    inputs: Array
    outputs: Array
    matrix: Array

    def read(self, start: int, stop: int, channels: Array) -> Array:
        mapped = np.isin(channels, self.outputs)
        if not mapped.any():
            return self.source.read(start, stop, channels)
        needed = np.union1d(channels, self.inputs)
        stored = self.source.read(start, stop, needed)
        data = stored[np.searchsorted(needed, channels)]
        matrix = self.matrix[np.searchsorted(self.outputs, channels[mapped])]
        data[mapped] = matrix @ stored[np.searchsorted(needed, self.inputs)]
        return data


@dataclass(frozen=True)
class Remapping:
    """A `matrix` that turns the channels `inputs` into the `outputs` of the new `sensors`.

    Its input may be projected or not: the result is the same once it is projected.
    """

    sensors: Sensors
    inputs: Array
    outputs: Array
    matrix: Array

    @property
    def noise_gain(self) -> float:
        """The factor by which uncorrelated sensor noise grows in the worst channel."""
        scaled = self.matrix * _noise(self.sensors, self.inputs)
        return float((np.linalg.norm(scaled, axis=1) / _noise(self.sensors, self.outputs)).max())

    def applied(self, data: Recording | Averages) -> Recording | Averages:
        if isinstance(data, Recording):
            return self._recording(data)
        return Averages(tuple(map(self._evoked, data.conditions)))

    def _recording(self, recording: Recording) -> Recording:
        source = MappedSource(recording.source, self.inputs, self.outputs, self.matrix)
        return replace(recording, sensors=self.sensors, source=source)

    def _evoked(self, evoked: Evoked) -> Evoked:
        error, noise, epochs = evoked.standard_error, evoked.plus_minus, evoked.epochs
        if error is not None:  # As if uncorrelated: an average does not keep the correlations.
            error = error.copy()
            error[self.outputs] = np.sqrt(self.matrix**2 @ error[self.inputs] ** 2)
        return replace(
            evoked,
            sensors=self.sensors.after_projection(),
            data=self._samples(evoked.data),
            standard_error=error,
            plus_minus=None if noise is None else self._samples(noise),
            epochs=replace(epochs, recording=self._recording(epochs.recording)) if epochs else None,
            noise=evoked.noise and self._covariance(evoked.noise),
        )

    def _covariance(self, noise: Covariance) -> Covariance | None:
        """None if it lacks one of the `inputs`."""
        known = np.array([self.sensors.index(name) for name in noise.channels])
        if not np.isin(self.inputs, known).all():
            return None
        mixing = self._samples(np.eye(len(self.sensors))[:, known])
        rows = np.union1d(known, self.outputs)
        matrix = mixing[rows] @ noise.matrix @ mixing[rows].T
        # The mapping drops the finest patterns, in which the lead fields still have some field.
        matrix[np.diag_indices(len(rows))] *= 1 + _FLOOR * np.isin(rows, self.outputs)
        return replace(noise, channels=self.sensors.names_of(rows), matrix=matrix, rank=None)

    def _samples(self, data: Array) -> Array:
        data = data.copy()
        data[self.outputs] = self.matrix @ data[self.inputs]
        self.sensors.projector.apply(data)
        return data


def _noise(sensors: Sensors, rows: Array) -> Array:
    return np.array([FIXED_NOISE[sensors.kinds[row]] for row in rows])


def rebuilding(sensors: Sensors) -> Remapping:
    """Return the remapping that rebuilds the bad MEG channels from the good ones."""
    bad = placed(sensors)[~sensors.good[placed(sensors)]]
    if not len(bad):
        raise InputError("No MEG channel with a known coil is marked bad. Mark those to rebuild.")
    mapper = FieldMapper(sensors)
    good = mapper.rows
    matrix = mapper.to_channels(mapper.sensors, bad)
    rows = np.concatenate([good, bad])
    deviations = _noise(sensors, rows)
    removed = removed_directions(sensors, rows, deviations) * deviations[:, None]
    if removed.size:
        # The good channels hold the field plus some amount of each removed pattern. The rebuilt
        # ones must hold the same amounts, or projecting them all would distort the field.
        weights = 1 / _noise(sensors, good)
        unexplained = np.eye(len(good)) - mapper.to_channels(mapper.sensors, good)
        amounts = np.linalg.pinv(removed[: len(good)] * weights[:, None], 1e-6) * weights
        matrix = matrix + removed[len(good) :] @ amounts @ unexplained
    return Remapping(sensors.with_bads((), sensors.names_of(bad)), good, bad, matrix)


def moving(sensors: Sensors, position: Transform) -> Remapping:
    """Return the remapping of all MEG channels, bad ones too, to the device-to-head `position`."""
    sensors.head_position()
    turn = position.matrix[:3, :3]
    if not (np.allclose(turn @ turn.T, np.eye(3), atol=1e-3) and np.linalg.det(turn) > 0):
        raise InputError("That transform scales or mirrors the head. Give a rigid one.")
    rows = placed(sensors)
    if len(unplaced := np.setdiff1d(sensors.of_kind(*MEG), rows)):
        raise InputError(
            f"The coils of {listing(sensors.names_of(unplaced))} are unknown, so they cannot be "
            "moved. Mark these channels bad."
        )
    mapper = FieldMapper(sensors, ignored_power=_IGNORED_POWER)
    # The mapping leaves out the projected patterns, so those projections can no longer be undone.
    moved = replace(sensors.after_projection(), device_to_head=position)
    moved = moved.with_bads((), sensors.names_of(rows))
    nearest = np.linalg.norm(head_coils(moved, rows).points - mapper.origin, axis=1).min()
    if nearest < mapper.radius + _CLEARANCE:
        raise InputError(
            f"At that position a sensor is {nearest * 1e3:.0f} mm from the middle of the head, so "
            "inside it. Give a position at which this head fits the helmet."
        )
    return Remapping(moved, mapper.rows, rows, mapper.to_channels(moved, rows))


def displacement(before: Transform, after: Transform, point: Array) -> tuple[float, float]:
    """Return how far (m) a head-frame `point` moves in the helmet, and the turn (rad)."""
    first, second = (each.inverse().move(point, "head") for each in (before, after))
    cosine = ((before.matrix[:3, :3] * after.matrix[:3, :3]).sum() - 1) / 2
    return float(np.linalg.norm(second - first)), float(np.arccos(np.clip(cosine, -1, 1)))


def rebuilt(data: Recording | Averages) -> Recording | Averages:
    """Return the data with their bad MEG channels rebuilt, and warn of what that means."""
    remapping = rebuilding(data.sensors)
    tell_lost_channels(
        f"Rebuilt from the other channels: {listing(data.sensors.names_of(remapping.outputs))}. "
        "They add no information, and a noise covariance from before does not describe them.",
        data.sensors,
        data.sensors.names_of(remapping.outputs),
    )
    if remapping.noise_gain > _NOISY:
        warn(
            "Few good sensors lie near some of the rebuilt ones, which have up to "
            f"{remapping.noise_gain:.0f} times the sensors' noise."
        )
    return remapping.applied(data)


def at_position(data: Recording | Averages, position: Transform) -> Recording | Averages:
    """Return the data as at the device-to-head `position`, and warn of what that means."""
    remapping = moving(data.sensors, position)
    distance, angle = displacement(data.sensors.head_position(), position, np.array(DEFAULT_ORIGIN))
    note(
        f"The head was moved by {distance * 1e3:.1f} mm and {np.degrees(angle):.1f}°. A noise "
        "covariance or a lead field from before no longer fits: make it anew from the moved data."
    )
    if distance > _FAR:
        warn(f"A move of over {_FAR * 1e3:g} mm extrapolates the field, and amplifies the noise.")
    return remapping.applied(data)
