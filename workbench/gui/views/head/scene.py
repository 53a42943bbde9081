"""A head in 3D: scalp, brain, helmet, digitised points, markers and cut planes."""

from typing import Any

import numpy as np
import scipy
from PySide6.QtCore import Signal
from PySide6.QtGui import QColor

from workbench.core.anatomy.appearance import STRUCTURES, brain_surfaces
from workbench.core.anatomy.naming.central_sulcus import central_sulci
from workbench.core.data import Array, Surface
from workbench.core.data.geometry import unit
from workbench.core.data.symbols import edge_for, outline_of
from workbench.gui.toolkit.theme import theme
from workbench.gui.views.colours import sequential
from workbench.gui.views.export import HEAD_POINT, Numbers
from workbench.gui.views.export.paper import paper_in_hand
from workbench.gui.views.head.picture import CORTEX, HeadPicture, Marker, grey
from workbench.gui.views.scene import Scene, mesh_of
from workbench.gui.views.shading import shade_greys_only

LAYERS = ("Scalp", "Inner skull", "Brain", "Cortex", "Helmet", "Points", "Cut planes")
_BRAIN = "#c9b3b3"
_CUT_PIXELS = 200
_CLICK_REACH = 4
_LIFT = 30
"""A marker's shape is drawn this far (mm) towards the eye, so the cortex over it hides none."""


