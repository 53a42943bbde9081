"""The field on the 3D helmet, with contours and the dipoles' arrows."""

from dataclasses import replace
from typing import Any

import numpy as np
from PySide6.QtGui import QResizeEvent

from workbench.core.data import Array, Dipoles, Surface
from workbench.core.data.layout import knows_sides
from workbench.core.forward.field_maps.helmet import ScalpMap
from workbench.core.forward.field_maps.voltages import ScalpVoltages, VoltageMap
from workbench.gui.toolkit.theme import theme
from workbench.gui.views.colours import FieldScale
from workbench.gui.views.export import Numbers
from workbench.gui.views.maps.painting import (
    SensorMap,
    colouring_of,
    helmet_values,
    key_of,
    map_colours,
    per_si,
    quantity,
    site_groups,
)
from workbench.gui.views.scene import Scene, mesh_of
from workbench.gui.views.shading import shade_greys_only

_ARROW_MM = 52.0
_INK = "#20252c"


class HelmetView(Scene):
    """A dipole lies under the helmet; its arrow is lifted to the surface along the radius.

    The field is on the `scalp` if that is set, and otherwise on the helmet over the `head`, or
    over the digitised `points` (n, 3). With `gradient`, the helmet shows the planar gradient.
    A `VoltageMap` has a cap in the helmet's place.
    """

    def __init__(self, name: str = "Helmet") -> None:
        super().__init__(name, self._numbers)
        self.map: SensorMap | None = None
        self.scale = FieldScale(1.0, 1)
        self._selected: Array | None = None
        self._dipoles: list[tuple[Dipoles, bool]] = []
        self.head: Surface | None = None
        self.points: Array | None = None
        self.scalp: ScalpMap | ScalpVoltages | None = None
        self.gradient = False
        self._sample = np.zeros(0)
        self.exporter.colouring = lambda: colouring_of(self.map, self.scale, self.gradient)
        self.exporter.key = lambda: (
            key_of(self.map, self.scale, self.gradient) if self.map else None
        )
        self.exporter.height_for = lambda width: 0.9 * width

    def show_field(
        self, helmet_map: SensorMap, sample: Array, scale: FieldScale, selected: Array | None
    ) -> None:
        self.map, self.scale, self._selected = helmet_map, scale, selected
        self._sample = sample
        self.redraw()

    def show_dipoles(self, dipoles: list[tuple[Dipoles, bool]]) -> None:
        self._dipoles = dipoles
        self.redraw()

    def resizeEvent(self, event: QResizeEvent) -> None:
        """The camera's scale is a height: in a narrow view, keep the helmet's width in sight."""
        super().resizeEvent(event)
        if self.plotter is not None and not event.oldSize().isEmpty():
            old, new = (max(1, s.height() / s.width()) for s in (event.oldSize(), event.size()))
            self.plotter.camera.parallel_scale *= new / old

    @property
    def values(self) -> Array:
        """What is drawn at each vertex, in fT, fT/cm or µV."""
        assert self.map
        if self.scalp:
            return np.nan_to_num(self.scalp.on_scalp(self._sample) * per_si(self.map))
        return np.nan_to_num(helmet_values(self.map, self._sample, self.gradient))

    def build(self) -> None:
        if not (helmet_map := self.map):
            return
        painted, head = self.scalp or helmet_map, None if self.scalp else self.head
        self.compass.SetVisibility(knows_sides(helmet_map.sensors))
        self.part("helmet", painted, lambda: self._build_helmet(helmet_map))
        self.part("head", head and head.xyz.tobytes(), self._build_head)
        points = None if self.head else self.points
        self.part("points", points is not None and points.tobytes(), self._build_points)
        scale = self.scale.printed()
        if self.is_new("scale", (painted, scale, self.gradient)):
            self._set_levels(scale)
        chosen = None if self._selected is None else self._selected.tolist()
        self.part("sites", (painted, chosen), lambda: self._build_sites(helmet_map))
        arrows = [
            (each.position.tolist(), each.moment.tolist(), chosen) for each, chosen in self._dipoles
        ]
        self.part(
            "arrows",
            (painted, theme.name, arrows),
            lambda: self._build_arrows(helmet_map),
        )
        self._raised["field"][:] = values = self.values
        self._mesh["colours"][:] = map_colours(values, scale, self.gradient, self._coverage)[:, :3]

    def _build_points(self) -> list[Any]:
        assert self.points is not None
        return [self.add_dots(self.points, "#8a8f98", 6)]

    def _build_head(self) -> list[Any]:
        assert self.head
        return [self.add_surface(self.head, "#cfc8c0")]

    def _build_helmet(self, helmet_map: SensorMap) -> list[Any]:
        from vtkmodules.vtkFiltersCore import vtkContourFilter, vtkFeatureEdges

        painted = self.scalp or helmet_map
        surface = painted.surface
        self._coverage = self.scalp.coverage if self.scalp else helmet_map.surface_coverage
        lined = surface.triangles[(self._coverage[surface.triangles] > 0.5).all(axis=1)]
        self._mesh, self._raised = mesh_of(surface), mesh_of(replace(surface, triangles=lined))
        self._mesh.point_data.active_normals = painted.normals
        self._raised.points += 0.5 * painted.normals  # Lines in the surface itself flicker.
        self._raised["field"] = np.zeros(len(surface.xyz))
        self._mesh["colours"] = np.zeros((len(surface.xyz), 3), np.uint8)
        self._actor = self.plotter.add_mesh(
            self._mesh, scalars="colours", rgb=True, reset_camera=False
        )
        self._actor.prop.interpolation = "gouraud"
        shade_greys_only(self._actor, has_rim=True)
        self._contours, actors = [vtkContourFilter(), vtkContourFilter()], [self._actor]
        for contour, colour, width in zip(
            self._contours, ["#555c66", _INK], [1.0, 2.5], strict=True
        ):
            contour.SetInputData(self._raised)
            contour.SetValue(0, 0.0)
            actors.append(self._add_lines(contour, colour, width * self.devicePixelRatioF()))
        brim = vtkFeatureEdges()
        brim.SetInputData(mesh_of(replace(surface, xyz=surface.xyz + 5e-4 * painted.normals)))
        brim.ExtractAllEdgeTypesOff()
        brim.BoundaryEdgesOn()
        actors.append(self._add_lines(brim, "#555c66", 1.5 * self.devicePixelRatioF()))
        low, high = np.percentile(helmet_map.surface.xyz * 1e3, [0, 100], axis=0)
        # A head reaches further beyond a cap than beyond a helmet.
        room, drop = (0.66, 40) if isinstance(helmet_map, VoltageMap) else (0.56, 20)
        self.centre, self.radius = (low + high) / 2 - [0, 0, drop], room * float((high - low).max())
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

    def _set_levels(self, scale: FieldScale) -> None:
        levels = scale.levels[scale.levels != 0]
        self._contours[0].SetNumberOfContours(len(levels))
        for number, level in enumerate(levels):
            self._contours[0].SetValue(number, level)

    def _build_sites(self, helmet_map: SensorMap) -> list[Any]:
        groups = site_groups(helmet_map)
        firsts = [rows[0] for rows in groups]
        if isinstance(helmet_map, VoltageMap):
            places = helmet_map.site_positions(firsts, (self.scalp or helmet_map).surface)
        else:
            places = helmet_map.site_positions(firsts)
        selected = () if self._selected is None else self._selected
        chosen = np.array([np.isin(rows, selected).any() for rows in groups])
        kinds = [(places[~chosen], _INK, 3), (places[chosen], "#ffd600", 6)]
        return [self.add_dots(*kind) for kind in kinds if len(kind[0])]

    def _build_arrows(self, helmet_map: SensorMap) -> list[Any]:
        import pyvista

        actors, shape = [], {"tip_length": 0.36, "tip_radius": 0.15, "shaft_radius": 0.06}
        for dipole, chosen in self._dipoles:
            place, direction = helmet_map.lifted(dipole, 0.005, (self.scalp or helmet_map).surface)
            start = place * 1e3 - direction * _ARROW_MM / 2
            arrow = pyvista.Arrow(start=start, direction=direction, scale=_ARROW_MM, **shape)
            colour = theme.colour("dipole" if chosen else "faint").name()
            actors.append(
                self.plotter.add_mesh(arrow, color=colour, ambient=0.35, reset_camera=False)
            )
        return actors

    def _numbers(self) -> Numbers:
        what = quantity(self.map, self.gradient)
        titles = ["head x (mm)", "head y (mm)", "head z (mm)", what]
        if not self.map:
            return titles, []
        xyz = (self.scalp or self.map).surface.xyz
        rows = np.column_stack([xyz * 1e3, self.values])
        coverage = self.scalp.coverage if self.scalp else self.map.surface_coverage
        return titles, rows[coverage == 1].tolist()
