"""One pane of the cortex viewer: its state, and the VTK renderers that draw it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from PySide6.QtCore import QRect
from PySide6.QtGui import QColor

from workbench.core.anatomy.appearance import HATCH, unsure_vertices
from workbench.core.anatomy.cortex.sheets import Sheet, Spread, spreads_of
from workbench.core.anatomy.mesh.coarsening import CoarseMesh, coarsened
from workbench.core.data import Array, SourceSpace
from workbench.gui.desk.workers import Worker
from workbench.gui.toolkit.theme import theme
from workbench.gui.views.cortex.camera import CortexCamera
from workbench.gui.views.cortex.colour_scale import ColourScale
from workbench.gui.views.cortex.layout import Aspect
from workbench.gui.views.cortex.skin import CoarseSkin, Skin, actor_of
from workbench.gui.views.export.paper import paper_in_hand

_BORDER, _OUTLINE, _DIPOLE, _MARKER = "#1d2430", "#00d9a6", "#22c93c", "#d63cff"
# Moving a thing towards a parallel camera uncovers it, and leaves it in its place on the screen.
_OVER_ALL, _OUT_OF_A_SULCUS = 300, 22
_COARSE_VERTICES, _FINE_FROM = 10_000, 25_000  # Of a hemisphere.


class Stage:
    """A renderer, and its parts by name."""

    def __init__(self, layer: int = 0) -> None:
        from vtkmodules.vtkRenderingCore import vtkRenderer

        self.renderer = vtkRenderer()
        self.renderer.SetLayer(layer)
        self._parts: dict[object, tuple[object, Any]] = {}

    @property
    def names(self) -> set[object]:
        return set(self._parts)

    def part(self, name: object, state: object, make: Callable[[], Any]) -> Any:
        """A part's actor, made anew if its `state` has changed. A false state means none."""
        before, actor = self._parts.get(name, (None, None))
        if state != before:
            if actor is not None:
                self.renderer.RemoveViewProp(actor)
            if (actor := make() if state else None) is not None:
                self.renderer.AddViewProp(actor)
            self._parts[name] = state, actor
        return actor


