"""The field on the 3D helmet, with contours and the dipoles' arrows."""

from typing import Any

import numpy as np

from workbench.core.data import Array, Dipoles, Surface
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
        self.head: Surface | None = None

    def show_field(
        self, helmet_map: HelmetMap, sample: Array, scale: FieldScale, selected: Array | None
    ) -> None:
        self.map, self.scale, self._selected = helmet_map, scale, selected
        self.values = np.nan_to_num(helmet_map.on_helmet(sample) * 1e15)
        self.redraw()

    def show_dipoles(self, dipoles: list[tuple[Dipoles, bool]]) -> None:
        self._dipoles = dipoles
        self.redraw()

    def build(self) -> None:
        if not (helmet_map := self.map):
            return
        self.part("helmet", helmet_map.surface, lambda: self._build_helmet(helmet_map))
        self.part("head", self.head and self.head.xyz.tobytes(), self._build_head)
        if self.is_new("scale", (helmet_map.surface, self.scale)):
            self._build_colours()
        chosen = None if self._selected is None else self._selected.tolist()
        self.part("sites", (helmet_map.surface, chosen), lambda: self._build_sites(helmet_map))
        arrows = [
            (each.position.tolist(), each.moment.tolist(), chosen) for each, chosen in self._dipoles
        ]
        self.part(
            "arrows",
            (helmet_map.surface, theme.name, arrows),
            lambda: self._build_arrows(helmet_map),
        )
        self._mesh["field"][:] = self._raised["field"][:] = self.values

    def _build_head(self) -> list[Any]:
        assert self.head
        return [self.add_surface(self.head, "#cfc8c0")]

    def _build_helmet(self, helmet_map: HelmetMap) -> list[Any]:
        from vtkmodules.vtkFiltersCore import vtkContourFilter

        plotter, surface = self.plotter, helmet_map.surface
        self._mesh, self._raised = mesh_of(surface), mesh_of(surface)
        self._mesh.point_data.active_normals = helmet_map.normals
        self._raised.points += 0.5 * helmet_map.normals  # Lines in the surface itself flicker.
        for mesh in (self._mesh, self._raised):
            mesh["field"] = self.values.copy()
        self._actor = plotter.add_mesh(
            self._mesh, scalars="field", show_scalar_bar=False, ambient=0.45, diffuse=0.6
        )
        self._actor.prop.interpolation = "gouraud"
        self._contours, actors = [vtkContourFilter(), vtkContourFilter()], [self._actor]
        for contour, colour, width in zip(
            self._contours, ["#555c66", _INK], [1.0, 2.5], strict=True
        ):
            contour.SetInputData(self._raised)
            contour.SetValue(0, 0.0)
            actors.append(self._add_lines(contour, colour, width * self.devicePixelRatioF()))
        low, high = surface.xyz.min(axis=0) * 1e3, surface.xyz.max(axis=0) * 1e3
        self.centre, self.radius = (low + high) / 2 - [0, 0, 15], 0.64 * float((high - low).max())
        return actors

    def _add_lines(self, source: Any, colour: str, width: float) -> Any:
        import pyvista
        from vtkmodules.vtkRenderingCore import vtkPolyDataMapper

        mapper = vtkPolyDataMapper()
        mapper.SetInputConnection(source.GetOutputPort())
        mapper.ScalarVisibilityOff()
        actor = pyvista.Actor(mapper=mapper)
        actor.prop.color, actor.prop.line_width, actor.prop.lighting = colour, width, False
        self.plotter.add_actor(actor, reset_camera=False)
        return actor

    def _build_colours(self) -> None:
        mapper, scale = self._actor.mapper, self.scale
        mapper.lookup_table.values = diverging(np.linspace(-1, 1, 255))
        mapper.scalar_range = mapper.lookup_table.scalar_range = (-scale.limit, scale.limit)
        levels = scale.levels[scale.levels != 0]
        self._contours[0].SetNumberOfContours(len(levels))
        for number, level in enumerate(levels):
            self._contours[0].SetValue(number, level)

    def _build_sites(self, helmet_map: HelmetMap) -> list[Any]:
        groups = sites(helmet_map.sensors)
        places = helmet_map.site_positions([rows[0] for rows in groups])
        selected = () if self._selected is None else self._selected
        chosen = np.array([np.isin(rows, selected).any() for rows in groups])
        kinds = [(places[~chosen], _INK, 3), (places[chosen], "#ffd600", 8)]
        return [self.add_dots(*kind) for kind in kinds if len(kind[0])]

    def _build_arrows(self, helmet_map: HelmetMap) -> list[Any]:
        import pyvista

        actors, shape = [], {"tip_length": 0.36, "tip_radius": 0.15, "shaft_radius": 0.06}
        for dipole, chosen in self._dipoles:
            place, direction = helmet_map.lifted(dipole, 0.005)
            start = place * 1e3 - direction * _ARROW_MM / 2
            arrow = pyvista.Arrow(start=start, direction=direction, scale=_ARROW_MM, **shape)
            colour = theme.colour("dipole" if chosen else "faint").name()
            actors.append(
                self.plotter.add_mesh(arrow, color=colour, ambient=0.35, reset_camera=False)
            )
        return actors

    def _numbers(self) -> Numbers:
        titles = ["head x (mm)", "head y (mm)", "head z (mm)", "outward field (fT)"]
        return titles, np.column_stack(
            [self.map.surface.xyz * 1e3, self.values]
        ).tolist() if self.map else []
