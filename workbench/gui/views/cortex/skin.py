"""A hemisphere's mesh, and the colours on it."""

from functools import lru_cache
from typing import Any

import numpy as np

from workbench.core.anatomy.cortex.sheets import Sheet, Spread
from workbench.core.anatomy.mesh.borders import cut_along_borders
from workbench.core.anatomy.mesh.coarsening import CoarseMesh
from workbench.core.data import Array
from workbench.gui.views.cortex.colour_scale import ColourScale
from workbench.gui.views.shading import shade_greys_only

_TEXELS = 2047  # Odd, so that zero has a texel of its own.
_GYRUS, _SULCUS = 205, 128


class Skin:
    """Its texture holds the colours: values across, gyrus to sulcus upwards.

    So a time step rewrites one number a vertex, and thresholds run sharply through triangles.
    `labels` (n,) are the vertices' parcels, while it shows some, and `rows` (n,) the sources
    whose values they show. A fine mesh is given a `coarse` one, for the time that it moves.
    """

    def __init__(self, spread: Spread) -> None:
        self.spread = spread
        self.labels: Array | None = None
        self._mixing: Any = None
        self.actor = _opaque_actor()
        self.coarse: CoarseSkin | None = None
        self._surface = "white"
        self._scale: ColourScale | None = None
        self._parcels: Array | None = None
        self._gaps: Array | None = None
        self._cut(None, None)

    def _cut(self, parcels: Array | None, gaps: Array | None) -> None:
        """Cut the mesh so that no colour is blended across a border.

        The borders are those of the `parcels`, or else of the vertices that are `gaps` in the map.
        """
        import pyvista

        sheet, self._parcels, self.labels = self.spread.sheet, parcels, None
        self.rows, self._gaps = self.spread.owners, gaps
        triangles, self._mixing = sheet.white.triangles, None
        if parcels is not None:
            self.labels, self.rows = self.spread.parcelled(parcels)
            self._mixing, triangles, origins = cut_along_borders(triangles, self.labels)
            self._cut_rows = self.rows[origins]
        elif gaps is not None:
            self._mixing, triangles, self._origins = cut_along_borders(triangles, gaps.astype(int))
        xyz = self._mixed(sheet.shape(self._surface)[0])
        self._mesh = pyvista.PolyData.from_regular_faces(xyz, triangles)
        self._mesh.point_data.active_normals = self._mixed(sheet.shape(self._surface)[1])
        places = np.column_stack([np.full(len(xyz), 0.5), self._mixed(sheet.depth)])
        self._mesh.active_texture_coordinates = places.astype(np.float32)
        self._places = np.asarray(self._mesh.active_texture_coordinates)
        self.actor.GetMapper().SetInputData(self._mesh)

    def _mixed(self, values: Array) -> Array:
        """Return a copy of the sheet's `values` (n, ...) for the mesh's vertices."""
        return np.array(values if self._mixing is None else self._mixing @ values, np.float32)

    def shape(self, surface: str) -> None:
        if surface != self._surface:
            self._surface = surface
            xyz, normals = map(self._mixed, self.spread.sheet.shape(surface))
            self._mesh.points[:], self._mesh.point_data.active_normals = xyz, normals

    def colour(
        self, values: Array | None, scale: ColourScale, smoothing: int, parcels: Array | None
    ) -> None:
        """With `parcels` (sources,), nothing is smoothed."""
        gaps = None
        if parcels is None and values is not None and np.isnan(values).any():
            gaps = self.spread.undefined(values)
        if parcels is not self._parcels or not np.array_equal(gaps, self._gaps):  # type: ignore[arg-type]
            self._cut(parcels, gaps)
        if scale != self._scale:
            self._scale = scale
            self.actor.SetTexture(_texture(scale))
        if values is None:
            self._places[:, 0] = 0.5
        else:
            # Far beyond the scale, single precision would blur the threshold. A fall of 100% is
            # infinitely far, and would flood its neighbours.
            most = 1 if scale.is_change else 100
            shares = np.nan_to_num(scale.places(values) / (2 * _span(scale))).clip(-most, most)
            if gaps is not None:
                shares = np.where(np.isnan(values), np.nan, shares)
                smooth = np.nan_to_num(self.spread.smoothed(shares, smoothing))
                self._places[:, 0] = smooth[self._origins] + 0.5
            elif parcels is None:
                self._places[:, 0] = self.spread.matrix(smoothing) @ shares.astype(np.float32) + 0.5
            else:
                self._places[:, 0] = np.append(shares, 0)[self._cut_rows] + 0.5
        self._mesh.GetPointData().GetTCoords().Modified()

    def choose_mesh(self, is_moving: bool) -> None:
        """Both actors stay on the stage, since one that is taken off must be uploaded again."""
        if self.coarse is None:
            return
        self.actor.SetVisibility(not is_moving)
        self.coarse.actor.SetVisibility(is_moving)
        if is_moving:
            self.coarse.shape(self._surface)
            self.coarse.actor.SetTexture(self.actor.GetTexture())
            self.coarse.colour(self._mesh, bool(self._scale and self._scale.signed))