class CortexPane:
    """Changing its attributes costs nothing; `show` brings a stage up to date.

    It has a stage for each view of the brain, and one over them for its captions.
    """

    def __init__(self, sources: SourceSpace, title: str) -> None:
        self.sources, self.title = sources, title
        self.spreads = spreads_of(sources)
        self.unsure = unsure_vertices(sources.anatomy)
        self.values: Array | None = None
        self.scale, self.unit = ColourScale(0.0, 1.0), ""
        self.marker: int | None = None
        self.coloured_on: ColourScale | None = None
        self.is_seeded, self.prints_outline = False, True
        self.parcels: Array | None = None
        self.outline = np.zeros(0, int)
        self.box = QRect()
        self.stages: list[Stage] = []
        self.captions: Stage | None = None
        self.skins: list[Skin] = []

    def seat(self, row: int) -> tuple[Sheet, int] | None:
        """The hemisphere and the vertex at which a source is drawn."""
        if not self.spreads:
            return None
        if not (vertices := self.sources.vertices):
            return self._nearest(self.sources.positions[row])
        side = int(row >= len(vertices[0]))
        return self.spreads[side].sheet, int(vertices[side][row - side * len(vertices[0])])

    def _nearest(self, point: Array) -> tuple[Sheet, int]:
        squares = [((each.sheet.white.xyz - point) ** 2).sum(axis=1) for each in self.spreads]
        side = int(np.argmin([each.min() for each in squares]))
        return self.spreads[side].sheet, int(squares[side].argmin())

    def start(self, worker: Worker) -> None:
        """Make the meshes. The coarse ones come later, from the `worker`."""
        self.captions = Stage(layer=1)
        self.skins = [Skin(spread) for spread in self.spreads]
        whites = [spread.sheet.white for spread in self.spreads]
        if any(len(each.xyz) > _FINE_FROM for each in whites):
            worker.submit(
                "", lambda: [coarsened(each, _COARSE_VERTICES) for each in whites], self._add_coarse
            )

    def _add_coarse(self, meshes: list[CoarseMesh]) -> None:
        for skin, mesh in zip(self.skins, meshes, strict=True):
            skin.coarse = CoarseSkin(skin.spread.sheet, mesh)

    def choose_meshes(self, surface: str, is_moving: bool) -> None:
        for skin in self.skins:
            skin.shape(surface)
            skin.choose_mesh(is_moving)

    def colour(self, smoothing: int) -> None:
        for skin in self.skins:
            self.coloured_on = self.scale.printed()
            skin.colour(self.values, self.coloured_on, smoothing, self.parcels)

    def show(
        self, stage: Stage, surface: str, sides: list[int], borders: bool, ratio: float
    ) -> None:
        stage.renderer.SetBackground(*_rgb(theme.colour("base")))
        for side, skin in enumerate(self.skins):
            stage.part(("skin", side), side in sides, partial(getattr, skin, "actor"))
            if skin.coarse:
                stage.part(("coarse", side), side in sides, partial(getattr, skin.coarse, "actor"))
            self._show_lines(stage, skin.spread, side in sides and surface, borders, ratio)

    def _show_lines(
        self, stage: Stage, spread: Spread, surface: Any, borders: bool, ratio: float
    ) -> None:
        sheet = spread.sheet
        labels, width = sheet.labels if borders else None, 0.7 if paper_in_hand() else 1.3
        if self.parcels is not None:
            labels = self.skins[sheet.side].labels
        stage.part(
            ("borders", sheet.side),
            surface and labels is not None and (surface, labels.tobytes(), width),
            lambda: _lines(sheet.borders(np.asarray(labels), surface), _BORDER, width * ratio),
        )
        unsure = self.unsure[sheet.side]
        stage.part(
            ("unsure", sheet.side),
            surface and unsure.any() and (surface, np.packbits(unsure).tobytes()),
            lambda: _lines(sheet.hatching(unsure, surface), HATCH, 1.2 * ratio),
        )
        is_outlined = len(self.outline) and (self.prints_outline or not paper_in_hand())
        stage.part(
            ("outline", sheet.side),
            surface and is_outlined and (surface, self.outline.tobytes(), self.parcels is None),
            lambda: _lines(
                sheet.borders(np.isin(self.skins[sheet.side].rows, self.outline), surface),
                _OUTLINE,
                2.5 * ratio,
            ),
        )

    def show_marker(
        self, stage: Stage, surface: str, sides: list[int], camera: CortexCamera
    ) -> None:
        import pyvista

        is_shown = self.is_seeded or not paper_in_hand()
        seat = self.seat(self.marker) if is_shown and self.marker is not None else None
        actor = stage.part(
            "marker",
            seat is not None and seat[0].side in sides,
            lambda: _solid(pyvista.Sphere(radius=2.4), _MARKER),
        )
        if actor and seat:
            xyz, normals = (each[seat[1]] for each in seat[0].shape(surface))
            is_behind = surface == "inflated" and normals @ camera.axes[2] < 0
            actor.SetPosition(*xyz + (0 if is_behind else _OUT_OF_A_SULCUS) * camera.axes[2])

    def show_dipoles(self, stage: Stage, dipoles: Array, surface: str, aspect: Aspect) -> None:
        """`dipoles` (n, 2, 3) show through their own hemisphere, but not through the other.

        Of a hemisphere's lateral and medial view, each is in the one that it is nearer to.
        """
        camera, sides, face = aspect
        if len(sides) > 1 and camera.near_side is not None:
            sides = [camera.near_side]
        actor = stage.part(
            "dipoles",
            len(dipoles) and self.spreads and (dipoles.tobytes(), surface, sides, face),
            lambda: self._dipoles(dipoles, surface, sides, camera.axes[2] if face else None),
        )
        if actor:
            actor.SetPosition(*_OVER_ALL * camera.axes[2])

    def _dipoles(self, dipoles: Array, surface: str, sides: list[int], eye: Array | None) -> Any:
        import pyvista

        parts = []
        for position, direction in dipoles:
            sheet, vertex = self._nearest(position)
            is_behind = eye is not None and sheet.shape("inflated")[1][vertex] @ eye < 0
            if is_behind or sheet.side not in sides:
                continue
            inflated = sheet.available(surface) == "inflated"
            place = sheet.shape(surface)[0][vertex] if inflated else position * 1e3
            parts.append(pyvista.Sphere(radius=3, center=place))
            if direction.any():
                shape = {"scale": 20, "shaft_radius": 0.055, "tip_radius": 0.14}
                parts.append(pyvista.Arrow(start=place, direction=direction, **shape))
        return _solid(pyvista.merge(parts, merge_points=False), _DIPOLE) if parts else None


def _rgb(colour: QColor) -> tuple[float, float, float]:
    return colour.redF(), colour.greenF(), colour.blueF()


def _solid(mesh: Any, colour: str) -> Any:
    actor = actor_of(mesh)
    actor.GetProperty().SetColor(*_rgb(QColor(colour)))
    actor.GetProperty().SetAmbient(0.35)
    actor.GetProperty().SetDiffuse(0.65)
    return actor


def _lines(segments: Array, colour: str, width: float) -> Any:
    import pyvista

    if not len(segments):
        return None
    actor = _solid(pyvista.line_segments_from_points(segments.reshape(-1, 3)), colour)
    actor.GetProperty().LightingOff()
    actor.GetProperty().SetLineWidth(width)
    return actor
