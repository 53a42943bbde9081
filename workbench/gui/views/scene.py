"""A 3D view in millimetres (x right, y front, z up), that says why when it cannot draw."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from PySide6.QtCore import QEvent, QObject, QPointF, QRectF, Qt, QTimer
from PySide6.QtGui import QMouseEvent, QPainter, QShowEvent
from PySide6.QtWidgets import QStackedLayout, QWidget

from workbench.core.data import Array, Surface
from workbench.gui.desk.workers import Worker
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import label
from workbench.gui.views import opengl
from workbench.gui.views.canvas import Align, pen, small_font, write
from workbench.gui.views.export import Exporter, Numbers
from workbench.gui.views.export.paper import printing
from workbench.gui.views.export.photograph import photograph
from workbench.gui.views.uncovering import repaint_when_uncovered

VIEWS = {
    "Left": (-1, 0, 0.15),
    "Right": (1, 0, 0.15),
    "Top": (0, 0, 1),
    "Front": (0, 1, 0.15),
    "Back": (0, -1, 0.15),
}
_NO_OPENGL = (
    "3D needs OpenGL 3.2, which this display does not offer; remote desktops often lack it. "
    "Everything else works without it. Help > Diagnostics has the details."
)


def _load_libraries() -> bool:
    if not opengl.is_available():
        return False
    # Here they load while the window goes on. No object of theirs may be made on this thread.
    import pyvista.plotting  # noqa: F401
    import vtkmodules.vtkRenderingAnnotation  # noqa: F401

    return True


def mesh_of(surface: Surface) -> Any:
    import pyvista

    return pyvista.PolyData.from_regular_faces(surface.xyz * 1e3, surface.triangles)


class Scene(QWidget):
    """Subclasses change their state, call `redraw`, and bring the plotter up to date in `build`."""

    def __init__(self, name: str, numbers: Callable[[], Numbers]) -> None:
        super().__init__()
        # As a native window it is composed alone. Otherwise Qt would put every repaint of the main
        # window through OpenGL, which is slow in software.
        self.setAttribute(Qt.WidgetAttribute.WA_DontCreateNativeAncestors)
        self.plotter: Any = None
        self.notice = label("Starting 3D…", "muted", wrap=True)
        self.notice.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._stack = QStackedLayout(self)
        self._stack.addWidget(self.notice)
        self.setMinimumSize(200, 160)
        self.exporter = Exporter(self, name, numbers, self._print)
        self.exporter.has_picture = self.exporter.is_resized = False
        self.centre, self.radius = np.array([0.0, 10.0, 45.0]), 135.0
        self._states: dict[str, object] = {}
        self._actors: dict[str, list[Any]] = {}
        self._direction: Array | None = np.array(VIEWS["Left"], float)
        # Software rendering is slow: while the cursor moves, 2D views go first.
        self._timer = QTimer(self, singleShot=True, interval=25)
        self._timer.timeout.connect(self._render)
        self._worker = Worker(self, "3d")
        self._worker.submit("", _load_libraries, self._start, self.notice.setText)

    def build(self) -> None:
        raise NotImplementedError

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        repaint_when_uncovered(self.window())

    def _start(self, available: bool) -> None:
        if not available:
            self.notice.setText(_NO_OPENGL)
            return
        import pyvista
        from pyvistaqt import QtInteractor

        self.winId()
        self.plotter = QtInteractor(self, multi_samples=0, auto_update=False, lighting="none")
        self.plotter.add_light(pyvista.Light(light_type="headlight"))
        self._add_compass()
        self.plotter.setAcceptDrops(False)
        self.plotter.installEventFilter(self)
        self.plotter.iren.clear_key_event_callbacks()
        self.plotter.enable_parallel_projection()
        self.plotter.suppress_rendering = True
        self._stack.addWidget(self.plotter)
        self._stack.setCurrentWidget(self.plotter)
        self.exporter.has_picture = True
        self.plotter.set_background(theme.colour("base").name())
        self.redraw()  # In a turn of its own, so that input is answered in between.

    def eventFilter(self, _watched: QObject, event: QEvent) -> bool:
        """The right button is the menu's. VTK would start a zoom and never see it end."""
        return isinstance(event, QMouseEvent) and event.button() == Qt.MouseButton.RightButton

    def _add_compass(self) -> None:
        """A cube in the corner that names the sides, whichever way the head is turned."""
        from vtkmodules.vtkRenderingAnnotation import vtkAnnotatedCubeActor

        cube = vtkAnnotatedCubeActor()
        for face, letter in zip(
            ["XPlus", "XMinus", "YPlus", "YMinus", "ZPlus", "ZMinus"], "RLAPSI", strict=True
        ):
            getattr(cube, f"Set{face}FaceText")(letter)
            getattr(cube, f"Get{face}FaceProperty")().SetColor(0.1, 0.14, 0.19)
        cube.SetZFaceTextRotation(-90)
        cube.SetTextEdgesVisibility(False)
        cube.GetCubeProperty().SetColor(0.85, 0.88, 0.92)
        cube.GetCubeProperty().SetAmbient(0.3)
        self.plotter.add_orientation_widget(cube, interactive=False, viewport=(0, 0, 0.17, 0.2))
        self.compass = cube

    def redraw(self) -> None:
        self._timer.start()

    def is_new(self, name: str, state: object) -> bool:
        before, self._states[name] = self._states.get(name), state
        return before != state

    def part(self, name: str, state: object, make: Callable[[], list[Any]]) -> None:
        """Make a part's actors anew if its `state` has changed. A false state means none."""
        if self.is_new(name, state):
            for actor in self._actors.pop(name, []):
                self.plotter.remove_actor(actor, reset_camera=False)
            self._actors[name] = make() if state else []

    def add_surface(self, surface: Surface, colour: str | Array, opacity: float = 1.0) -> Any:
        """In one colour, or with RGB bytes (vertices, 3)."""
        mesh = mesh_of(surface)
        mesh.point_data.active_normals = surface.normals()
        paint = {"color": colour} if isinstance(colour, str) else {"scalars": colour, "rgb": True}
        actor = self.plotter.add_mesh(
            mesh,
            opacity=opacity,
            ambient=0.2,
            diffuse=0.8,
            culling=opacity < 1 and "back",
            reset_camera=False,
            **paint,
        )
        actor.prop.interpolation = "gouraud"
        return actor

    def add_dots(self, xyz: Array, colour: str | Array, size: float) -> Any:
        """Points (n, 3) in metres, in one colour or with RGBA bytes (n, 4), `size` pixels wide."""
        paint = (
            {"color": colour}
            if isinstance(colour, str)
            else {"scalars": colour[:, :3], "rgb": True}
        )
        size *= self.devicePixelRatioF()
        return self.plotter.add_points(
            xyz * 1e3,
            point_size=size,
            render_points_as_spheres=size > 5,
            lighting=False,
            reset_camera=False,
            **paint,
        )

    def look_from(self, direction: Array | tuple[float, ...]) -> None:
        self._direction = np.array(direction, float)
        self.redraw()

    def _render(self) -> None:
        if self.plotter is None:
            return
        self._prepare()
        self.plotter.suppress_rendering = False
        self.plotter.render()

    def _prepare(self) -> None:
        plotter = self.plotter
        plotter.suppress_rendering = True
        plotter.set_background(theme.colour("base").name())
        self.build()
        if self._direction is not None:
            eye = self.centre + 800 * self._direction / np.linalg.norm(self._direction)
            up = (0, 1, 0) if abs(eye[2] - self.centre[2]) > 780 else (0, 0, 1)
            plotter.camera_position = [tuple(eye), tuple(self.centre), up]
            plotter.camera.parallel_scale = self.radius * max(1.0, self.height() / self.width())
            self._direction = None
        plotter.renderer.ResetCameraClippingRange()

    def _print(self, painter: QPainter) -> None:
        """Build the scene as a figure needs it, draw that, and build it again for the screen."""
        if self.plotter is None:
            return
        try:
            self._prepare()
            self.draw_figure(painter)
        finally:
            with printing(None):
                self._render()

    def draw_figure(self, painter: QPainter) -> None:
        """Fill the painter's window with at least what the square in the view's middle shows."""
        box, renderer = QRectF(painter.window()), self.plotter.renderer
        half = renderer.GetActiveCamera().GetParallelScale() * min(self.width() / self.height(), 1)
        half *= max(box.height() / box.width(), 1)
        photograph(painter, self.plotter, renderer, box, half)
        painter.setFont(small_font(self))
        painter.setPen(pen("muted"))
        for each in renderer.GetViewProps():
            if each.IsA("vtkCornerAnnotation"):
                write(painter, 6, 11, each.GetText(each.UpperLeft) or "", Align.AlignLeft)
        if self.compass.GetVisibility():
            self._draw_axes(painter, QPointF(34, box.bottom() - 34))

    def _draw_axes(self, painter: QPainter, centre: QPointF) -> None:
        """A figure's compass: the head's axes, but for those that point away or are seen end on."""
        turn = self.plotter.renderer.GetActiveCamera().GetViewTransformMatrix()
        axes = np.array([[turn.GetElement(row, axis) for row in range(3)] for axis in range(3)])
        taken: list[QPointF] = []
        ends = zip("RASLPI", np.vstack([axes, -axes]).tolist(), strict=True)
        for letter, (right, up, near) in sorted(ends, key=lambda end: -end[1][2]):
            if near < -0.3 or (length := math.hypot(right, up)) < 0.35:
                continue
            way = QPointF(right, -up)
            place = centre + way * (18 + 8 / length)
            if all((place - each).manhattanLength() > 12 for each in taken):
                taken.append(place)
                painter.setPen(pen("muted"))
                painter.drawLine(centre, centre + way * 18)
                painter.setPen(pen("text"))
                write(painter, place.x(), place.y(), letter)

    def release(self) -> None:
        self._timer.stop()
        if self.plotter is not None:
            self.plotter.close()
            self.plotter = None
