"""Making regions, and finding them again among other sources."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from workbench.core.data import Array, Region, Regions, SourceSpace
from workbench.core.errors import InputError, listing
from workbench.core.feedback import note, warn
from workbench.core.imaging.estimates import geometry as space
from workbench.core.imaging.regions.labels import labelled_rows, region_name

# A Gaussian weight is 1% here, in units of its width.
_TAIL = 3.0
_FARTHEST_CENTRE = 0.02
_ROUNDING = 1e-7
# The vertices of fsaverage5, 6 and 7. Each mesh begins with those of the coarser ones.
_FSAVERAGES = (10_242, 40_962, 163_842)


def of_weights(name: str, weights: Array) -> Region:
    """From a weight, or a truth value, for every source."""
    rows = np.flatnonzero(weights)
    return Region(name, rows, weights[rows].astype(float))


def _falling(distances: Array, radius: float, smooth: bool) -> Array:
    if not smooth:
        return (distances <= radius + _ROUNDING).astype(float)
    return np.exp(-((distances / radius) ** 2) / 2) * (distances <= _TAIL * radius + _ROUNDING)


def around(sources: SourceSpace, centre: Array, radius: float, smooth: bool) -> Region:
    """The sources within `radius` (m) of `centre` (3,); `smooth` makes it a Gaussian's width.

    On a cortex the distance is taken along the white surface, from the nearest source.
    """
    ruler = space.Ruler(sources)
    distances = np.linalg.norm(sources.positions - centre, axis=1)
    nearest = int(distances.argmin())
    if distances[nearest] > max(_FARTHEST_CENTRE, sources.spacing):
        raise InputError(
            f"The centre is {distances[nearest] * 1e3:.0f} mm from the nearest source. "
            "Give it in mm, in the MRI frame."
        )
    if sources.vertices:
        distances = ruler.from_rows(np.array([nearest]), _TAIL * radius + _ROUNDING)
    weights = _falling(distances, radius, smooth)
    weights[nearest] = weights[nearest] or 1.0
    return of_weights(region_name(sources, nearest), weights)


def softened(ruler: space.Ruler, region: Region, width: float) -> Region:
    """With an edge that falls off as a Gaussian of `width` (m)."""
    distances = ruler.from_rows(region.rows, _TAIL * width + _ROUNDING)
    return of_weights(region.name, _falling(distances, width, smooth=True))


def clusters(pairs: Array, region: Region, values: Array) -> list[Region]:
    """The parts of `region` that neighbours `pairs` connect and that have one sign of `values`.

    That with the largest magnitude comes first.
    """
    signs = np.sign(values[pairs])
    local = space.places_in(region.rows, pairs[signs[:, 0] == signs[:, 1]])
    local = local[(local >= 0).all(axis=1)]
    graph = scipy.sparse.coo_array((np.ones(len(local)), tuple(local.T)), (len(region.rows),) * 2)
    count, numbers = scipy.sparse.csgraph.connected_components(graph, directed=False)
    masks = (numbers == number for number in range(count))
    parts = [Region(region.name, region.rows[mask], region.weights[mask]) for mask in masks]
    return sorted(parts, key=lambda part: -np.abs(values[part.rows]).max())


def unique_names(names: Sequence[str]) -> tuple[str, ...]:
    """A name that is taken gets a number."""
    given: dict[str, None] = {}
    for each in names:
        name, number = each, 1
        while name in given:
            name = f"{each} {(number := number + 1)}"
        given[name] = None
    return tuple(given)


def uniquely_named(items: Sequence[Region]) -> tuple[Region, ...]:
    """Return the regions under their `unique_names`."""
    names = unique_names([each.name for each in items])
    return tuple(replace(each, name=name) for each, name in zip(items, names, strict=True))


def regions_on(regions: Regions, sources: SourceSpace) -> Regions:
    """Return `regions` of a file, or of the same subject's other sources, as rows of `sources`."""
    if space.same_sources(regions.sources, sources):
        return Regions(sources, regions.items)
    counterparts, found = _counterparts(regions.sources, sources), []
    for each in regions.items:
        # The last place is for the sources that have no counterpart.
        weights = np.zeros(len(regions.sources) + 1)
        weights[each.rows] = each.weights
        found.append(of_weights(each.name, weights[counterparts]))
    if empty := [each.name for each in found if not len(each.rows)]:
        if len(empty) == len(found):
            raise InputError(
                f"No source lies in {listing(empty)}. Use larger regions, of the same subject."
            )
        note(f"Left out, since no source lies in them: {listing(empty)}.")
    return Regions(sources, tuple(each for each in found if len(each.rows)))


