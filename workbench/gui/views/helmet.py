"""The field on the 3D helmet, with contours and the dipoles' arrows."""

from typing import Any

import numpy as np

from workbench.core.data import Array, Dipoles
from workbench.core.data.layout import sites
from workbench.core.forward.helmet_map import HelmetMap
from workbench.gui.theme import theme
from workbench.gui.views.colours import FieldScale, diverging
from workbench.gui.views.export import Numbers
from workbench.gui.views.scene import Scene, mesh_of

_ARROW_MM = 52.0
_INK = "#20252c"


class HelmetView(Scene):
    """A dipole lies under the helmet; its arrow is lifted to the surface along the radius."""

    def __init__(self) -> None:
        super().__init__("Helmet", self._numbers)
        self.map: HelmetMap | None = None
        self.values, self.scale = np.zeros(0), FieldScale(1.0, 1)
        self._selected: Array | None = None
        self._dipoles: list[tuple[Dipoles, bool]] = []
        self._built: dict[str, Any] = {}
        self._arrows: list[Any] = []

    def show_field(
        self, helmet_map: HelmetMap, sample: Array, scale: FieldScale, selected: Array | None
    ) -> None:
        self.map, self.scale, self._selected = helmet_map, scale, selected
        self.values = np.nan_to_num(helmet_map.on_helmet(sample) * 1e15)
        self.redraw()

    def show_dipoles(self, dipoles: list[tuple[Dipoles, bool]]) -> None:
        self._dipoles = dipoles
        self.redraw()

    def _is_new(self, part: str, state: object) -> bool:
        before, self._built[part] = self._built.get(part), state
        return before != state

    def build(self) -> None:
        if not self.map:
            return
        if self._is_new("helmet", (self.map, theme.name)):
            self._build_helmet(self.map)
        if self._is_new("scale", (self.map, theme.name, self.scale)):
            self._build_colours()
        if self._is_new(
            "sites",
            (self.map, theme.name, None if self._selected is None else self._selected.tolist()),
        ):
            self._build_sites(self.map)
        self._mesh["field"][:] = self._raised["field"][:] = self.values
        self._build_arrows(self.map)

    def _build_helmet(self, helmet_map: HelmetMap) -> None:
        from vtkmodules.vtkFiltersCore import vtkContourFilter

        plotter, surface = self.plotter, helmet_map.surface
        plotter.clear_actors()
        self._mesh, self._raised = mesh_of(surface), mesh_of(surface)
        self._mesh.point_data.active_normals = helmet_map.normals
        self._raised.points += 0.5 * helmet_map.normals  # Lines in the surface itself flicker.
        for mesh in (self._mesh, self._raised):
            mesh["field"] = self.values.copy()
        self._actor = plotter.add_mesh(
            self._mesh, scalars="field", show_scalar_bar=False, ambient=0.45, diffuse=0.6
        )
        self._actor.prop.interpolation = "gouraud"
        self._contours = [vtkContourFilter(), vtkContourFilter()]
        for contour, colour, width in zip(
            self._contours, ["#555c66", _INK], [1.0, 2.5], strict=True
        ):
            contour.SetInputData(self._raised)
            contour.SetValue(0, 0.0)
            self._add_lines(contour, colour, width * self.devicePixelRatioF())
        low, high = surface.xyz.min(axis=0) * 1e3, surface.xyz.max(axis=0) * 1e3
        self.centre = (low + high) / 2
        self.radius = 0.6 * float((high - low).max())
        ears = low[2] + 2
        self.mark_sides(
            np.array([low[0] - 10, 0, ears]),
            np.array([high[0] + 10, 0, ears]),
            np.array([0, high[1] + 12, 0]),
        )

    def _add_lines(self, source: Any, colour: str, width: float) -> None:
        import pyvista
        from vtkmodules.vtkRenderingCore import vtkPolyDataMapper

        mapper = vtkPolyDataMapper()
        mapper.SetInputConnection(source.GetOutputPort())
        mapper.ScalarVisibilityOff()
        actor = pyvista.Actor(mapper=mapper)
        actor.prop.color, actor.prop.line_width, actor.prop.lighting = colour, width, False
        self.plotter.add_actor(actor, reset_camera=False)

    def _build_colours(self) -> None:
        mapper, scale = self._actor.mapper, self.scale
        mapper.lookup_table.values = diverging(np.linspace(-1, 1, 255))
        mapper.scalar_range = mapper.lookup_table.scalar_range = (-scale.limit, scale.limit)
        levels = scale.levels[scale.levels != 0]
        self._contours[0].SetNumberOfContours(len(levels))
        for number, level in enumerate(levels):
            self._contours[0].SetValue(number, level)

    def _build_sites(self, helmet_map: HelmetMap) -> None:
        groups = sites(helmet_map.sensors)
        places = helmet_map.site_positions([rows[0] for rows in groups]) * 1e3
        chosen = np.array(
            [self._selected is not None and np.isin(rows, self._selected).any() for rows in groups]
        )
        for name, points, colour, size in [
            ("sites", places[~chosen], _INK, 3),
            ("chosen", places[chosen], "#ffd600", 8),
        ]:
            self.plotter.remove_actor(name, reset_camera=False)
            if len(points):
                size *= round(self.devicePixelRatioF())
                self.plotter.add_points(
                    points,
                    name=name,
                    color=colour,
                    point_size=size,
                    lighting=False,
                    reset_camera=False,
                )

    def _build_arrows(self, helmet_map: HelmetMap) -> None:
        import pyvista

        state = [
            (dipole.position.tolist(), dipole.moment.tolist(), chosen)
            for dipole, chosen in self._dipoles
        ]
        if not self._is_new("arrows", (helmet_map, theme.name, state)):
            return
        self.plotter.remove_actor(self._arrows, reset_camera=False)
        self._arrows = []
        for dipole, chosen in self._dipoles:
            place, direction = helmet_map.lifted(dipole, 0.005)
            start = place * 1e3 - direction * _ARROW_MM / 2
            arrow = pyvista.Arrow(
                start=start,
                direction=direction,
                tip_length=0.36,
                tip_radius=0.15,
                shaft_radius=0.06,
                scale=_ARROW_MM,
            )
            colour = theme.colour("dipole" if chosen else "faint").name()
            self._arrows.append(
                self.plotter.add_mesh(arrow, color=colour, ambient=0.35, reset_camera=False)
            )

    def _numbers(self) -> Numbers:
        titles = ["head x (mm)", "head y (mm)", "head z (mm)", "outward field (fT)"]
        return titles, np.column_stack(
            [self.map.surface.xyz * 1e3, self.values]
        ).tolist() if self.map else []
