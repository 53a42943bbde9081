"""Currents carried along radii to a surface, as Uutela and others (1999) show them."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from workbench.core.anatomy.mesh.distances import icosphere
from workbench.core.anatomy.source_spaces.placing import cortical_space, is_inside
from workbench.core.data import Anatomy, Array, SourceSpace, Surface
from workbench.core.data.anatomy import Hemisphere
from workbench.core.data.estimate import CURRENT, Activity, DirectedActivity, SourceEstimate
from workbench.core.data.geometry import unit
from workbench.core.errors import InputError
from workbench.core.feedback import note, stage, tracked, warn
from workbench.core.forward.spheres.fit import surface_centre
from workbench.core.imaging.estimates.geometry import check_positions
from workbench.core.record import record

_USUALLY_OUTSIDE = 0.05
_LEVEL = 4
_FINEST_SPACING = 0.005
_TRIANGLES_AT_ONCE = 20_000
_ON_EDGE = 1e-9
_ON_VERTEX = 1e-9
_NEARBY = 16


@record("projected-activity")
class ProjectedActivity:
    """Each source of `origin` gives the `shares` (n, 3) of its value to the `targets` (n, 3).

    There are `count` targets. If `rectified`, the values lose their signs first.
    """

    origin: Activity
    targets: Array
    shares: Array
    count: int
    rectified: bool = False

    def read(self, start: int, stop: int, rows: Array | None = None) -> Array:
        matrix, needed = self._matrix, None
        if rows is not None:
            matrix = matrix[rows]
            needed = np.unique(matrix.indices)
            if not len(needed):
                return np.zeros((len(rows), stop - start))
            matrix = matrix[:, needed]
        values = self.origin.read(start, stop, needed)
        return matrix @ (np.abs(values) if self.rectified else values)

    @cached_property
    def _matrix(self) -> Any:
        places = self.targets.ravel(), np.repeat(np.arange(len(self.targets)), 3)
        return scipy.sparse.csr_array(
            (self.shares.ravel(), places), (self.count, len(self.targets))
        )


def outermost_crossings(surface: Surface, centre: Array, rays: Array) -> tuple[Array, Array]:
    """The triangle (n,) where each of the unit `rays` (n, 3) from `centre` last crosses `surface`,
    and how far out that is, (n,). A ray that misses gets -1 and 0."""
    offsets, tree = surface.xyz - centre, scipy.spatial.KDTree(rays)
    triangles, reaches = np.full(len(rays), -1), np.zeros(len(rays))
    for first in tracked(range(0, len(surface.triangles), _TRIANGLES_AT_ONCE)):
        corners = offsets[surface.triangles[first : first + _TRIANGLES_AT_ONCE]]
        middles = unit(corners.sum(axis=1))
        widths = np.linalg.norm(unit(corners) - middles[:, None], axis=2).max(axis=1)
        near = tree.query_ball_point(middles, widths + _ON_EDGE)
        triangle = np.repeat(np.arange(len(near)), [len(each) for each in near])
        ray = np.concatenate(near).astype(int)
        solid = np.linalg.det(corners)[triangle] != 0
        triangle, ray = triangle[solid], ray[solid]
        # A ray crosses a triangle if it is a sum of the corners with no negative part.
        parts = np.linalg.solve(corners[triangle].transpose(0, 2, 1), rays[ray, :, None])[..., 0]
        inside = parts.min(axis=1) >= -_ON_EDGE * np.abs(parts).sum(axis=1)
        triangle, ray, reach = triangle[inside], ray[inside], 1 / parts[inside].sum(axis=1)
        np.maximum.at(reaches, ray, reach)
        farthest = reach == reaches[ray]
        triangles[ray[farthest]] = first + triangle[farthest]
    return triangles, reaches


def brain_outline(sources: SourceSpace) -> Surface:
    """The brain's surface, or else the inner skull, or else the hull of the sources."""
    surfaces = sources.anatomy.surfaces
    if found := surfaces.get("brain") or surfaces.get("inner_skull"):
        return found
    note(f"{sources.anatomy.name} has no brain surface or inner skull: the sources' hull is used.")
    try:
        hull = scipy.spatial.ConvexHull(sources.positions)
    except scipy.spatial.QhullError:
        raise InputError("These sources enclose no volume. Give subject: their anatomy.") from None
    return Surface(sources.positions, "mri", hull.simplices)


def outline_centre(outline: Surface) -> Array:
    """The centre (3,) of the sphere that fits `outline`, or its middle if that lies far off."""
    middle, centre = outline.xyz.mean(axis=0), surface_centre(outline)
    near = np.linalg.norm(centre - middle) < np.ptp(outline.xyz, axis=0).min() / 4
    return centre if near else middle


