"""A value for each region, on the cortex."""

import numpy as np
from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QStackedLayout, QWidget

from workbench.core.data import Array, Regions
from workbench.core.imaging.estimates.geometry import has_mesh
from workbench.core.imaging.regions.parcels import parcel_numbers
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.heads import structures_in
from workbench.gui.toolkit.widgets import Choice, column, holder, ignore, label
from workbench.gui.views.cortex.colour_scale import ColourScale
from workbench.gui.views.cortex.threshold_bar import ThresholdBar
from workbench.gui.views.cortex.viewer import CORTEX_VIEWS, FOUR_VIEWS, CortexScene
from workbench.gui.views.export import Numbers


class RegionCortex(QWidget):
    """A click gives `picked`, a region's place. `sides` is for the tool bar.

    A figure outlines the chosen region only if the map `is_seeded` from it.
    """

    picked = Signal(int)

    def __init__(self, desk: Desk, name: str, is_seeded: bool = False) -> None:
        super().__init__()
        self._desk, self._name, self.is_seeded = desk, name, is_seeded
        self.scene: CortexScene | None = None
        self.regions: Regions | None = None
        self.values, self._title, self._unit = np.zeros(0), "", ""
        self.notice = label(role="muted", wrap=True)
        self.notice.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.notice.setMargin(12)
        self._pages = QStackedLayout(self)
        self._pages.addWidget(self.notice)
        self.sides = Choice("Look from", self._look, 9)
        self.sides.offer(((each, each) for each in CORTEX_VIEWS), FOUR_VIEWS)
        self.threshold = ThresholdBar()
        self.threshold.changed.connect(self.set_scale)

    def show_regions(
        self, regions: Regions | None, values: Array, title: str, unit: str, chosen: int
    ) -> None:
        """Show `values` (regions,), none where NaN, and outline the `chosen` region."""
        is_drawn = bool(regions and has_mesh(regions.sources))
        ignore(self.sides, "No cortex is shown." * (not is_drawn))
        self.values, self._title, self._unit = values, title, unit
        if not (regions and is_drawn):
            self.regions = None
            self._pages.setCurrentIndex(0)
            self.notice.setText(
                "These sources fill a volume. Keep the map to see it in slices, in Sources."
                if regions
                else "A matrix from a file has no places in a head."
            )
            return
        scene = self.scene or self._start()
        self._pages.setCurrentIndex(1)
        scene.set_panes([(regions.sources, title)])
        if regions is not self.regions:
            scene.set_parcels(0, regions)
            self.regions = regions
        scene.panes[0].prints_outline = self.is_seeded
        scene.set_lesions(0, structures_in(self._desk, regions.sources.anatomy))
        scene.set_outline(0, regions.items[chosen].rows)
        self.threshold.set_values(values)
        self.set_scale(self.threshold.scale)

    def set_scale(self, scale: ColourScale) -> None:
        self.threshold.set_scale(scale, self._unit)
        if self.scene and self.regions:
            painted = self.regions.painted(np.nan_to_num(self.values))
            self.scene.set_values(0, painted, scale, self._unit)

    def _start(self) -> CortexScene:
        """VTK is loaded only when it is needed."""
        self.scene = scene = CortexScene(self._name, self._numbers)
        scene.setToolTip("Click for a region. Drag to turn, with Shift to move; scroll to zoom.")
        scene.shows_keys = False
        scene.picked.connect(self._picked)
        scene.look(self.sides.value)
        both = column(scene, self.threshold, gap=0)
        both.setStretchFactor(scene, 1)
        self._pages.addWidget(holder(both))
        return scene

    def _look(self, side: str) -> None:
        if self.scene:
            self.scene.look(side)

    def _picked(self, _pane: int, source: int) -> None:
        if self.regions:
            sources = self.regions.sources
            self._desk.cursor.set_point(sources.positions[source], sources.anatomy)
            if (place := int(parcel_numbers(self.regions)[source])) >= 0:
                self.picked.emit(place)

    def _numbers(self) -> Numbers:
        names = self.regions.names if self.regions else ()
        title = f"{self._title} ({self._unit})" if self._unit else self._title
        return ["region", title], list(zip(names, self.values.tolist(), strict=False))

    def release(self) -> None:
        if self.scene:
            self.scene.release()