class HeadScene(Scene):
    point_picked = Signal(object)

    def __init__(self) -> None:
        super().__init__("Head", self._numbers)
        self.head: HeadPicture | None = None
        self.point, self.layers = np.zeros(3), set[str]()
        self.contrast = 0.5, 1.0
        self._pressed_at = (0, 0)
        self._pickable: list[Any] = []
        self.exporter.key = lambda: self.head.key() if self.head else None
        self.exporter.height_for = lambda width: 0.95 * width

    def show_head(self, head: HeadPicture, point: Array, layers: set[str]) -> None:
        if self.head is None or not np.array_equal(head.bounds, self.head.bounds):
            self.centre, self.radius = (
                head.bounds.mean(axis=0) * 1e3,
                520 * np.ptp(head.bounds, axis=0).max(),
            )
            self.look_from((-1, 0.8, 0.3))
        self.head, self.point, self.layers = head, point, layers
        self.redraw()

    def build(self) -> None:
        if not (head := self.head):
            return
        if self.is_new("clicks", True):
            self.plotter.iren.add_observer("LeftButtonPressEvent", self._pressed)
            self.plotter.iren.style.AddObserver("EndInteractionEvent", self._released)
        layers, anatomy = self.layers, head.anatomy
        has_surfaces = bool(anatomy.surfaces or anatomy.cortex)
        cut = bool(anatomy.t1) and ("Cut planes" in layers or not has_surfaces)
        self.part(
            "surfaces",
            (anatomy, head.overlay, sorted(layers), head.has_dipoles, head.structures),
            lambda: self._surfaces(head, cut),
        )
        self.part(
            "helmet",
            "Helmet" in layers and head.helmet and head.helmet.xyz.tobytes(),
            lambda: self._helmet(head),
        )
        self.part(
            "dots",
            "Points" in layers and head.dots.tobytes() + head.dot_colours.tobytes(),
            lambda: self._dots(head),
        )
        has_sulci = head.has_dipoles and layers & {"Brain", "Cortex"}
        self.part(
            "sulci", has_sulci and (anatomy, head.structures, theme.name), lambda: self._sulci(head)
        )
        self.part("markers", head.markers and head, lambda: self._markers(head))
        self.part(
            "cuts", cut and (anatomy, self.point.tolist(), self.contrast), lambda: self._cuts(head)
        )
        self.part("cursor", not paper_in_hand() and (self.point.tolist(), theme.name), self._cursor)

    def _surfaces(self, head: HeadPicture, cut: bool) -> list[Any]:
        anatomy, layers, actors = head.anatomy, self.layers, []
        is_solid = "Cortex" in layers and bool(anatomy.cortex)  # The folds show only then.
        for surface in brain_surfaces(anatomy) if is_solid or "Brain" in layers else ():
            actors.append(self._brain(head, surface, is_solid))
        for each in head.structures:
            actors.append(self.add_surface(each.surface, STRUCTURES[each.kind]))
        lattice = head.overlay if head.overlay and not head.overlay.sources.vertices else None
        if lattice:
            colours = sequential(lattice.values / head.overlay_top)
            actors.append(self.add_dots(lattice.sources.positions, colours, 5))
        is_open = cut or head.has_dipoles  # An opaque shell would hide what is inside.
        if "Inner skull" in layers and "inner_skull" in anatomy.surfaces:
            actors.append(
                self.add_surface(
                    anatomy.surfaces["inner_skull"], "#e9c9c0", 0.18 if actors or is_open else 1.0
                )
            )
        if "Scalp" in layers and anatomy.surfaces.keys() & {"scalp", "face"}:
            actors.append(
                self.add_surface(
                    anatomy.skin(), "#e6c2a4", 0.18 if actors else 0.35 if is_open else 1.0
                )
            )
        self._pickable = actors
        return actors

    def _brain(self, head: HeadPicture, surface: Surface, is_solid: bool) -> Any:
        sides = [side for side in head.anatomy.cortex if side.white.triangles is surface.triangles]
        if not (head.overlay and head.overlay.sources.vertices and sides):
            is_clear = not is_solid and (head.overlay or head.has_dipoles or head.structures)
            # Vessels on the far side must be much fainter than those on the near side.
            opacity = 0.7 if head.structures else 0.5
            colour: str | Array = _BRAIN
            if sides and (unsure := head.unsure[head.anatomy.cortex.index(sides[0])]).any():
                tints = [QColor(each).getRgb() for each in (_BRAIN, CORTEX["unsure"])]
                colour = np.array(tints, np.uint8)[unsure.astype(int), :3]
            return self.add_surface(surface, colour, opacity if is_clear else 1.0)
        values = head.overlay_at(sides[0].white.xyz)
        colours = np.where(np.isfinite(values)[:, None], sequential(values), 200).astype(np.uint8)
        shade_greys_only(actor := self.add_surface(surface, colours[:, :3]), has_rim=True)
        return actor

    def _helmet(self, head: HeadPicture) -> list[Any]:
        assert head.helmet
        actor = self.plotter.add_mesh(
            mesh_of(head.helmet),
            color="#5a9be0",
            style="wireframe",
            lighting=False,
            opacity=0.5,
            reset_camera=False,
        )
        return [actor]

    def _dots(self, head: HeadPicture) -> list[Any]:
        return [self.add_dots(head.dots, head.dot_colours, 8)]

    def _markers(self, head: HeadPicture) -> list[Any]:
        import pyvista

        meshes: dict[str, list[Any]] = {}
        if trail := [marker for marker in head.markers if marker.is_trail]:
            path = np.array([marker.position for marker in trail]) * 1e3
            is_a_point = not np.ptp(path, axis=0).max() > 0.01  # It would make an empty tube.
            meshes[trail[0].colour.name()] = [
                pyvista.Sphere(radius=0.6, center=path[0])
                if is_a_point
                else pyvista.lines_from_points(path).tube(radius=0.6)
            ]
        scatter = [marker for marker in head.markers if marker.is_scatter]
        for name in dict.fromkeys(marker.colour.name() for marker in scatter):
            cloud = np.array([m.position for m in scatter if m.colour.name() == name]) * 1e3
            ball = pyvista.Sphere(radius=1.4, theta_resolution=8, phi_resolution=6)
            dots = pyvista.PolyData(cloud).glyph(geom=ball, scale=False, orient=False)
            meshes.setdefault(name, []).append(dots)
        badges = []
        for marker in (m for m in head.markers if not (m.is_trail or m.is_scatter)):
            position, colour, _, direction, spread, *_ = marker
            parts = meshes.setdefault(colour.name(), [])
            radius = 3.5 if marker.shape == "circle" else 1.5
            parts.append(
                pyvista.Sphere(
                    radius=radius, center=position * 1e3, theta_resolution=12, phi_resolution=12
                )
            )
            badges += [self._badge(marker)] if marker.shape != "circle" else []
            if direction is not None:
                parts.append(
                    pyvista.Arrow(
                        start=position * 1e3,
                        direction=direction,
                        scale=26,
                        shaft_radius=0.055,
                        tip_radius=0.13,
                    )
                )
            if spread is not None:
                parts.append(
                    ball := pyvista.Sphere(
                        radius=1, theta_resolution=14, phi_resolution=10
                    ).extract_all_edges()
                )
                ball.points = (position + ball.points @ spread.T) * 1e3
        return badges + [
            self.plotter.add_mesh(
                pyvista.merge(parts), color=colour, ambient=0.3, reset_camera=False
            )
            for colour, parts in meshes.items()
        ]

    def _badge(self, marker: Marker) -> Any:
        """The marker's shape with an edge, flat and always facing the eye."""
        import pyvista
        from vtkmodules.vtkRenderingCore import vtkFollower

        corners, name = outline_of(marker.shape), marker.colour.name()
        count = len(corners)
        fan = np.column_stack(
            [np.full(count, count), np.arange(count), np.arange(1, count + 1) % count]
        )
        layers = []
        for radius, lift, colour in ((7.0, _LIFT, edge_for(name)), (5.6, _LIFT + 0.5, name)):
            xyz = np.column_stack([np.vstack([radius * corners, [0, 0]]), np.full(count + 1, lift)])
            layers.append(layer := pyvista.PolyData.from_regular_faces(xyz, fan))
            rgb = np.array(QColor(colour).getRgb(), np.uint8)[:3]
            layer["rgb"] = np.tile(rgb, (count + 1, 1))
        mapper = pyvista.DataSetMapper(pyvista.merge(layers))
        mapper.SetScalarVisibility(True)
        mapper.SetColorModeToDirectScalars()
        badge = vtkFollower()
        badge.SetMapper(mapper)
        badge.SetPosition(*marker.position * 1e3)
        badge.SetCamera(self.plotter.renderer.GetActiveCamera())
        badge.GetProperty().LightingOff()
        self.plotter.add_actor(badge, reset_camera=False, render=False)
        return badge

    def _sulci(self, head: HeadPicture) -> list[Any]:
        """The central sulci as lines, which are dotted where they are unsure."""
        import pyvista

        if not (sulci := central_sulci(head.anatomy, head.structures)):
            return []
        parts, ball = [], pyvista.Sphere(radius=1.5, theta_resolution=8, phi_resolution=6)
        for sulcus in sulci:
            outward = unit(sulcus.line - sulcus.outer.mean(axis=0))
            xyz, unsure = sulcus.line * 1e3 + 3 * outward, sulcus.unsure  # Out of the cleft.
            if len(rows := np.flatnonzero(~(unsure[:-1] | unsure[1:]))):
                cells = np.column_stack([np.full(len(rows), 2), rows, rows + 1])
                parts.append(pyvista.PolyData(xyz, lines=cells).tube(radius=1.4, n_sides=8))
            if unsure.any():
                dots = pyvista.PolyData(xyz[unsure][::2])
                parts.append(dots.glyph(geom=ball, scale=False, orient=False))
        text = "Black: central sulcus" + ", dotted where unsure" * any(
            e.unsure.any() for e in sulci
        )
        caption = self.plotter.add_text("", color=theme.colour("muted").name(), render=False)
        caption.SetText(caption.UpperLeft, text)
        caption.SetMinimumFontSize(11)
        caption.SetMaximumFontSize(11)
        mesh = pyvista.merge(parts)
        return [caption, self.plotter.add_mesh(mesh, color="black", reset_camera=False)]

    def _cuts(self, head: HeadPicture) -> list[Any]:
        import pyvista

        assert head.anatomy.t1
        actors, (low, high) = [], head.bounds
        for axis in range(3):
            across = [other for other in range(3) if other != axis]
            shares = np.stack(np.meshgrid(*[np.linspace(0, 1, _CUT_PIXELS)] * 2), axis=-1)
            xyz = np.full((_CUT_PIXELS, _CUT_PIXELS, 3), self.point[axis])
            xyz[..., across] = low[across] + shares * (high - low)[across]
            values = grey(head.anatomy.t1, xyz, *self.contrast)
            within = scipy.ndimage.binary_fill_holes(
                scipy.ndimage.binary_closing(values > 20, iterations=3)
            )
            rgba = np.stack([values, values, values, 255 * within.astype(np.uint8)], axis=-1)
            rows, columns = [0, 0, -1, -1], [0, -1, -1, 0]
            plane = pyvista.PolyData.from_regular_faces(xyz[rows, columns] * 1e3, [[0, 1, 2, 3]])
            plane.active_texture_coordinates = shares[rows, columns]
            # Images run from the top down, and texture coordinates from the bottom up.
            actor = self.plotter.add_mesh(
                plane,
                texture=pyvista.Texture(rgba[::-1].copy()),
                lighting=False,
                reset_camera=False,
            )
            actor.ForceOpaqueOn()  # Clear texels are dropped, so planes hide each other rightly.
            actors.append(actor)
        return actors

    def _cursor(self) -> list[Any]:
        ends = (self.point * 1e3 + 9 * np.eye(3)[:, None] * [[-1], [1]]).reshape(-1, 3)
        return [self.plotter.add_lines(ends, color=theme.colour("cursor").name(), width=2)]

    def _pressed(self, *_event: object) -> None:
        self._pressed_at = self.plotter.iren.get_event_position()

    def _released(self, *_event: object) -> None:
        """A click that turns nothing moves the crosshair to the outermost surface under it."""
        from vtkmodules.vtkRenderingCore import vtkCellPicker

        here = self.plotter.iren.get_event_position()
        if self._pickable and np.abs(np.subtract(here, self._pressed_at)).max() < _CLICK_REACH:
            picker = vtkCellPicker()
            picker.SetTolerance(1e-4)
            picker.PickFromListOn()
            for actor in self._pickable:
                picker.AddPickList(actor)
            if picker.Pick(here[0], here[1], 0, self.plotter.renderer):
                self.point_picked.emit(np.array(picker.GetPickPosition()) / 1e3)
        self._pressed_at = (-99, -99)

    def _numbers(self) -> Numbers:
        titles = ["what", "MRI x (mm)", "MRI y (mm)", "MRI z (mm)"]
        head = self.head
        points = (
            [
                *((m.text, m.position) for m in head.markers),
                *((HEAD_POINT, dot) for dot in head.dots),
            ]
            if head
            else []
        )
        return titles, [[text, *(xyz * 1e3).tolist()] for text, xyz in points]