def brain_sources(anatomy: Anatomy, outline: Surface, centre: Array) -> SourceSpace:
    """An even mesh on `outline`, cut into a left and a right half that stand for a cortex."""
    ball = icosphere(_LEVEL)
    triangles, reaches = outermost_crossings(outline, centre, ball.xyz)
    if (triangles < 0).any():
        raise InputError(
            f"The centre is not enclosed by the brain surface of {anatomy.name}. "
            "Give a centre inside it, in the MRI frame."
        )
    xyz = centre + ball.xyz * reaches[:, None]
    left = xyz[ball.triangles, 0].mean(axis=1) < centre[0]
    halves = []
    for chosen in (left, ~left):
        kept, corners = np.unique(ball.triangles[chosen], return_inverse=True)
        halves.append(Hemisphere(Surface(xyz[kept], "mri", corners.reshape(-1, 3))))
    caveat = f"{anatomy.caveat} Projected on the brain's outline, which is not a cortex.".strip()
    return cortical_space(replace(anatomy, cortex=tuple(halves), caveat=caveat), None)


def cortex_sources(anatomy: Anatomy, spacing: float) -> SourceSpace:
    return cortical_space(anatomy, max(spacing, _FINEST_SPACING))


def projected(estimate: SourceEstimate, target: SourceSpace, centre: Array) -> SourceEstimate:
    """`estimate` on the cortex of `target`, along radii from `centre` (3,). Sums are kept.

    A current is shared among the corners of the triangle that its radius meets last, in inverse
    proportion to their distances from there. Each corner's share goes to its patch's source.
    """
    surface, row_of = _joined(target)
    offsets = estimate.sources.positions - centre
    rays = unit(np.where(offsets.any(axis=1, keepdims=True), offsets, [0, 0, 1.0]))
    with stage(0, 0.9):
        triangles, reaches = outermost_crossings(surface, centre, rays)
    corners = surface.triangles[triangles]
    if (missed := triangles < 0).any():
        warn(
            f"The radii of {missed.sum()} of {len(rays)} sources miss the cortex, as those of the "
            "cerebellum and the midline do. Their currents are shown at its nearest edge."
        )
        corners[missed] = _outermost_near(surface, centre, rays[missed])[:, None]
    crossings = centre + rays * reaches[:, None]
    distances = np.linalg.norm(surface.xyz[corners] - crossings[:, None], axis=2)
    shares = 1 / np.maximum(distances, _ON_VERTEX)
    shares /= shares.sum(axis=1, keepdims=True)
    # The sign of a current along a normal means nothing elsewhere; that of a contrast does.
    rectified = estimate.signed and isinstance(estimate.activity, DirectedActivity)
    return replace(
        estimate,
        sources=target,
        activity=ProjectedActivity(
            estimate.activity, row_of[corners], shares, len(target), rectified
        ),
        method=f"{estimate.method} (projected)".strip(),
        signed=estimate.signed and not rectified,
        notes=(*estimate.notes, "Projected along radii: the depth of the currents is not shown."),
    )


def _joined(target: SourceSpace) -> tuple[Surface, Array]:
    """Both hemispheres' outer surfaces as one, and the row in `target` of each vertex's patch."""
    xyz, triangles, rows = [], [], []
    first_vertex = first_row = 0
    for half, vertices, patches in zip(
        target.anatomy.cortex, target.vertices, target.patches, strict=True
    ):
        xyz.append(half.white.xyz if half.pial is None else half.pial)
        triangles.append(half.white.triangles + first_vertex)
        rows.append(np.searchsorted(vertices, patches) + first_row)
        first_vertex, first_row = first_vertex + len(patches), first_row + len(vertices)
    return Surface(np.vstack(xyz), "mri", np.vstack(triangles)), np.concatenate(rows)


def _outermost_near(surface: Surface, centre: Array, rays: Array) -> Array:
    """Of the vertices in nearly the direction of each ray, the farthest from `centre`, (n,)."""
    vertices = np.unique(surface.triangles)
    offsets = surface.xyz[vertices] - centre
    near = scipy.spatial.KDTree(unit(offsets)).query(rays, min(_NEARBY, len(vertices)))[1]
    return vertices[
        near[np.arange(len(rays)), np.linalg.norm(offsets[near], axis=2).argmax(axis=1)]
    ]


def check_currents(estimate: SourceEstimate) -> None:
    """Refuse an estimate whose values do not add up as currents do."""
    if not (estimate.method or estimate.unit):
        warn(
            "The file does not tell its unit. Projection adds values up, which suits currents only."
        )
    elif estimate.unit != CURRENT:
        raise InputError(
            f"Projection adds currents up, and {estimate.method} does not give currents. "
            "Use an estimate in nAm, such as MCE."
        )


def check_within(sources: SourceSpace, subject: Anatomy | None) -> None:
    """Refuse sources without positions, or outside the inner skull of `subject`."""
    check_positions(sources)
    skull = subject and subject.surfaces.get("inner_skull")
    if skull and (~is_inside(skull, sources.positions)).mean() > _USUALLY_OUTSIDE:
        raise InputError(
            f"Many of the sources lie outside the inner skull of {sources.anatomy.name}. "
            "Give the subject that the estimate was made for."
        )
