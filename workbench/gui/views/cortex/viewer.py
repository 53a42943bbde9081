"""Activity on the cortex, in one to four panes that share a camera."""

from collections.abc import Callable, Sequence

import numpy as np
from PySide6.QtCore import QEvent, QObject, QPoint, QPointF, QRect, Qt, Signal
from PySide6.QtGui import QImage, QMouseEvent, QResizeEvent, QWheelEvent

from workbench.core.anatomy.appearance import unsure_vertices
from workbench.core.anatomy.cortex.sheets import Sheet
from workbench.core.data import Array, SourceSpace, Structure
from workbench.gui.toolkit.theme import theme
from workbench.gui.views.cortex.camera import CortexCamera, Silhouette
from workbench.gui.views.cortex.captions import FOOTER, HEADER, MARGIN, show_captions
from workbench.gui.views.cortex.colour_scale import ColourScale
from workbench.gui.views.cortex.pane import CortexPane
from workbench.gui.views.export import Numbers
from workbench.gui.views.scene import Scene

CORTEX_VIEWS = {
    "Left": (-1, 0, 0),
    "Right": (1, 0, 0),
    "Left medial": (1, 0, 0),
    "Right medial": (-1, 0, 0),
    "Top": (0, 0, 1),
    "Bottom": (0, 0, -1),
    "Front": (0, 1, 0),
    "Back": (0, -1, 0),
}
SMOOTHING = 5
_SIDES = {"both": [0, 1], "left": [0], "right": [1]}
_UNCOVERED = {"Left medial": "left", "Right medial": "right"}
_DISTANCE = 1000
_CLICK_REACH = 4
_STROKE_STEP = 4
_BRUSH = 0.004
_LEFT, _MIDDLE = Qt.MouseButton.LeftButton, Qt.MouseButton.MiddleButton


