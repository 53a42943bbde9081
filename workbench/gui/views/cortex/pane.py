"""One pane of the cortex viewer: its state, and the VTK renderer that draws it."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from PySide6.QtCore import QRect
from PySide6.QtGui import QColor

from workbench.core.anatomy.appearance import HATCH, unsure_vertices
from workbench.core.anatomy.cortex.sheets import Sheet, Spread, spreads_of
from workbench.core.data import Array, SourceSpace
from workbench.gui.toolkit.theme import theme
from workbench.gui.views.cortex.camera import CortexCamera
from workbench.gui.views.cortex.colour_scale import ColourScale

_TEXELS = 2047  # Odd, so that zero has a texel of its own.
_GYRUS, _SULCUS = 205, 128
_BORDER, _OUTLINE, _DIPOLE, _MARKER = "#1d2430", "#00d9a6", "#22c93c", "#d63cff"
# Moving a thing towards a parallel camera uncovers it, and leaves it in its place on the screen.
_OVER_ALL, _OUT_OF_A_SULCUS = 300, 22


class CortexPane:
    """Changing its attributes costs nothing; `show` brings the renderer up to date."""

    def __init__(self, sources: SourceSpace, title: str) -> None:
        self.sources, self.title = sources, title
        self.spreads = spreads_of(sources)
        self.unsure = unsure_vertices(sources.anatomy)
        self.values: Array | None = None
        self.scale, self.unit = ColourScale(0.0, 1.0), ""
        self.marker: int | None = None
        self.outline = np.zeros(0, int)
        self.box = QRect()
        self.renderer: Any = None
        self.skins: list[Skin] = []
        self._parts: dict[object, tuple[object, Any]] = {}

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

    def start(self) -> None:
        from vtkmodules.vtkRenderingCore import vtkRenderer

        self.renderer = vtkRenderer()
        self.skins = [Skin(spread) for spread in self.spreads]
        for skin in self.skins:
            self.renderer.AddActor(skin.actor)

    def colour(self, smoothing: int) -> None:
        for skin in self.skins:
            skin.colour(self.values, self.scale, smoothing)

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

    def show(self, surface: str, sides: list[int], borders: bool, ratio: float) -> None:
        self.renderer.SetBackground(*_rgb(theme.colour("base")))
        for side, skin in enumerate(self.skins):
            skin.shape(surface)
            skin.actor.SetVisibility(side in sides)
            self._show_lines(skin.spread, side in sides and surface, borders, ratio)

    def _show_lines(self, spread: Spread, surface: Any, borders: bool, ratio: float) -> None:
        sheet = spread.sheet
        labels = sheet.labels if borders else None
        self.part(
            ("borders", sheet.side),
            labels is not None and surface,
            lambda: _lines(sheet.borders(np.asarray(labels), surface), _BORDER, 1.3 * ratio),
        )
        unsure = self.unsure[sheet.side]
        self.part(
            ("unsure", sheet.side),
            surface and unsure.any() and (surface, np.packbits(unsure).tobytes()),
            lambda: _lines(sheet.hatching(unsure, surface), HATCH, 1.2 * ratio),
        )
        self.part(
            ("outline", sheet.side),
            surface and len(self.outline) and (surface, self.outline.tobytes()),
            lambda: _lines(
                sheet.borders(np.isin(spread.owners, self.outline), surface), _OUTLINE, 2.5 * ratio
            ),
        )

    def show_marker(self, surface: str, sides: list[int], camera: CortexCamera) -> None:
        import pyvista

        seat = None if self.marker is None else self.seat(self.marker)
        actor = self.part(
            "marker",
            seat is not None and seat[0].side in sides,
            lambda: _solid(pyvista.Sphere(radius=2.4), _MARKER),
        )
        if actor and seat:
            xyz, normals = (each[seat[1]] for each in seat[0].shape(surface))
            is_behind = surface == "inflated" and normals @ camera.axes[2] < 0
            actor.SetPosition(*xyz + (0 if is_behind else _OUT_OF_A_SULCUS) * camera.axes[2])

    def show_dipoles(
        self, dipoles: Array, surface: str, sides: list[int], camera: CortexCamera
    ) -> None:
        """`dipoles` (n, 2, 3) show through their own hemisphere, but not through the other."""
        if len(sides) > 1 and camera.near_side is not None:
            sides = [camera.near_side]
        actor = self.part(
            "dipoles",
            len(dipoles) and self.spreads and (dipoles.tobytes(), surface, sides),
            lambda: self._dipoles(dipoles, surface, sides),
        )
        if actor:
            actor.SetPosition(*_OVER_ALL * camera.axes[2])

    def _dipoles(self, dipoles: Array, surface: str, sides: list[int]) -> Any:
        import pyvista

        parts = []
        for position, direction in dipoles:
            sheet, vertex = self._nearest(position)
            if sheet.side not in sides:
                continue
            inflated = sheet.available(surface) == "inflated"
            place = sheet.shape(surface)[0][vertex] if inflated else position * 1e3
            parts.append(pyvista.Sphere(radius=3, center=place))
            if direction.any():
                shape = {"scale": 20, "shaft_radius": 0.055, "tip_radius": 0.14}
                parts.append(pyvista.Arrow(start=place, direction=direction, **shape))
        return _solid(pyvista.merge(parts, merge_points=False), _DIPOLE) if parts else None


class Skin:
    """A hemisphere's mesh. Its texture holds the colours: values across, gyrus to sulcus upwards.

    So a time step rewrites one number a vertex, and thresholds run sharply through triangles.
    """

    def __init__(self, spread: Spread) -> None:
        import pyvista

        self.spread, sheet = spread, spread.sheet
        self.mesh = pyvista.PolyData.from_regular_faces(
            sheet.shape("white")[0].copy(), sheet.white.triangles
        )
        places = np.column_stack([np.full(len(sheet.depth), 0.5), sheet.depth])
        self.mesh.active_texture_coordinates = places.astype(np.float32)
        self._stored = self.mesh.GetPointData().GetTCoords()
        self.places = np.asarray(self.mesh.active_texture_coordinates)
        self.actor = _actor(self.mesh)
        self.actor.GetProperty().SetAmbient(0.3)
        self.actor.GetProperty().SetDiffuse(0.7)
        self.actor.ForceOpaqueOn()
        self._surface = ""
        self._scale: ColourScale | None = None

    def shape(self, surface: str) -> None:
        if surface != self._surface:
            self._surface = surface
            self.mesh.points[:], self.mesh.point_data.active_normals = self.spread.sheet.shape(
                surface
            )

    def colour(self, values: Array | None, scale: ColourScale, smoothing: int) -> None:
        if scale != self._scale:
            self._scale = scale
            self.actor.SetTexture(_texture(scale))
        if values is None:
            self.places[:, 0] = 0.5
        else:
            # Far beyond the scale, single precision would blur the threshold.
            shares = np.nan_to_num(values / (2 * _span(scale))).clip(-100, 100).astype(np.float32)
            np.add(self.spread.matrix(smoothing) @ shares, 0.5, out=self.places[:, 0])
        self._stored.Modified()


def _span(scale: ColourScale) -> float:
    """The texture runs from minus this to this, a little beyond the scale."""
    return 1.01 * max(abs(scale.low), abs(scale.high)) or 1.0


@lru_cache(4)
def _texels(scale: ColourScale) -> Array:
    rgba = scale.rgba((np.arange(_TEXELS) - _TEXELS // 2) * 2 * _span(scale) / _TEXELS)
    depth = np.linspace(2.5, -1.5, 32).clip(0, 1)[:, None, None]  # Images run from the top down.
    grey = _GYRUS + (_SULCUS - _GYRUS) * depth
    return np.where(rgba[:, 3:] > 0, rgba[:, :3] * (1 - 0.1 * depth), grey).astype(np.uint8)


def _texture(scale: ColourScale) -> Any:
    import pyvista

    texture = pyvista.Texture(_texels(scale))
    texture.SetWrap(texture.ClampToEdge)
    texture.InterpolateOff()
    return texture


def _rgb(colour: QColor) -> tuple[float, float, float]:
    return colour.redF(), colour.greenF(), colour.blueF()


def _actor(mesh: Any) -> Any:
    from vtkmodules.vtkRenderingCore import vtkActor, vtkPolyDataMapper

    mapper, actor = vtkPolyDataMapper(), vtkActor()
    mapper.SetInputData(mesh)
    mapper.ScalarVisibilityOff()
    actor.SetMapper(mapper)
    return actor


def _solid(mesh: Any, colour: str) -> Any:
    actor = _actor(mesh)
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