def _counterparts(origin: SourceSpace, target: SourceSpace) -> Array:
    """For each source of `target`, the row of `origin` that stands for its place, or -1."""
    if origin.vertices and target.vertices:
        _check_same_cortex(origin, target)
        _check_same_cortex(target, origin)
        listed = origin.spacing and target.spacing and not space.has_mesh(origin)
        if listed and abs(origin.spacing / target.spacing - 1) > 0.1:
            warn(
                "The regions' table lists sources of another spacing, and only those that the two "
                "share count. A .label or .annot file suits every spacing."
            )
        return np.concatenate(
            [
                space.patch_rows(origin, side)[vertices]
                if space.has_mesh(origin)
                else space.rows_of_vertices(origin, side, vertices)
                for side, vertices in enumerate(target.vertices)
            ]
        )
    if not space.has_positions(origin):
        raise InputError(
            f"The regions of {origin.anatomy.name} have no positions, so they suit only the "
            "sources that they were made for. Make them again, within this estimate."
        )
    space.check_positions(target)
    if origin.anatomy.name != target.anatomy.name:
        warn(
            f"The regions are of {origin.anatomy.name}, but the sources are in "
            f"{target.anatomy.name}. Check that these are the same MRI."
        )
    tree = scipy.spatial.KDTree(origin.positions)
    if origin.vertices:
        reach = max(origin.spacing, space.spacing_of(target))
        distances, rows = tree.query(target.positions)
    else:  # Each point stands for its cube.
        reach = (origin.spacing or space.spacing_of(target)) / 2 + _ROUNDING
        distances, rows = tree.query(target.positions, p=np.inf)
    return np.where(distances <= reach, rows, -1)


def _check_same_cortex(meshed: SourceSpace, other: SourceSpace) -> None:
    for side, cortex in enumerate(meshed.anatomy.cortex):
        vertices, places = other.vertices[side], other.by_hemisphere(other.positions)[side]
        count, stated = len(cortex.white.xyz), len(other.patches[side]) if other.patches else 0
        if (vertices < count).all() and stated in (0, count):
            if not (np.abs(cortex.white.xyz[vertices] - places) > space.SAME_PLACE).any():
                continue
        elif count in _FSAVERAGES and stated in (0, *_FSAVERAGES) and np.isnan(places).all():
            if not stated:
                warn(f"The vertices of {other.anatomy.name} are taken to be fsaverage's.")
            continue
        raise InputError(
            "The regions and the sources are on different cortices "
            f"({meshed.anatomy.name}, {other.anatomy.name}). Make the regions on the white "
            "surface of this subject, or morph the estimate to theirs."
        )


def listed_regions(sources: SourceSpace, labels: list[str], patch: Sequence[int]) -> list[Region]:
    """Return a region for each label that `labels` match, and one of the rows `patch`."""
    chosen = list(labelled_rows(sources, labels).items()) if labels else []
    if patch:
        if max(patch) >= len(sources):
            raise InputError(
                f"The patch has source {max(patch)}, but they run from 0 to {len(sources) - 1}."
            )
        chosen.append(("Patch", np.unique(patch)))
    return [Region(name, rows, np.ones(len(rows))) for name, rows in chosen]


def above(items: list[Region], values: Array, threshold: float) -> list[Region]:
    """Return the regions' parts where `values` reach `threshold` in magnitude."""
    # Zeros never count, so that a threshold of 0 gives the active sources of a sparse estimate.
    strong = (np.abs(values) >= threshold) & (values != 0)
    found = [
        Region(each.name, each.rows[kept], each.weights[kept])
        for each in items
        if (kept := strong[each.rows]).any()
    ]
    if not found:
        largest = max(np.abs(values[each.rows]).max() for each in items)
        raise InputError(
            f"No source reaches the threshold {threshold:g}: the largest magnitude is "
            f"{largest:.3g}. Lower it."
        )
    return found


def joined(items: list[Region], name: str, count: int) -> Region:
    """Return one region of `count` sources' rows, with each source's largest weight."""
    weights = np.zeros(count)
    for each in items:
        weights[each.rows] = np.maximum(weights[each.rows], each.weights)
    return of_weights(name, weights)


def named_by_peak(sources: SourceSpace, part: Region, values: Array) -> Region:
    """Return the region under the name of the place where `values` peak in it."""
    peak = part.rows[(np.abs(values[part.rows]) * part.weights).argmax()]
    return replace(part, name=region_name(sources, int(peak)))
