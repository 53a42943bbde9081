"""Up to four estimates at one time and place: cortex, slices, colour bars and waveforms."""

import numpy as np
from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QImage
from PySide6.QtWidgets import QWidget

from workbench.core.data import Array, Waveforms
from workbench.core.data.modalities import MODALITY_TITLES
from workbench.core.imaging.regions.labels import source_name
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.heads import structures_in
from workbench.gui.panels.imaging.excerpt import EstimateExcerpt
from workbench.gui.panels.imaging.scales import ScaleBars
from workbench.gui.panels.imaging.slice_rows import SliceRows
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import column, holder, splitter
from workbench.gui.views.cortex.viewer import CortexScene
from workbench.gui.views.export import Numbers
from workbench.gui.views.head.picture import Marker
from workbench.gui.views.waveforms.butterfly import Butterfly, Pane, waveform_pane


class SourceDisplay(QWidget):
    """The `active` excerpt is the one that the tools work on; a click on a pane asks for it."""

    activated = Signal(object)
    painted = Signal(object, object)

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk = desk
        self.excerpts: list[EstimateExcerpt] = []
        self.active: EstimateExcerpt
        self.region_waveforms: Waveforms | None = None
        self._plotted: object = None
        self.scene = CortexScene("Source estimate", self._numbers)
        self.volumes, self.slices = SliceRows(desk), SliceRows(desk)
        self.scales, self.plot = ScaleBars(desk), Butterfly("Source waveforms")
        self.scene.picked.connect(self._picked)
        self.scene.painted.connect(self._painted)
        self.scales.changed.connect(desk.cursor.moved)
        self.plot.time_picked.connect(self.set_time)
        self._brains = column(splitter({self.scene: 1, self.volumes: 1}), self.scales, gap=0)
        self.aside = column()
        self._details = splitter({self.plot: 1, self.slices: 1})
        self._parts = splitter({holder(self._brains): 7, self._details: 3}, vertical=True)
        self._is_square = self.scene.shows_keys = False
        self.setLayout(column(self._parts))

    def _arrange(self, is_square: bool) -> None:
        """A square of panes takes the whole height, and each pane has its own colour key.

        The bar with the handles then stands `aside`, and is the active pane's alone.
        """
        if is_square == self._is_square:
            return
        self._is_square = self.scene.shows_keys = is_square
        across, down = Qt.Orientation.Horizontal, Qt.Orientation.Vertical
        self._parts.setOrientation(across if is_square else down)
        self._details.setOrientation(down if is_square else across)
        self._parts.setSizes([7000, 3000])
        self._details.setSizes([7000, 3000] if is_square else [5000, 5000])
        (self.aside if is_square else self._brains).addWidget(self.scales)

    @property
    def cortical(self) -> list[EstimateExcerpt]:
        return [each for each in self.excerpts if each.is_cortical]

    @property
    def _lattices(self) -> list[EstimateExcerpt]:
        return [each for each in self.excerpts if not each.is_cortical]

    @property
    def timed(self) -> EstimateExcerpt | None:
        """The excerpt whose times are played and plotted."""
        return next((each for each in (self.active, *self.excerpts) if not each.is_map), None)

    def time_of(self, excerpt: EstimateExcerpt | None) -> float:
        cursor = self._desk.cursor
        return cursor.moment if excerpt and excerpt.estimate.continuous else cursor.latency

    def set_time(self, time: float) -> None:
        cursor, timed = self._desk.cursor, self.timed
        (cursor.set_moment if timed and timed.estimate.continuous else cursor.set_latency)(time)

    @property
    def row(self) -> int:
        """The active excerpt's source at the shared point."""
        return self.active.nearest(self.point, anywhere=True) or 0

    @property
    def point(self) -> Array:
        """The shared point; before there is one, the first peak, whichever pane is active."""
        active = self.active
        point = self._desk.cursor.point_on(active.estimate.sources.anatomy)
        if point is None:
            active = next(e for e in self.excerpts if e.estimate.sources is active.estimate.sources)
            point = active.estimate.sources.positions[active.strongest.argmax()]
        return point

    def show_excerpts(
        self, excerpts: list[EstimateExcerpt], active: EstimateExcerpt, dipoles: list[Marker]
    ) -> None:
        self.excerpts, self.active, self._plotted = excerpts, active, None
        cortical, lattices = self.cortical, self._lattices
        self.scene.set_panes([(each.estimate.sources, each.item.label) for each in cortical])
        for pane, each in enumerate(cortical):
            self.scene.set_parcels(pane, each.parcels)
            self.scene.set_lesions(pane, structures_in(self._desk, each.estimate.sources.anatomy))
        self.volumes.show_sources(
            [(each.estimate.sources, each.item.label) for each in lattices], dipoles
        )
        self.slices.show_sources([(active.estimate.sources, "")] * active.is_cortical, dipoles)
        self.scene.setVisible(bool(cortical))
        self.volumes.setVisible(bool(lattices))
        self.slices.setVisible(active.is_cortical)
        self.plot.setVisible(self.timed is not None)
        self._arrange(len(cortical) > 2 and not lattices)
        self.scales.only = active.kind if self._is_square else None
        self.scales.show_excerpts(excerpts)
        arrows = [each for each in dipoles if each.direction is not None]
        self.scene.set_dipoles(
            np.array([each.position for each in arrows]),
            np.array([each.direction for each in arrows]),
        )

    def follow_cursor(self) -> None:
        point, scale = self.point, self.scales.scale_of
        values = {each: each.at(self.time_of(each)) for each in self.excerpts}
        rows = {each: each.nearest(point) for each in self.excerpts}
        for pane, each in enumerate(self.cortical):
            self.scene.set_values(pane, values[each], scale(each), each.estimate.shown_unit)
            self.scene.set_marker(pane, rows[each])
        for pane, each in enumerate(self._lattices):
            self.volumes.show_values(
                pane, values[each], scale(each), point, each.estimate.shown_unit
            )
        if self.active.is_cortical:
            unit = self.active.estimate.shown_unit
            self.slices.show_values(0, values[self.active], scale(self.active), point, unit)
        self.scales.show_values(values)
        self.scene.set_caption(self._caption())
        if timed := self.timed:
            state = rows, self.region_waveforms, theme.name
            if state != self._plotted:
                self._plotted = state
                self._plot(timed, rows)
            self.plot.set_time(self.time_of(timed))

    def _caption(self) -> str:
        if not (timed := self.timed):
            return ""
        time = self.time_of(timed)
        text = f"{time:.3f} s" if timed.estimate.continuous else f"{time * 1e3:z.1f} ms"
        beyond = any(each.sample(self.time_of(each)) is None for each in self.excerpts)
        return text + ", outside the estimate" * beyond

    def _plot(self, timed: EstimateExcerpt, rows: dict[EstimateExcerpt, int | None]) -> None:
        if waveforms := self.region_waveforms:
            self.plot.show_panes(waveforms.times, [waveform_pane(waveforms)])
            return
        if (row := rows[timed]) is None:
            self.plot.say("No source is here. Click on the brain for a waveform.")
            return
        # An axis has one unit, so only estimates in that of the active one are drawn.
        drawn = [
            each
            for each in self.excerpts
            if rows[each] is not None
            and not each.is_map
            and each.estimate.continuous == timed.estimate.continuous
            and each.estimate.shown_unit == timed.estimate.shown_unit
        ]
        lines = [
            np.interp(timed.times, each.times, each.values[rows[each]], np.nan, np.nan)
            for each in drawn
        ]
        names, conditions = _told_apart(drawn), [each.estimate.condition for each in drawn]
        pane = Pane(
            source_name(timed.estimate.sources, row),
            timed.estimate.shown_unit or "no unit",
            np.array(lines),
            names,
            self._desk.colours_of(conditions),
            legend=True,
            dashes=tuple(conditions[:k].count(name) for k, name in enumerate(conditions)),
        )
        self.plot.show_panes(timed.times, [pane])

    def _picked(self, pane: int, row: int) -> None:
        excerpt = self.cortical[pane]
        sources = excerpt.estimate.sources
        self._desk.cursor.set_point(sources.positions[row], sources.anatomy)
        self.activated.emit(excerpt)

    def _painted(self, pane: int, rows: Array) -> None:
        self.painted.emit(self.cortical[pane], rows)

    def frame(self) -> QImage:
        return self.scene.frame() if self.active.is_cortical else self.volumes.grab().toImage()

    def _numbers(self) -> Numbers:
        titles = ["estimate", "source", "MRI x (mm)", "MRI y (mm)", "MRI z (mm)", "value", "unit"]
        return titles, [
            [each.item.label, row, *xyz, value, each.estimate.shown_unit]
            for each in self.excerpts
            for row, (xyz, value) in enumerate(
                zip(
                    (each.estimate.sources.positions * 1e3).tolist(),
                    each.at(self.time_of(each)).tolist(),
                    strict=True,
                )
            )
        ]


def _told_apart(excerpts: list[EstimateExcerpt]) -> list[str]:
    """The shortest names that differ: the methods, conditions or sensors, or else the labels."""
    for names in (
        [each.estimate.method for each in excerpts],
        [each.estimate.condition for each in excerpts],
        [MODALITY_TITLES[kinds] if (kinds := each.estimate.modality) else "" for each in excerpts],
    ):
        if all(names) and len(set(names)) == len(names):
            return names
    return [each.item.label for each in excerpts]
