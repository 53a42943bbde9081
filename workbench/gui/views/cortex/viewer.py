"""Activity on the cortex, in one to four panes that share a camera or show the four views."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from PySide6.QtCore import QEvent, QObject, QPoint, QPointF, QRect, QRectF, Qt, Signal
from PySide6.QtGui import QImage, QMouseEvent, QPainter, QResizeEvent, QWheelEvent

from workbench.core.anatomy.appearance import unsure_vertices
from workbench.core.anatomy.cortex.sheets import Sheet, spreads_of
from workbench.core.data import Array, Regions, SourceSpace, Structure
from workbench.core.data.geometry import unit
from workbench.core.imaging.regions.parcels import parcel_numbers
from workbench.gui.toolkit.theme import theme
from workbench.gui.views.cortex.camera import CortexCamera, Silhouette
from workbench.gui.views.cortex.captions import Caption, captions_of, print_captions, show_captions
from workbench.gui.views.cortex.colour_scale import ColourScale
from workbench.gui.views.cortex.layout import Aspect, Viewport, height_for, pane_boxes, viewports
from workbench.gui.views.cortex.motion import Motion
from workbench.gui.views.cortex.pane import CortexPane, Stage
from workbench.gui.views.export import Numbers
from workbench.gui.views.export.paper import Colouring, paper_in_hand
from workbench.gui.views.export.photograph import photograph
from workbench.gui.views.scene import Scene

FOUR_VIEWS = "Four views"
CORTEX_VIEWS = {
    "Left": (-1, 0, 0),
    "Right": (1, 0, 0),
    "Left medial": (1, 0, 0),
    "Right medial": (-1, 0, 0),
    "Top": (0, 0, 1),
    "Bottom": (0, 0, -1),
    "Front": (0, 1, 0),
    "Back": (0, -1, 0),
    FOUR_VIEWS: (-1, 0, 0),
}
_FOUR = {
    "Left lateral": (0, "Left"),
    "Right lateral": (1, "Right"),
    "Left medial": (0, "Left medial"),
    "Right medial": (1, "Right medial"),
}
_TIPS = (
    "Click for a source. Drag to turn, with Shift to move; scroll to zoom.",
    "Click for a source. Choose a single view to turn the brain.",
)
SMOOTHING = 5
_SIDES = {"both": [0, 1], "left": [0], "right": [1]}
_UNCOVERED = {"Left medial": "left", "Right medial": "right"}
_DISTANCE = 1000
_GATHERING_MS = 10
_CLICK_REACH = 4
_STROKE_STEP = 4
_BRUSH = 0.004
_WELL_SEEN = 0.35  # The cosine of a view's angle to the surface's normal.
_LEFT, _MIDDLE = Qt.MouseButton.LeftButton, Qt.MouseButton.MiddleButton


def prepare_cortex(sources: SourceSpace) -> None:
    """Have in the caches what a first picture needs. A worker calls it, since it takes seconds."""
    for spread in spreads_of(sources):
        spread.matrix(SMOOTHING)
        spread.sheet.shape("inflated")
        _ = spread.sheet.shape("white"), spread.sheet.depth


class CortexScene(Scene):
    """Rows are those of a pane's sources. While `painting`, a drag on the cortex is a stroke.

    While it is in `motion`, the screen shows a fine cortex by a coarse mesh. Nothing else does.
    """

    picked = Signal(int, int)
    painted = Signal(int, object)

    def __init__(self, name: str, numbers: Callable[[], Numbers]) -> None:
        super().__init__(name, numbers)
        self.panes: list[CortexPane] = []
        self.surface, self.hemispheres, self.smoothing = "inflated", "both", SMOOTHING
        self.borders = self.painting = False
        self.shows_keys = True  # Not on screen above a bar with handles. Figures always have them.
        self.camera, self.caption = CortexCamera.facing(CORTEX_VIEWS["Left"]), ""
        self._uncovered = ""
        self._dipoles = np.zeros((0, 2, 3))
        self._shows_four, self._four = False, list[Aspect]()
        self._renderers: list[Any] = []
        self._silhouettes: dict[tuple[Sheet, str], Silhouette] = {}
        self._pressed: int | None = None
        self._pointer, self._gesture = QPointF(), ""
        self._stroke = self._outline_before = np.zeros(0, int)
        self.motion = Motion(self)
        self.motion.ended.connect(self.redraw)
        self.setToolTip(_TIPS[0])
        self.exporter.layouts, self.exporter.colouring = (FOUR_VIEWS,), self._colouring
        self.exporter.height_for = lambda width: height_for(width, len(self.panes), self._aspects)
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
        if shown.values is not None and (
            scale != shown.scale or not np.array_equal(values, shown.values, equal_nan=True)
        ):
            self.motion.changed()
        shown.values, shown.scale, shown.unit = values, scale, unit
        shown.colour(self.smoothing)
        self.redraw()

    def set_parcels(self, pane: int, parcels: Regions | Array | None) -> None:
        """Draw the borders of regions, or of each source's parcel number (-1 for none).

        The pane's values are then not smoothed. None takes the borders away.
        """
        shown = self.panes[pane]
        numbers = parcel_numbers(parcels) if isinstance(parcels, Regions) else parcels
        if numbers is not None and np.shape(numbers) != (len(shown.sources),):
            raise ValueError(
                f"{np.shape(numbers)} parcels do not fit {len(shown.sources)} sources."
            )
        if not np.array_equal(numbers, shown.parcels):  # type: ignore[arg-type]
            shown.parcels = numbers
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
        """A medial view hides the other hemisphere, until another view is chosen.

        `FOUR_VIEWS` are the lateral and the medial one of each hemisphere.
        """
        name = name.capitalize()
        self._shows_four = name == FOUR_VIEWS
        self.setToolTip(_TIPS[self._shows_four])
        self.camera, self._uncovered = (
            CortexCamera.facing(CORTEX_VIEWS[name]),
            _UNCOVERED.get(name, ""),
        )
        self._frame_brain()

    def view_of(self, pane: int, row: int) -> str:
        """Return the name of the view that faces a source; a lateral one, if that shows it."""
        if not (seat := self.panes[pane].seat(row)):
            return "Left"
        (sheet, vertex), side = seat, ("Left", "Right")[seat[0].side]
        xyz, normals = sheet.shape("inflated")
        outward = normals[vertex]
        if sheet.available("inflated") != "inflated":  # A folded surface's normals point anywhere.
            outward = unit(
                (xyz[vertex] - (xyz.min(axis=0) + xyz.max(axis=0)) / 2) / np.ptp(xyz, axis=0)
            )
        if outward @ CORTEX_VIEWS[side] > _WELL_SEEN:
            return side
        others = f"{side} medial", "Top", "Bottom", "Front", "Back"
        return max(others, key=lambda name: outward @ CORTEX_VIEWS[name])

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

    def set_marker(self, pane: int, row: int | None, is_seed: bool = False) -> None:
        """Mark a source. A figure shows the mark only if it `is_seed`."""
        self.panes[pane].marker, self.panes[pane].is_seeded = row, is_seed
        self.redraw()

    def set_outline(self, pane: int, rows: Sequence[int] | Array | None) -> None:
        self.panes[pane].outline = np.array([] if rows is None else rows, int)
        self.redraw()

    def set_camera(self, camera: CortexCamera) -> None:
        self.camera = camera
        self._silhouettes.clear()
        self.redraw()

    def frame(self) -> QImage:
        """The picture as it is now, with its colour keys, without waiting for the next repaint."""
        self.motion.stop()
        self._timer.stop()
        before, self.shows_keys = self.shows_keys, True
        self._render()
        picture, self.shows_keys = self.grab().toImage(), before
        if not before:
            self.redraw()
        return picture

    @property
    def _sides(self) -> list[int]:
        return _SIDES[self._uncovered or self.hemispheres]

    def _sheets(self) -> set[Sheet]:
        return {each.sheet for pane in self.panes for each in pane.spreads}

    def _framed(self, camera: CortexCamera, sides: list[int]) -> CortexCamera:
        shown = [each.shape(self.surface)[0] for each in self._sheets() if each.side in sides]
        return camera.framing(np.vstack(shown)) if shown else camera

    def _frame_brain(self) -> None:
        self._four = []
        self.set_camera(self._framed(self.camera, self._sides))
        self._arrange()

    @property
    def _aspects(self) -> list[Aspect]:
        paper = paper_in_hand()
        if not (self._shows_four or (paper and paper.layout == FOUR_VIEWS)):
            return [Aspect(self.camera, self._sides)]
        self._four = self._four or [
            Aspect(self._framed(CortexCamera.facing(CORTEX_VIEWS[view]), [side]), [side], title)
            for title, (side, view) in _FOUR.items()
            if side in _SIDES[self.hemispheres]
        ]
        return self._four

    def _arrange(self) -> None:
        boxes = pane_boxes(self.size(), len(self.panes), self._aspects)
        for pane, box in zip(self.panes, boxes, strict=True):
            pane.box = box
        self.redraw()

    def viewports(self, pane: int) -> list[Viewport]:
        """Where the pane's one view, or each of its four, is in the widget."""
        return viewports(self.panes[pane].box, self._aspects)

    @property
    def pixels_per_mm(self) -> float:
        return self.viewports(0)[0].pixels_per_mm

    def pane_at(self, point: QPointF) -> int | None:
        inside = (k for k, pane in enumerate(self.panes) if pane.box.contains(point.toPoint()))
        return next(inside, None)

    def vertex_at(self, pane: int, point: QPointF) -> tuple[int, int] | None:
        """The hemisphere and its vertex that show at a point of the widget."""
        ports = self.viewports(pane)
        aspect, box, scale = next((each for each in ports if each.box.contains(point)), ports[0])
        offset, hits = (point - box.center()) / scale, []
        for sheet in (each.sheet for each in self.panes[pane].spreads):
            if sheet.side not in aspect.sides:
                continue
            if (key := (sheet, aspect.title)) not in self._silhouettes:
                xyz = sheet.shape(self.surface)[0]
                self._silhouettes[key] = Silhouette(aspect.camera, xyz, sheet.white.triangles)
            if hit := self._silhouettes[key].hit(offset.x(), -offset.y()):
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
        for aspect, box, scale in self.viewports(pane):
            x, y, _ = aspect.camera.seen(seat[0].shape(self.surface)[0][seat[1]]) * scale
            point = QPointF((box.center() + QPointF(x, -y)).toPoint())
            if box.contains(point) and self.source_at(pane, point) == row:
                return point.toPoint()
        return None

    def redraw(self) -> None:
        """Not put off by later changes, or a drag would show nothing until it ended."""
        if not self._timer.isActive():
            self._timer.start(0 if self.motion.is_on else _GATHERING_MS)

    def _render(self) -> None:
        super()._render()
        self.motion.drawn()

    def _move_camera(self, camera: CortexCamera) -> None:
        self.motion.changed(more_follows=True)
        self.set_camera(camera)

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._arrange()

    def eventFilter(self, _watched: QObject, event: QEvent) -> bool:
        """A click picks, and a drag turns, shifts or paints."""
        if isinstance(event, QWheelEvent):
            if not self._shows_four:
                self._move_camera(self.camera.zoomed(1.15 ** (event.angleDelta().y() / 120)))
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
        if self._shows_four and self._gesture != "paint":
            return
        if self._gesture == "turn":
            self._move_camera(self.camera.turned(moved.x(), moved.y()))
        elif self._gesture == "shift":
            moved /= self.pixels_per_mm
            self._move_camera(self.camera.shifted(moved.x(), moved.y()))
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
        aspects, ratio, surface = self._aspects, self.devicePixelRatioF(), self.surface
        for pane in self.panes:
            if pane.captions is None:
                pane.start(self._worker)
            if pane.coloured_on != pane.scale.printed():
                pane.colour(self.smoothing)
            pane.choose_meshes(surface, self.motion.is_on and not paper_in_hand())
            pane.stages += [Stage() for _ in aspects[len(pane.stages) :]]
            for stage, aspect in zip(pane.stages, aspects, strict=False):
                pane.show(stage, surface, aspect.sides, self.borders, ratio)
                pane.show_marker(stage, surface, aspect.sides, aspect.camera)
                pane.show_dipoles(stage, self._dipoles, surface, aspect)
        stages = [
            each for pane in self.panes for each in (*pane.stages[: len(aspects)], pane.captions)
        ]
        self._use([each.renderer for each in stages if each])
        if paper_in_hand():
            return
        for pane in self.panes:
            assert pane.captions
            ports = viewports(pane.box, aspects)
            for stage, port in zip(pane.stages, ports, strict=False):
                _aim(stage.renderer, port)
                self._place(stage.renderer, port.box)
            self._place(pane.captions.renderer, QRectF(pane.box))
            captions = self._captions(pane, pane.box, ports)
            if not self.shows_keys:
                captions.pop("key", None)
            show_captions(self, pane.captions, captions, pane.box.height())

    def _use(self, renderers: list[Any]) -> None:
        window = self.plotter.render_window
        window.SetNumberOfLayers(2)
        for each in self._renderers:
            if each not in renderers:
                window.RemoveRenderer(each)
        for each in renderers:
            if each not in self._renderers:
                window.AddRenderer(each)
        self._renderers = renderers

    def _place(self, renderer: Any, box: QRectF) -> None:
        width, height = self.width(), self.height()
        renderer.SetViewport(
            box.left() / width,
            1 - box.bottom() / height,
            box.right() / width,
            1 - box.top() / height,
        )

    def _captions(self, pane: CortexPane, box: QRect, ports: list[Viewport]) -> dict[str, Caption]:
        return captions_of(self, pane, box, ports, self.caption, self._seen(pane, ports[0].aspect))

    def _seen(self, pane: CortexPane, aspect: Aspect) -> str:
        """Which hemisphere faces the viewer, and the surface that is really drawn."""
        side = aspect.sides[0] if len(aspect.sides) == 1 else aspect.camera.near_side
        which = "Both hemispheres" if side is None else f"{('Left', 'Right')[side]} hemisphere"
        if any(each.sheet.available(self.surface) != self.surface for each in pane.spreads):
            lack = f"there is no {self.surface} surface"
            return lack.capitalize() if aspect.title else f"{which}; {lack}"
        return "" if aspect.title else which

    def _colouring(self) -> Colouring | None:
        shown = [pane for pane in self.panes if pane.values is not None]
        return Colouring.shared_by([pane.scale.colouring(pane.unit) for pane in shown])

    def draw_figure(self, painter: QPainter) -> None:
        boxes = pane_boxes(painter.window().size(), len(self.panes), self._aspects)
        for pane, box in zip(self.panes, boxes, strict=True):
            ports = viewports(box, self._aspects)
            for stage, port in zip(pane.stages, ports, strict=False):
                half_height = _aim(stage.renderer, port)
                photograph(painter, self.plotter, stage.renderer, port.box, half_height)
            print_captions(painter, self, self._captions(pane, box, ports), box.topLeft())

    def release(self) -> None:
        self.motion.stop()
        if self.plotter is not None:
            self.plotter.makeCurrent()
            self._use([])
        super().release()


def _aim(renderer: Any, port: Viewport) -> float:
    """Point the renderer's camera, and return half the height that it sees, in mm."""
    camera, own = renderer.GetActiveCamera(), port.aspect.camera
    camera.ParallelProjectionOn()
    camera.SetFocalPoint(*own.centre)
    camera.SetPosition(*own.centre + _DISTANCE * own.axes[2])
    camera.SetViewUp(*own.axes[1])
    camera.SetParallelScale(half_height := port.box.height() / 2 / port.pixels_per_mm)
    camera.SetClippingRange(_DISTANCE - 700, _DISTANCE + 400)
    return half_height
