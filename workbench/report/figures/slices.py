"""Slices through a head. Their axes are in mm of the "mri" frame, and their lettering outside."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke

from workbench.core.anatomy.appearance import STRUCTURES, brain_surfaces, confidence_spread, rim_of
from workbench.core.anatomy.mesh.section import section
from workbench.core.anatomy.naming.central_sulcus import central_sulci
from workbench.core.anatomy.slices import SlicePlane
from workbench.core.data import Anatomy, Array, Dipoles, Transform
from workbench.core.data.findings import Finding, Landmark
from workbench.core.data.geometry import unit
from workbench.core.data.surgical import Structure
from workbench.core.data.symbols import edge_for
from workbench.core.running.memory import record_cache
from workbench.report.figures import style
from workbench.report.figures.brain import hemisphere_at
from workbench.report.figures.outlines import head_box, in_cranium
from workbench.report.figures.style import Key, Sheet

_PIXELS_AN_INCH = 130
_TAIL_MM, _MEMBER_TAIL_MM = 12, 5
_GAP, _BAND, _HEADER = 0.06, 0.155, 0.19
_TINTS = {"lesion": 0.25, "vessels": 0.85}
_CLOSE_UP, _WIDEST, _LESION_IN_VIEW = 0.03, 0.06, 0.035
_SULCUS_WIDTH = 0.004


@dataclass(frozen=True)
class Slicer:
    """Draws slices of one head. The patient's left is on the left, unless `radiological`.

    With no MRI, the surfaces are outlined. `faceless` blanks all that is outside the cranium.
    """

    anatomy: Anatomy
    head_to_mri: Transform
    structures: Sequence[Structure] = ()
    faceless: bool = False
    radiological: bool = False
    dpi: float = _PIXELS_AN_INCH

    def plane(self, axis: int) -> SlicePlane:
        return SlicePlane(axis, self.radiological)

    @cached_property
    def box(self) -> Array:
        """The corners (2, 3) of the head."""
        return head_box(self.anatomy, self.head_to_mri)

    def draw(self, axes: Axes, axis: int, point: Array, half: Array, sulci: bool = True) -> Key:
        """Fill `axes` with the slice across `axis` that reaches `half` (2,) m around `point` (3,).

        Return what the key should explain.
        """
        plane = self.plane(axis)
        counts = np.array([axes.bbox.width, axes.bbox.height]) / axes.figure.dpi * self.dpi
        centre = point[plane.axes]
        x, y = (
            middle + ((np.arange(n) + 0.5) / n * 2 - 1) * reach
            for middle, n, reach in zip(centre, counts.astype(int), half, strict=True)
        )
        xyz = plane.positions(point, np.stack(np.meshgrid(x, y), axis=-1))
        image = self._tissue(xyz)
        (x0, y0), (x1, y1) = (centre - half) * 1e3, (centre + half) * 1e3
        axes.imshow(image, origin="lower", extent=(x0, x1, y0, y1), interpolation="bilinear")
        axes.set(xlim=(x0, x1)[:: plane.direction], ylim=(y0, y1), autoscale_on=False)
        axes.set_gid(plane.title)
        axes.set_axis_off()
        self._draw_outlines(axes, plane, point[axis])
        shown = [e.kind for e in self.structures if e.mask.sample(xyz[::2, ::2]).any()]
        key: Key = {kind.capitalize(): style.stroke(STRUCTURES[kind]) for kind in shown}
        # A coronal slice runs along the sulcus, and would show it in shreds.
        return key | (self._draw_sulci(axes, plane, xyz[::2, ::2]) if sulci and axis != 1 else {})

    def entitle(self, axes: Axes, axis: int, title: str) -> None:
        """Write the title between the letters of the two sides, on a band atop the slice."""
        band = Rectangle((0, 1), 1, _BAND * axes.figure.dpi / axes.bbox.height, color="black", lw=0)
        axes.add_artist(band).set(transform=axes.transAxes, clip_on=False)
        inset = 0.08 * axes.figure.dpi / axes.bbox.width
        for x, letter in zip((inset, 1 - inset), self.plane(axis).sides, strict=True):
            style.beside(axes, x, 1, letter, color="white", fontsize=style.LARGE, fontweight="bold")
        style.beside(axes, 0.5, 1, title, color="white", fontsize=style.NORMAL)

    def draw_members(
        self, axes: Axes, axis: int, members: Dipoles, like: Finding | Landmark, size: float = 3.6
    ) -> None:
        """Project single dipoles onto a slice, each with a short tail in its direction."""
        across = self.plane(axis).axes
        places = self.head_to_mri.move(members.position, "head")[:, across] * 1e3
        ways = self.head_to_mri.rotate(unit(members.moment), "head")[:, across]
        tails = list(np.stack([places, places + _MEMBER_TAIL_MM * ways], axis=1))
        axes.add_collection(LineCollection(tails, colors=style.colour_of(like), linewidths=0.4))
        style.mark(axes, places, like, size, zorder=4.2, gid="members")

    def _tissue(self, xyz: Array) -> Array:
        """Colours (y, x, 3) from 0 to 1."""
        image = np.zeros((*xyz.shape[:2], 3), np.float32)
        if t1 := self.anatomy.t1:
            grey = np.nan_to_num(t1.sample(xyz) / _white(self.anatomy, self.head_to_mri))
            image += grey.clip(0, 1)[..., None]
        for each in self.structures:
            share = each.mask.sample(xyz).clip(0, 1)[..., None] * _TINTS[each.kind]
            image += share * (np.array(to_rgb(STRUCTURES[each.kind])) - image)
        if self.faceless:
            image[~in_cranium(xyz, self.anatomy, self.head_to_mri)] = 0
        return image.clip(0, 1)

    def _draw_outlines(self, axes: Axes, plane: SlicePlane, level: float) -> None:
        anatomy = self.anatomy
        outlines = [(e.surface, STRUCTURES[e.kind]) for e in self.structures if e.kind != "vessels"]
        if not anatomy.t1:
            names = ["inner_skull"] if self.faceless else ["inner_skull", "outer_skull", "scalp"]
            shells = [anatomy.surfaces[name] for name in names if name in anatomy.surfaces]
            outlines += [(each, style.FAINT) for each in (*shells, *brain_surfaces(anatomy))]
        for surface, colour in outlines:
            segments = section(surface, plane.axis, level)[..., plane.axes] * 1e3
            gaps = np.full((len(segments), 1, 2), np.nan)
            axes.plot(*np.hstack([segments, gaps]).reshape(-1, 2).T, color=colour, lw=0.7)

    def _draw_sulci(self, axes: Axes, plane: SlicePlane, xyz: Array) -> Key:
        """The line that is as far from the precentral gyrus as from the postcentral."""
        from skimage.measure import find_contours

        key: Key = {}
        for sulcus in central_sulci(self.anatomy, self.structures):
            if np.abs(sulcus.sheet[:, plane.axis] - xyz[0, 0, plane.axis]).min() > 0.001:
                continue
            front, back = sulcus.gaps(xyz, _SULCUS_WIDTH).clip(max=1)
            if not (between := np.maximum(front, back) < 1).any():
                continue
            for path in find_contours(front - back, 0, mask=between):
                line = [
                    scipy.ndimage.map_coordinates(xyz[..., k], path.T, order=1) for k in range(3)
                ]
                points = np.transpose(line)
                if np.ptp(points, axis=0).max() > _SULCUS_WIDTH:
                    nearest = scipy.spatial.distance.cdist(points, sulcus.sheet).argmin(axis=1)
                    unsure = sulcus.sheet_unsure[nearest]
                    key |= style.draw_sulcus(axes, points[:, plane.axes] * 1e3, unsure, 0.7)
        return key


@record_cache(2)
def _white(anatomy: Anatomy, head_to_mri: Transform) -> float:
    """The value shown as white. It goes by the brain, since the scalp's fat may be far brighter."""
    assert anatomy.t1
    steps = [np.linspace(low, high, 24) for low, high in head_box(anatomy, head_to_mri).T]
    xyz = np.stack(np.meshgrid(*steps), axis=-1)
    values = np.nan_to_num(anatomy.t1.sample(xyz[in_cranium(xyz, anatomy, head_to_mri)]))
    return 1.2 * float(np.percentile(values[values > 0], 95)) if (values > 0).any() else 1.0


