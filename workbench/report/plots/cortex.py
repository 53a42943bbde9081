"""The cortex in four views. Only the grey is shaded, so a colour is exactly that of its bar."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy
from matplotlib.figure import SubFigure

from workbench.core.anatomy.appearance import unsure_vertices
from workbench.core.anatomy.cortex.sheets import Sheet, Spread, spreads_of
from workbench.core.data import Array, SourceSpace
from workbench.report.figures.render import FAR, Viewpoint
from workbench.report.plots.paper import SMALLER, PaperFigure

# The hemisphere, and where it is seen from.
_VIEWS = {
    "Left, lateral": (0, "From the left"),
    "Right, lateral": (1, "From the right"),
    "Left, medial": (0, "From the right"),
    "Right, medial": (1, "From the left"),
}
_IN_A_ROW = (0, 2, 3, 1)
_FINEST, _COARSEST = 1500, 500
"""The pixels across one view."""
_LINE = 0.25 / 72
_HATCH_PITCH = 0.004
_MOST_SMOOTHING = 10


class Paint(NamedTuple):
    """`values` (sources,), and the function that gives them colours (..., 4); clear shows grey.

    With `parcels` (sources,), which number them or are -1, each is flat and has a border. Values
    that are `sharp` are not blended with their neighbours'.
    """

    values: Array
    colours: Callable[[Array], Array]
    parcels: Array | None = None
    sharp: bool = False


class _Sight(NamedTuple):
    """The `corners` (n, 3) and their `weights` (n, 3) at the n pixels that are `covered`."""

    covered: Array
    corners: Array
    weights: Array

    def blended(self, values: Array) -> Array:
        return np.einsum("nk,nk->n", values.astype(np.float32)[self.corners], self.weights)

    def nearest(self, values: Array) -> Array:
        chosen = self.weights.argmax(axis=1)[:, None]
        return values[np.take_along_axis(self.corners, chosen, 1)[:, 0]]

    def voted(self, labels: Array, sheet: Sheet) -> Array:
        """The corner (n,) whose label prevails around each pixel. The nearest gives a zigzag."""
        chosen, own = self.corners[:, 0].copy(), labels[self.corners]
        if not len(mixed := np.flatnonzero((own != own[:, :1]).any(axis=1))):
            return chosen
        ones = np.ones(len(labels), np.float32), labels, np.arange(len(labels) + 1)
        votes = sheet.averaging @ (sheet.averaging @ scipy.sparse.csr_array(ones))
        corners, own = self.corners[mixed], own[mixed]
        shares = votes[np.repeat(corners, 3, axis=1).ravel(), np.tile(own, 3).ravel()]
        best = np.einsum("nc,ncl->nl", self.weights[mixed], shares.reshape(-1, 3, 3)).argmax(axis=1)
        chosen[mixed] = corners[np.arange(len(mixed)), best]
        return chosen


def views_height(figure: PaperFigure, sources: SourceSpace, surface: str, count: int) -> float:
    """Return the inches that `draw_views` needs for `count` paints."""
    across, up = _half(sources, surface)
    if count == 1:
        return float(figure.get_figwidth() * up / across + 1.5 * figure.em)
    return float(count * (figure.get_figwidth() / 4 * up / across + 0.5 * figure.em) + figure.em)


def _half(sources: SourceSpace, surface: str) -> Array:
    spans = [np.ptp(each.sheet.shape(surface)[0], axis=0)[1:] for each in spreads_of(sources)]
    return np.max(spans, axis=0).astype(float) * 1.02 / 2e3


def draw_views(
    figure: PaperFigure,
    sheet: SubFigure,
    sources: SourceSpace,
    surface: str,
    paints: Sequence[Paint],
    names: Sequence[str] = (),
) -> None:
    """Draw one paint two by two, or several in a row each under their `names`, on one scale."""
    spreads, half, is_one = spreads_of(sources), _half(sources, surface), len(paints) == 1
    grid = sheet.subplots(*((2, 2) if is_one else (len(paints), 4)), squeeze=False)
    inches = figure.get_figwidth() / grid.shape[1]
    pixels = np.clip(inches * figure.dpi, _COARSEST, _FINEST)
    unsure = unsure_vertices(sources.anatomy)
    for place, (title, (side, view)) in enumerate(_VIEWS.items()):
        spread = spreads[side]
        xyz = spread.sheet.shape(surface)[0].astype(float) / 1e3
        centre = (xyz.min(axis=0) + xyz.max(axis=0)) / 2
        camera = Viewpoint(Viewpoint.basis_of(view), centre, half, 2 * half[0] / pixels)
        sight = _seen(xyz, spread.sheet.white.triangles, camera)
        grey = _grey(sight, spread.sheet, surface, camera)
        for row, paint in enumerate(paints):
            axes = grid.flat[place] if is_one else grid[row, _IN_A_ROW.index(place)]
            line = max(round(_LINE * pixels / inches), 1)
            image = _painted(sight, grey, sources, spread, paint, line)
            _hatch(image, sight, unsure[side], camera, line)
            image = np.dstack([image, np.uint8(255) * (sight.covered | (image[..., 0] < 255))])
            axes.imshow(image, origin="lower", interpolation="auto")
            axes.set(xticks=[], yticks=[], frame_on=False, gid=title)
            if not is_one and row == 0:
                axes.set_title(title, size=SMALLER * figure.type_size, pad=1)
            elif is_one and place < 2:
                axes.set_title(title.partition(",")[0], pad=1)
    for axes, name in zip(grid[:, 0], () if is_one else names, strict=False):
        axes.set_ylabel(name)
    figure.remarks += ["Hatched: the cortex is unsure there."] * any(map(np.any, unsure))


def _seen(xyz: Array, triangles: Array, camera: Viewpoint) -> _Sight:
    from workbench.report.figures.render_kernels import rasterise

    seen = camera.seen(xyz)
    seen[:, :2] = seen[:, :2] / camera.pitch + (np.array(camera.shape[::-1]) - 1) / 2
    # Each triangle gets corners of its own, which carry its number and two of its weights.
    carried = np.zeros((len(triangles), 3, 3))
    carried[:, 0, 0] = carried[:, 1, 1] = 1
    carried[..., 2] = np.arange(len(triangles))[:, None]
    depth = np.full(camera.shape, FAR, np.float32)
    image = np.zeros((*camera.shape, 3), np.float32)
    own = np.arange(triangles.size, dtype=np.int64).reshape(-1, 3)
    rasterise(seen[triangles.ravel()], own, carried.reshape(-1, 3), depth, image)
    found = image[covered := depth > FAR]
    corners = triangles[np.rint(found[:, 2]).astype(int)]
    found[:, 2] = 1 - found[:, 0] - found[:, 1]
    return _Sight(covered, corners, found)


def _grey(sight: _Sight, sheet: Sheet, surface: str, camera: Viewpoint) -> Array:
    facing = sight.blended(np.abs(sheet.shape(surface)[1] @ camera.basis[2]))
    sunk = (0.5 + 3 * (sight.blended(sheet.depth) - 0.5)).clip(0, 1)
    return (0.86 - 0.2 * sunk) * (0.55 + 0.45 * facing.clip(0) ** 0.7)


def _painted(
    sight: _Sight, grey: Array, sources: SourceSpace, spread: Spread, paint: Paint, line: int
) -> Array:
    """Bytes (rows, columns, 3), with lines that are `line` pixels wide."""
    regions = np.full(sight.covered.shape, -2)
    regions[sight.covered] = -1
    if paint.parcels is not None:
        owners = _parcel_owners(sources, spread, paint.parcels)
        owners = owners[sight.voted(np.append(paint.parcels, -1)[owners] + 1, spread.sheet)]
        values = np.append(paint.values, np.nan)[owners]
        regions[sight.covered] = np.append(paint.parcels, -1)[owners]
    elif paint.sharp:
        values = np.append(paint.values, np.nan)[sight.nearest(spread.owners)]
    else:
        steps = min(round(sources.spacing / spread.sheet.graph.data.mean()) or 3, _MOST_SMOOTHING)
        smooth = spread.smoothed(np.nan_to_num(paint.values, nan=np.nan), steps)
        values = sight.blended(np.where(spread.owners >= 0, smooth, np.nan))
    colours = paint.colours(values)
    image = np.full((*sight.covered.shape, 3), 255, np.uint8)
    image[sight.covered] = np.rint(
        255 * np.where(colours[:, 3:] > 0, colours[:, :3], grey[:, None])
    )
    highest, lowest = scipy.ndimage.maximum_filter, scipy.ndimage.minimum_filter
    image[highest(regions, line + 1) != lowest(regions, line + 1)] = 60
    return image


def _parcel_owners(sources: SourceSpace, spread: Spread, parcels: Array) -> Array:
    """A source of each vertex's parcel. Parcels of the atlas have its borders, which are finer."""
    side, labels = spread.sheet.side, spread.sheet.hemisphere.labels
    if labels is None:
        return spread.owners
    rows = sources.by_hemisphere(np.arange(len(sources)))[side]
    owners, seated = np.full(labels.max() + 2, -1), labels[sources.vertices[side]]
    owners[seated] = rows
    return owners[labels] if (parcels[owners[seated]] == parcels[rows]).all() else spread.owners


def _hatch(image: Array, sight: _Sight, unsure: Array, camera: Viewpoint, line: int) -> None:
    if unsure.any():
        shown = np.zeros(sight.covered.shape, bool)
        shown[sight.covered] = sight.nearest(unsure)
        slant = np.indices(shown.shape).sum(axis=0) % round(_HATCH_PITCH / camera.pitch)
        image[shown & (slant <= line)] = 60
