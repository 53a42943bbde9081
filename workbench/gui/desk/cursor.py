"""What the user points at. All views share it."""

from collections.abc import Iterable

import numpy as np
from PySide6.QtCore import QObject, Signal

from workbench.core.data import Anatomy, Array, Evoked, Transform
from workbench.core.data.modalities import usual_kinds, without_common_mode


class Cursor(QObject):
    """What the user points at. All views share it, as `Desk.cursor`.

    `latency` is the time in an average and `moment` the time in the recording, both in seconds.
    `channels` are the terms of a channel selection; none means all. `point` is a place in the MRI
    frame of the head on which it was last set, and `to_mni` that head's transform, if known.
    `frequency` is in Hz. The signal `selected` tells of other channels, and `moved` of the rest.
    """

    moved = Signal()
    selected = Signal()

    latency: float
    moment: float
    frequency: float
    point: Array | None
    to_mni: Transform | None
    channels: tuple[str, ...]

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.latency = 0.0
        self.moment = 0.0
        self.frequency = 10.0
        self.point = None
        self.to_mni = None
        self.channels = ()

    def set_latency(self, seconds: float) -> None:
        """Move to a time in the average, in every view."""
        if seconds != self.latency:
            self.latency = float(seconds)
            self.moved.emit()

    def set_moment(self, seconds: float) -> None:
        """Move to a time in the recording, in every view."""
        if seconds != self.moment:
            self.moment = float(seconds)
            self.moved.emit()

    def set_frequency(self, hertz: float) -> None:
        """Move to a frequency, in every view."""
        if hertz != self.frequency:
            self.frequency = float(hertz)
            self.moved.emit()

    def set_point(self, xyz: Array, on: Anatomy | None = None) -> None:
        """Move the crosshair to a place in the MRI frame of the head `on`."""
        self.point, self.to_mni = xyz, on.to_mni if on else None
        self.moved.emit()

    def point_on(self, anatomy: Anatomy) -> Array | None:
        """Return the crosshair's place on a head. From another head it goes through MNI space."""
        there, here = self.to_mni, anatomy.to_mni
        if self.point is None or not (there and here) or np.array_equal(there.matrix, here.matrix):
            return self.point
        return there.then(here.inverse()).move(self.point, "mri")

    def select(self, terms: Iterable[str]) -> None:
        """Select channels, by their names or by terms such as "grad"."""
        terms = tuple(terms)
        if terms != self.channels:
            self.channels = terms
            self.selected.emit()


def peak_latency(evoked: Evoked) -> float:
    """When the field is strongest after the stimulus."""
    strength = _strength(evoked)
    return float(evoked.times[-1 if strength is None else strength.argmax()])


def is_quiet(evoked: Evoked, time: float) -> bool:
    """Whether the field at `time` (s) is under half of its peak."""
    strength = _strength(evoked)
    return strength is not None and np.interp(time, evoked.times, strength) < strength.max() / 2


def is_silent(evoked: Evoked, time: float) -> bool:
    """Whether the average has a response, but at `time` (s) no more than before the stimulus."""
    strength, before = _strength(evoked, -np.inf), evoked.times < 0
    if strength is None or not before.any():
        return False
    noise = strength[before].max()
    return bool(np.interp(time, evoked.times, strength) <= noise < strength.max() / 2)


def _strength(evoked: Evoked, begin: float = 0.0) -> Array | None:
    """The field's size (samples,) from `begin` (s) on, by the median so that no channel rules."""
    rows = evoked.sensors.of_kind(*usual_kinds(evoked.sensors))
    if not len(rows):
        return None
    magnetometers = evoked.sensors.of_kind("mag")
    rows = magnetometers if len(magnetometers) else rows
    strength = np.median(np.abs(without_common_mode(evoked.sensors, rows, evoked.data[rows])), 0)
    return np.nan_to_num(strength) * (evoked.times >= begin)