class CortexScene(Scene):
    """Rows are those of a pane's sources. While `painting`, a drag on the cortex is a stroke."""

    picked = Signal(int, int)
    painted = Signal(int, object)

    def __init__(self, name: str, numbers: Callable[[], Numbers]) -> None:
        super().__init__(name, numbers)
        self.panes: list[CortexPane] = []
        self.surface, self.hemispheres, self.smoothing = "inflated", "both", SMOOTHING
        self.borders = self.painting = False
        self.camera, self.caption = CortexCamera.facing(CORTEX_VIEWS["Left"]), ""
        self._uncovered = ""
        self._dipoles = np.zeros((0, 2, 3))
        self._drawn: list[CortexPane] = []
        self._silhouettes: dict[Sheet, Silhouette] = {}
        self._pressed: int | None = None
        self._pointer, self._gesture = QPointF(), ""
        self._stroke = self._outline_before = np.zeros(0, int)
        self._timer.setInterval(10)
        self.setToolTip("Click for a source. Drag to turn, with Shift to move; scroll to zoom.")
        theme.changed.connect(self.redraw)

    def set_panes(self, panes: Sequence[tuple[SourceSpace, str]]) -> None:
        """A pane whose sources stay the same keeps its mesh, values, marker and outline."""
        before, sheets = self.panes, self._sheets()
        self.panes = []
        for place, (sources, title) in enumerate(panes):
            kept = place < len(before) and before[place].sources is sources
            self.panes.append(before[place] if kept else CortexPane(sources, title))
            self.panes[-1].title = title
        if self.panes != before:
            self._pressed = None
        if self._sheets() != sheets:
            self._frame_brain()
        self._arrange()

    def set_values(self, pane: int, values: Array, scale: ColourScale, unit: str = "") -> None:
        """One value for each source. `unit` goes beside the pane's colour key."""
        shown = self.panes[pane]
        if np.shape(values) != (len(shown.sources),):
            raise ValueError(f"{np.shape(values)} values do not fit {len(shown.sources)} sources.")
        shown.values, shown.scale, shown.unit = values, scale, unit
        shown.colour(self.smoothing)
        self.redraw()

    def set_lesions(self, pane: int, structures: Sequence[Structure]) -> None:
        """The cortex near the lesions among them is hatched as unsure."""
        self.panes[pane].unsure = unsure_vertices(self.panes[pane].sources.anatomy, structures)
        self.redraw()

    def set_caption(self, caption: str) -> None:
        """Text for the corner of each pane, such as the time."""
        self.caption = caption
        self.redraw()

    def set_surface(self, surface: str) -> None:
        if surface != self.surface:
            self.surface = surface
            self._frame_brain()

    def set_hemispheres(self, hemispheres: str) -> None:
        if hemispheres != self.hemispheres:
            self.hemispheres, self._uncovered = hemispheres, ""
            self._frame_brain()

    def look(self, name: str) -> None:
        """A medial view hides the other hemisphere, until another view is chosen."""
        name = name.capitalize()
        self.camera, self._uncovered = (
            CortexCamera.facing(CORTEX_VIEWS[name]),
            _UNCOVERED.get(name, ""),
        )
        self._frame_brain()

    def set_smoothing(self, steps: int) -> None:
        if steps != self.smoothing:
            self.smoothing = steps
            for pane in self.panes:
                pane.colour(steps)
            self.redraw()

    def set_borders(self, shown: bool) -> None:
        self.borders = shown
        self.redraw()

    def set_dipoles(self, xyz: Array, directions: Array) -> None:
        """Both (n, 3), in the MRI frame. On an inflated cortex each sits at its nearest vertex."""
        dipoles = np.stack([np.reshape(xyz, (-1, 3)), np.reshape(directions, (-1, 3))], axis=1)
        self._dipoles = np.nan_to_num(dipoles[np.isfinite(dipoles[:, 0]).all(axis=1)])
        self.redraw()

    def set_marker(self, pane: int, row: int | None) -> None:
        self.panes[pane].marker = row
        self.redraw()

    def set_outline(self, pane: int, rows: Sequence[int] | Array | None) -> None:
        self.panes[pane].outline = np.array([] if rows is None else rows, int)
        self.redraw()

    def set_camera(self, camera: CortexCamera) -> None:
        self.camera = camera
        self._silhouettes.clear()
        self.redraw()

    def frame(self) -> QImage:
        """The picture as it is now, without waiting for the next repaint."""
        self._timer.stop()
        self._render()
        return self.grab().toImage()

    @property
    def _sides(self) -> list[int]:
        return _SIDES[self._uncovered or self.hemispheres]

    def _sheets(self) -> set[Sheet]:
        return {each.sheet for pane in self.panes for each in pane.spreads}

    def _frame_brain(self) -> None:
        shown = [each.shape(self.surface)[0] for each in self._sheets() if each.side in self._sides]
        self.set_camera(self.camera.framing(np.vstack(shown)) if shown else self.camera)
        self._arrange()

    def _fit(self, width: float, height: float) -> float:
        room = np.array([width - 2 * MARGIN, height - HEADER - FOOTER]).clip(20)
        return float((room / self.camera.extent).min())

    def _arrange(self) -> None:
        """In the grid that shows the brains largest."""
        count, width, height = max(len(self.panes), 1), self.width(), self.height()
        grids = [(columns, -(-count // columns)) for columns in range(count, 0, -1)]
        columns, rows = max(grids, key=lambda grid: self._fit(width / grid[0], height / grid[1]))
        width, height = width // columns, height // rows
        for place, pane in enumerate(self.panes):
            pane.box = QRect(place % columns * width, place // columns * height, width, height)
        self.redraw()

    @property
    def pixels_per_mm(self) -> float:
        return self._fit(self.panes[0].box.width(), self.panes[0].box.height())

    def pane_at(self, point: QPointF) -> int | None:
        inside = (k for k, pane in enumerate(self.panes) if pane.box.contains(point.toPoint()))
        return next(inside, None)

    def vertex_at(self, pane: int, point: QPointF) -> tuple[int, int] | None:
        """The hemisphere and its vertex that show at a point of the widget."""
        offset = (point - self.panes[pane].box.toRectF().center()) / self.pixels_per_mm
        hits = []
        for sheet in (each.sheet for each in self.panes[pane].spreads):
            if sheet.side not in self._sides:
                continue
            if sheet not in self._silhouettes:
                xyz = sheet.shape(self.surface)[0]
                self._silhouettes[sheet] = Silhouette(self.camera, xyz, sheet.white.triangles)
            if hit := self._silhouettes[sheet].hit(offset.x(), -offset.y()):
                hits.append((hit[0], sheet.side, hit[1]))
        return max(hits)[1:] if hits else None

    def source_at(self, pane: int, point: QPointF) -> int | None:
        if not (hit := self.vertex_at(pane, point)):
            return None
        row = int(self.panes[pane].spreads[hit[0]].owners[hit[1]])
        return row if row >= 0 else None

    def screen_position(self, pane: int, row: int) -> QPoint | None:
        """Where a click picks that source; None if it is hidden."""
        if not (seat := self.panes[pane].seat(row)):
            return None
        x, y, _ = self.camera.seen(seat[0].shape(self.surface)[0][seat[1]]) * self.pixels_per_mm
        point = (self.panes[pane].box.toRectF().center() + QPointF(x, -y)).toPoint()
        shows = self.pane_at(QPointF(point)) == pane and self.source_at(pane, QPointF(point)) == row
        return point if shows else None

    def redraw(self) -> None:
        """Not put off by later changes, or a drag would show nothing until it ended."""
        if not self._timer.isActive():
            self._timer.start()

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._arrange()

    def eventFilter(self, _watched: QObject, event: QEvent) -> bool:
        """A click picks, and a drag turns, shifts or paints."""
        if isinstance(event, QWheelEvent):
            self.set_camera(self.camera.zoomed(1.15 ** (event.angleDelta().y() / 120)))
        elif not isinstance(event, QMouseEvent):
            return False
        elif event.type() == QEvent.Type.MouseMove:
            if self._pressed is not None and event.buttons() & (_LEFT | _MIDDLE):
                self._drag(self._pressed, event.position())
        elif event.button() in (_LEFT, _MIDDLE):
            if event.type() != QEvent.Type.MouseButtonRelease:
                self._begin_gesture(event)
            elif self._pressed is not None:
                self._end_gesture(self._pressed)
        return True

    def _begin_gesture(self, event: QMouseEvent) -> None:
        self._pointer = event.position()
        self._pressed = self.pane_at(self._pointer)
        if event.button() == _MIDDLE or event.modifiers() & Qt.KeyboardModifier.ShiftModifier:
            self._gesture = "shift"
        elif (
            self.painting
            and self._pressed is not None
            and self.vertex_at(self._pressed, self._pointer)
        ):
            self._gesture, self._stroke = "paint", np.zeros(0, int)
            self._outline_before = self.panes[self._pressed].outline
            self._brush(self._pressed, self._pointer)
        else:
            self._gesture = "click"

    def _drag(self, pane: int, here: QPointF) -> None:
        moved = here - self._pointer
        if self._gesture == "click":
            if moved.manhattanLength() < _CLICK_REACH:
                return
            self._gesture = "turn"
        if self._gesture == "turn":
            self.set_camera(self.camera.turned(moved.x(), moved.y()))
        elif self._gesture == "shift":
            moved /= self.pixels_per_mm
            self.set_camera(self.camera.shifted(moved.x(), moved.y()))
        else:
            self._brush(pane, here)
        self._pointer = here

    def _brush(self, pane: int, here: QPointF) -> None:
        """The brush spreads along the surface, so it stays on its own bank of a sulcus."""
        moved = here - self._pointer
        shares = np.linspace(1, 0, int(moved.manhattanLength() / _STROKE_STEP) + 1).tolist()
        hits = [
            hit for share in shares if (hit := self.vertex_at(pane, self._pointer + moved * share))
        ]
        for side, spread in enumerate(self.panes[pane].spreads):
            if vertices := [vertex for each, vertex in hits if each == side]:
                rows = spread.owners[spread.sheet.around(np.unique(vertices), _BRUSH)]
                self._stroke = np.union1d(self._stroke, rows[rows >= 0])
        self.set_outline(pane, np.union1d(self._outline_before, self._stroke))

    def _end_gesture(self, pane: int) -> None:
        self._pressed = None
        if self._gesture == "paint":
            self.set_outline(pane, self._outline_before)
            if len(self._stroke):
                self.painted.emit(pane, self._stroke)
        elif self._gesture == "click" and (row := self.source_at(pane, self._pointer)) is not None:
            self.picked.emit(pane, row)

    def _add_compass(self) -> None:
        """Each pane names its own sides."""

    def build(self) -> None:
        window = self.plotter.render_window
        for pane in self._drawn:
            if pane not in self.panes:
                window.RemoveRenderer(pane.renderer)
        self._drawn = list(self.panes)
        for pane in self.panes:
            if pane.renderer is None:
                pane.start()
                pane.colour(self.smoothing)
                window.AddRenderer(pane.renderer)
            self._aim(pane)
            pane.show(self.surface, self._sides, self.borders, self.devicePixelRatioF())
            pane.show_marker(self.surface, self._sides, self.camera)
            pane.show_dipoles(self._dipoles, self.surface, self._sides, self.camera)
            show_captions(self, pane, self.caption, self._seen(pane), self.camera.sides())

    def _seen(self, pane: CortexPane) -> str:
        """Which hemisphere faces the viewer, and the surface that is really drawn."""
        side = self._sides[0] if len(self._sides) == 1 else self.camera.near_side
        which = "Both hemispheres" if side is None else f"{('Left', 'Right')[side]} hemisphere"
        lacking = any(each.sheet.available(self.surface) != self.surface for each in pane.spreads)
        return f"{which}; there is no {self.surface} surface" if lacking else which

    def _aim(self, pane: CortexPane) -> None:
        box, width, height = pane.box.toRectF(), self.width(), self.height()
        pane.renderer.SetViewport(
            box.left() / width,
            1 - box.bottom() / height,
            box.right() / width,
            1 - box.top() / height,
        )
        camera, centre, axes = pane.renderer.GetActiveCamera(), self.camera.centre, self.camera.axes
        camera.ParallelProjectionOn()
        camera.SetFocalPoint(*centre)
        camera.SetPosition(*centre + _DISTANCE * axes[2])
        camera.SetViewUp(*axes[1])
        camera.SetParallelScale(box.height() / 2 / self.pixels_per_mm)
        camera.SetClippingRange(_DISTANCE - 700, _DISTANCE + 400)

    def release(self) -> None:
        if self.plotter is not None:
            self.plotter.makeCurrent()
            for pane in self._drawn:
                self.plotter.render_window.RemoveRenderer(pane.renderer)
        self._drawn = []
        super().release()