class CoarseSkin:
    """Each vertex shows the strongest value of its patch of the full mesh, so no peak is lost."""

    def __init__(self, sheet: Sheet, patches: CoarseMesh) -> None:
        import pyvista

        self._sheet, self._patches = sheet, patches
        self._surface, self._coloured = "", (0, False)
        depth = patches.means(sheet.depth)
        xyz = np.zeros((len(depth), 3), np.float32)
        self._mesh = pyvista.PolyData.from_regular_faces(xyz, patches.triangles)
        self._mesh.active_texture_coordinates = np.column_stack([depth, depth]).astype(np.float32)
        self._places = np.asarray(self._mesh.active_texture_coordinates)
        self.actor = _opaque_actor()
        self.actor.GetProperty().SetBackfaceCulling(patches.is_closed)
        self.actor.GetMapper().SetInputData(self._mesh)

    def shape(self, surface: str) -> None:
        if surface != self._surface:
            self._surface = surface
            xyz, normals = map(self._patches.means, self._sheet.shape(surface))
            self._mesh.points[:], self._mesh.point_data.active_normals = xyz, normals

    def colour(self, full: Any, signed: bool) -> None:
        """Take the colours of the `full` mesh, if they have changed."""
        if (state := (full.GetPointData().GetTCoords().GetMTime(), signed)) != self._coloured:
            self._coloured = state
            places = np.asarray(full.active_texture_coordinates)[:, 0]
            self._places[:, 0] = self._patches.peaks(places, 0.5 if signed else None)
            self._mesh.GetPointData().GetTCoords().Modified()


def _opaque_actor() -> Any:
    actor = actor_of(None)
    shade_greys_only(actor)
    actor.ForceOpaqueOn()
    return actor


def _span(scale: ColourScale) -> float:
    """The texture runs from minus this to this, a little beyond the scale."""
    return 1.01 * max(map(abs, scale.ends)) or 1.0


@lru_cache(4)
def _texels(scale: ColourScale) -> Array:
    places = (np.arange(_TEXELS) - _TEXELS // 2) * 2 * _span(scale) / _TEXELS
    rgba = scale.rgba(scale.values_at(places))
    depth = np.linspace(2.5, -1.5, 128).clip(0, 1)[:, None, None]  # Images run from the top down.
    grey = (_GYRUS + (_SULCUS - _GYRUS) * depth).astype(np.uint8)
    return np.where(rgba[:, 3:] > 0, rgba[:, :3], grey)


def _texture(scale: ColourScale) -> Any:
    import pyvista

    texture = pyvista.Texture(_texels(scale))
    texture.SetWrap(texture.ClampToEdge)
    texture.InterpolateOff()
    return texture


def actor_of(mesh: Any) -> Any:
    from vtkmodules.vtkRenderingCore import vtkActor, vtkPolyDataMapper

    mapper, actor = vtkPolyDataMapper(), vtkActor()
    mapper.SetInputData(mesh)
    mapper.ScalarVisibilityOff()
    actor.SetMapper(mapper)
    return actor
