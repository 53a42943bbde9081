"""Spikes' dipoles on three slices of the patient's MRI, or else of the template head."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from PySide6.QtCore import QObject, Signal
from PySide6.QtGui import QColor

from workbench import api
from workbench.core.clinical.spikes.tally import located
from workbench.core.data import Anatomy, Array, Dipoles, Recording, Transform
from workbench.core.data.symbols import SYMBOLS
from workbench.core.dipoles.uncertainty.errors import as_placed
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.heads import dipole_markers, structures_in
from workbench.gui.desk.prefetching import Prefetcher
from workbench.gui.toolkit.preferences import is_radiological
from workbench.gui.views.head.picture import OUTLINES, HeadPicture, Marker
from workbench.gui.views.head.slices import SliceView
from workbench.study.graph import Item

_PATH = QColor("#ff3d3d")
_ZOOM = 1.2  # The template's picture is of the brain alone.
_SHAPE = SYMBOLS["spikes"].shape


class SpikeHead(NamedTuple):
    """A head to draw on, and how the visit of the `recording` lies on it."""

    picture: HeadPicture
    head_to_mri: Transform
    recording: Recording

    @property
    def title(self) -> str:
        return "Template head" if self.picture.anatomy.is_template else "Patient's MRI"

    def placed(self, dipoles: Dipoles) -> Dipoles:
        """Return the dipoles with the error of this placing in their regions."""
        points = self.recording.sensors.digitization
        return as_placed(dipoles, self.picture.anatomy, self.head_to_mri, points)

    def dipole(self, dipole: Dipoles, colour: QColor) -> list[Marker]:
        """Return a dipole's marker, with its direction and its 95% region."""
        markers = dipole_markers(self.placed(dipole), self.head_to_mri, colour)
        return [each._replace(shape=_SHAPE) for each in markers]

    def path(self, path: Dipoles | None) -> list[Marker]:
        """Return one source's places from its onset to its peak, to be joined by a line."""
        return [Marker(each, _PATH, is_trail=True) for each in self._places(path)]

    def scatter(self, spikes: Dipoles | None, colour: QColor) -> list[Marker]:
        """Return the places of independent spikes, which no line joins. Weak ones have none."""
        places = self._places(spikes and located(spikes))
        return [Marker(each, colour, is_scatter=True, shape=_SHAPE) for each in places]

    def _places(self, dipoles: Dipoles | None) -> Array:
        return self.head_to_mri.move(dipoles.position, "head") if dipoles else np.zeros((0, 3))


def _on_the_template(recording: Recording) -> SpikeHead:
    anatomy: Anatomy = api.template_anatomy(recording)
    assert anatomy.head_to_mri
    return SpikeHead(HeadPicture(anatomy), anatomy.head_to_mri, recording)


class SpikeHeads(QObject):
    """`head` is the one that the visit is placed on. Without one the template is scaled to the
    visit, for the view alone. Meanwhile, or if that fails, `head` is a message."""

    changed = Signal()

    def __init__(self, parent: QObject, desk: Desk) -> None:
        super().__init__(parent)
        self._desk = desk
        self._placed: tuple[object, SpikeHead] | None = None
        self._recording: Recording | None = None
        self._templates = Prefetcher(self, "spike-head", _on_the_template, 1)
        self._templates.arrived.connect(self.changed)

    @property
    def head(self) -> SpikeHead | str:
        if self._placed:
            return self._placed[1]
        return self._templates.get(self._recording) or "Scaling the template head…"

    def refresh(self, run: Item) -> None:
        """Find the head of the visit of a `run`."""
        desk = self._desk
        self._recording = recording = desk.result(desk.graph.runs_of(run)[0])
        if not (placing := desk.resolver.context(run).placing):
            self._placed = None
            self._templates.want([recording])
            return
        anatomy, structures = placing.anatomy, structures_in(desk, placing.anatomy)
        state = placing.item.key, anatomy, structures
        if not self._placed or self._placed[0] != state:
            outlines = {
                k: v for k, v in anatomy.surfaces.items() if k in OUTLINES and not anatomy.t1
            }
            picture = HeadPicture(anatomy, outlines, structures=structures)
            self._placed = state, SpikeHead(picture, placing.head_to_mri, recording)

    def forget(self) -> None:
        self._placed = self._recording = None
        self._templates.clear()


class ThreeSlices:
    """Coronal, sagittal and axial `views` through one point, which a click moves."""

    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        self.views = [SliceView(axis) for axis in (1, 0, 2)]
        for view in self.views:
            view.setMinimumSize(90, 90)
            view.point_picked.connect(self._go_to)

    def say(self, message: str) -> None:
        """Show no head, but a message in the first view."""
        for view in self.views:
            view.head = None
            view.say(message if view is self.views[0] and message else " ")

    def show(self, head: SpikeHead, markers: Sequence[Marker], point: Array | None) -> None:
        """Show the `markers` on the slices through `point`, or through the middle of the brain."""
        picture = replace(head.picture, markers=tuple(markers))
        middle = picture.bounds.mean(axis=0) + np.array([0, 0, 0.02])
        for view in self.views:
            view.head, view.radiological = picture, is_radiological()
            view.level, view.contrast_window = self._desk.view.contrast
            view.zoom_to(
                _ZOOM if picture.anatomy.is_template else 1.0, middle + np.array([0, 0, 0.01])
            )
            view.say("")
        self._go_to(middle if point is None or not np.isfinite(point).all() else point)

    def _go_to(self, point: Array) -> None:
        for view in self.views:
            if view.head:
                view.show_head(view.head, np.clip(point, *view.head.bounds))
