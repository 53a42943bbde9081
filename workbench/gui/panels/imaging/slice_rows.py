"""Three slices through the shared point, for each of a few estimates."""

from functools import partial

import numpy as np
from PySide6.QtWidgets import QGridLayout, QWidget

from workbench.core.data import Array, SourceSpace
from workbench.gui.desk.desk import Desk
from workbench.gui.toolkit.preferences import is_radiological
from workbench.gui.toolkit.widgets import label
from workbench.gui.views.cortex.colour_scale import ColourScale
from workbench.gui.views.head.picture import HeadPicture, Marker
from workbench.gui.views.head.slice_activity import SliceActivity
from workbench.gui.views.head.slices import SliceView


class SliceRows(QWidget):
    """One estimate's slices lie in a row; several estimates get a titled column each."""

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk = desk
        self.sets: list[list[SliceView]] = []
        self._shown: list[tuple[SourceSpace, HeadPicture]] = []
        self._titles: list[str] | None = None
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setSpacing(2)

    def show_sources(self, panes: list[tuple[SourceSpace, str]], markers: list[Marker]) -> None:
        self._shown = [
            (sources, HeadPicture(sources.anatomy, markers=tuple(markers))) for sources, _ in panes
        ]
        titles = [title for _, title in panes]
        if titles != self._titles:
            self._titles = titles
            self._lay_out(titles)

    def _lay_out(self, titles: list[str]) -> None:
        for old in self.findChildren(QWidget):
            if old.parent() is self:
                self._grid.removeWidget(old)
                old.hide()
                old.deleteLater()
        self.sets = [[SliceView(axis) for axis in (1, 0, 2)] for _ in titles]
        in_rows = len(titles) < 3
        for pane, (title, views) in enumerate(zip(titles, self.sets, strict=True)):
            if title:
                caption = label(title)
                caption.setMinimumWidth(1)
                caption.setFixedHeight(caption.sizeHint().height())
                self._grid.addWidget(
                    caption, *((2 * pane, 0, 1, 3) if in_rows else (0, pane, 1, 1))
                )
            for place, view in enumerate(views):
                view.setMinimumSize(100, 80)
                view.point_picked.connect(partial(self._picked, pane))
                self._grid.addWidget(
                    view, *((2 * pane + 1, place) if in_rows else (place + 1, pane))
                )

    def _picked(self, pane: int, point: Array) -> None:
        head = self._shown[pane][1]
        self._desk.cursor.set_point(np.clip(point, *head.bounds), head.anatomy)

    def show_values(
        self, pane: int, values: Array, scale: ColourScale, point: Array, unit: str = ""
    ) -> None:
        sources, head = self._shown[pane]
        activity = SliceActivity.of(sources, values, scale, unit)
        for view in self.sets[pane]:
            view.radiological = is_radiological()
            view.level, view.contrast_window = self._desk.view.contrast
            view.show_head(head, point)
            view.show_activity(activity)