def _reach(slicer: Slicer, finding: Finding, point: Array) -> float:
    """Far enough for the region, most of the members, and the edge of a lesion that is near."""
    needs = [_CLOSE_UP, 1.2 * np.nan_to_num(finding.dipole.reach[0])]
    if finding.members:
        offsets = np.abs(finding.members.position - finding.dipole.position[0]).max(axis=1)
        needs.append(1.1 * np.nanpercentile(offsets, 90))
    for lesion in (each for each in slicer.structures if each.kind == "lesion"):
        gap = np.linalg.norm(lesion.surface.xyz - point, axis=1).min(initial=np.inf)
        needs.append(gap + 0.005 if gap < _LESION_IN_VIEW else 0)
    return float(min(max(needs), _WIDEST))


def draw_slices(
    figure: Sheet,
    finding: Finding,
    anatomy: Anatomy,
    head_to_mri: Transform,
    structures: Sequence[Structure] = (),
    faceless: bool = False,
    radiological: bool = False,
) -> None:
    """Draw a whole axial slice through the finding, then three slices enlarged around it.

    The confidence region and the members are projected onto each. See `Slicer` for the options.
    """
    slicer = Slicer(
        anatomy, head_to_mri.directed("head", "mri"), structures, faceless, radiological
    )
    point = slicer.head_to_mri.move(finding.dipole.position[0], "head")
    width, height = style.size_of(figure)
    bottom = 2 * style.LINE
    high = height - bottom - _HEADER
    box = np.array(
        [np.minimum(slicer.box[0], point - 0.01), np.maximum(slicer.box[1], point + 0.01)]
    )
    whole = np.ptp(box, axis=0)[:2] / 2
    narrow = min(high * whole[0] / whole[1], width / 4)
    wide = (width - narrow) / 3 - _GAP
    half = _reach(slicer, finding, point) * np.array([wide, high]) / min(wide, high)
    locator = style.axes_at(figure, 0, bottom, narrow, high)
    whole = np.array([narrow, high]) * (whole / [narrow, high]).max()
    slicer.draw(locator, 2, np.r_[box.mean(axis=0)[:2], point[2]], whole, sulci=False)
    slicer.entitle(locator, 2, "Head")
    locator.set_gid("Whole head")
    corner, sides = (point[:2] - half) * 1e3, half * 2e3
    locator.add_patch(Rectangle(tuple(corner), *sides, fill=False, ec="white", lw=0.5))
    style.mark(locator, point[:2] * 1e3, finding, 5, gid="dipole")
    side = style.side_of(finding)
    side *= side * hemisphere_at(anatomy, point[None])[0] >= 0
    key: Key = {}
    around: Key = {}
    for place, axis in enumerate((2, 1, 0)):
        axes = style.axes_at(figure, narrow + _GAP + place * (wide + _GAP), bottom, wide, high)
        plane = slicer.plane(axis)
        around |= slicer.draw(axes, axis, point, half)
        key |= _draw_dipole(axes, slicer, axis, finding)
        slicer.entitle(axes, axis, plane.title + (", midline", ", right", ", left")[side])
        style.beside(axes, 0, 0, plane.caption(point), ha="left", color=style.MUTED)
        style.scale_bar(axes)
    style.key(figure, key | around, wraps=False)


def _draw_dipole(axes: Axes, slicer: Slicer, axis: int, finding: Finding) -> Key:
    dipole, colour = finding.dipole, style.colour_of(finding)
    plane, head_to_mri = slicer.plane(axis).axes, slicer.head_to_mri
    centre = head_to_mri.move(dipole.position[0], "head")[plane] * 1e3
    tip = centre + _TAIL_MM * head_to_mri.rotate(unit(dipole.moment[0]), "head")[plane]
    edge = [withStroke(linewidth=2.4, foreground=edge_for(colour))]
    axes.plot(*np.transpose([centre, tip]), color=colour, lw=1.3, path_effects=edge, zorder=5)
    style.mark(axes, centre, finding, 7.5, gid="dipole")
    key: Key = {"Dipole": style.symbol(finding)}
    spread = confidence_spread(dipole.uncertainty[0], head_to_mri)
    if spread is not None:
        rim = centre + rim_of(spread[plane] * 1e3)
        edge = [withStroke(linewidth=1.2, foreground="black")]
        axes.plot(*rim.T, color=style.REGION, lw=0.7, path_effects=edge, zorder=7, gid="region")
        key["95% region" + " (noise alone)" * (dipole.errors is None)] = style.stroke(style.REGION)
    if members := finding.members:
        slicer.draw_members(axes, axis, members, finding)
        key[f"Single, projected ({len(members)})"] = style.symbol(finding, 3.6)
    return key
