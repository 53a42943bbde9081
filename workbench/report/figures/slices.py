"""Three slices through a dipole. Their axes are in mm of the "mri" frame."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.patheffects import withStroke

from workbench.core.anatomy.appearance import brain_surfaces, confidence_spread
from workbench.core.anatomy.mesh.section import section
from workbench.core.data import Anatomy, Array, Transform
from workbench.core.data.findings import Finding
from workbench.core.data.geometry import unit
from workbench.core.data.surgical import Structure
from workbench.core.running.memory import record_cache
from workbench.report.figures import style
from workbench.report.figures.outlines import head_box, in_cranium
from workbench.report.figures.style import Sheet

# For each axis that is cut: the title, and the axes that run across and up.
_PLANES = {1: ("Coronal", [0, 2]), 2: ("Axial", [0, 1]), 0: ("Sagittal", [1, 2])}
_SIDES = ("LR", "PA", "IS")
_PIXELS = 320
_TAIL_MM = 16
_GAP, _KEY = 0.04, 0.2
_TINTS = {"lesion": 0.25, "vessels": 0.85}
_LETTERS = "white"


def draw_slices(
    figure: Sheet,
    finding: Finding,
    anatomy: Anatomy,
    head_to_mri: Transform,
    structures: Sequence[Structure] = (),
    faceless: bool = False,
    radiological: bool = False,
) -> None:
    """Draw a coronal, an axial and a sagittal slice through the finding.

    The patient's left is on the left, unless `radiological`.

    The confidence region and the members are projected onto each slice. With no MRI, the
    surfaces are outlined. `faceless` blanks all that is outside the cranial cavity.
    """
    head_to_mri = head_to_mri.directed("head", "mri")
    point = head_to_mri.move(finding.dipole.position[0], "head")
    box = head_box(anatomy, head_to_mri)
    box = np.array([np.minimum(box[0], point - 0.01), np.maximum(box[1], point + 0.01)])
    middle, reach = box.mean(axis=0), 0.55 * np.ptp(box, axis=0).max()
    width, height = style.size_of(figure)
    side = min((width - 2 * _GAP) / 3, height - _KEY)
    left, bottom = (width - 3 * side - 2 * _GAP) / 2, (height + _KEY - side) / 2
    entries: dict[str, Artist] = {}
    for place, (axis, (title, plane)) in enumerate(_PLANES.items()):
        axes = style.axes_at(figure, left + place * (side + _GAP), bottom, side, side)
        steps = ((np.arange(_PIXELS) + 0.5) / _PIXELS * 2 - 1) * reach
        xyz = np.tile(point, (_PIXELS, _PIXELS, 1))
        xyz[..., plane] = middle[plane] + np.stack(np.meshgrid(steps, steps), axis=-1)
        image = _tissue(xyz, anatomy, head_to_mri, structures)
        if faceless:
            image[~in_cranium(xyz, anatomy, head_to_mri)] = 0
        (x0, y0), (x1, y1) = (middle[plane] - reach) * 1e3, (middle[plane] + reach) * 1e3
        axes.imshow(image, origin="lower", extent=(x0, x1, y0, y1), interpolation="bilinear")
        entries |= _draw_dipole(axes, plane, finding, head_to_mri)
        _draw_outlines(axes, axis, point[axis], anatomy, structures, faceless)
        order = -1 if axis == 0 or radiological else 1
        axes.set(xlim=(x0, x1)[::order], ylim=(y0, y1), gid=title)
        if axis == 0:
            title += (", midline", ", right", ", left")[style.side_of(finding)]
        _draw_captions(axes, title, f"MRI {'xyz'[axis]} {round(point[axis] * 1e3)} mm")
        style.mark_sides(axes, _SIDES[plane[0]][::order], inset=0.04, color=_LETTERS)
        style.write(axes, 0.5, 0.96, _SIDES[plane[1]][1], color=_LETTERS, fontweight="bold")
    for kind in {each.kind: None for each in structures}:
        entries[kind.capitalize()] = style.stroke(_colour(kind))
    style.key(figure, [(handle, label) for label, handle in entries.items()])


def _colour(kind: str) -> str:
    return style.STRUCTURES.get(kind, style.STRUCTURES["lesion"])


@record_cache(2)
def _white(anatomy: Anatomy, head_to_mri: Transform) -> float:
    """The value shown as white. It goes by the brain, since the scalp's fat may be far brighter."""
    assert anatomy.t1
    steps = [np.linspace(low, high, 24) for low, high in head_box(anatomy, head_to_mri).T]
    xyz = np.stack(np.meshgrid(*steps), axis=-1)
    values = np.nan_to_num(anatomy.t1.sample(xyz[in_cranium(xyz, anatomy, head_to_mri)]))
    return 1.2 * float(np.percentile(values[values > 0], 95)) if (values > 0).any() else 1.0


def _tissue(
    xyz: Array, anatomy: Anatomy, head_to_mri: Transform, structures: Sequence[Structure]
) -> Array:
    """Colours (y, x, 3) from 0 to 1."""
    image = np.zeros((*xyz.shape[:2], 3), np.float32)
    if anatomy.t1:
        grey = np.nan_to_num(anatomy.t1.sample(xyz) / _white(anatomy, head_to_mri))
        image += grey.clip(0, 1)[..., None]
    for each in structures:
        share = each.mask.sample(xyz).clip(0, 1)[..., None] * _TINTS.get(each.kind, 0.25)
        image += share * (np.array(to_rgb(_colour(each.kind))) - image)
    return image.clip(0, 1)


def _draw_outlines(
    axes: Axes,
    axis: int,
    level: float,
    anatomy: Anatomy,
    structures: Sequence[Structure],
    faceless: bool,
) -> None:
    outlines = [(each.surface, _colour(each.kind)) for each in structures if each.kind != "vessels"]
    if not anatomy.t1:
        names = ["inner_skull"] if faceless else ["inner_skull", "outer_skull", "scalp"]
        shells = [anatomy.surfaces[name] for name in names if name in anatomy.surfaces]
        outlines += [(each, style.FAINT) for each in (*shells, *brain_surfaces(anatomy))]
    for surface, colour in outlines:
        segments = section(surface, axis, level)[..., _PLANES[axis][1]] * 1e3
        axes.add_collection(LineCollection(list(segments), colors=colour, linewidths=0.7))


def _draw_dipole(
    axes: Axes, plane: list[int], finding: Finding, head_to_mri: Transform
) -> dict[str, Artist]:
    """Returns what the key should explain."""
    dipole, colour = finding.dipole, style.colour_of(finding)
    centre = head_to_mri.move(dipole.position[0], "head")[plane] * 1e3
    tip = centre + _TAIL_MM * head_to_mri.rotate(unit(dipole.moment[0]), "head")[plane]
    edge = [withStroke(linewidth=2.2, foreground="black")]
    axes.plot(*np.transpose([centre, tip]), color=colour, lw=1.3, path_effects=edge, zorder=5)
    axes.plot(*centre, "o", ms=4.5, mfc=colour, mec="black", mew=0.5, zorder=6, gid="dipole")
    entries: dict[str, Artist] = {"Dipole, with its direction": style.dot(colour)}
    spread = confidence_spread(dipole.uncertainty[0], head_to_mri)
    if spread is not None:
        rim = centre + style.rim_of(spread[plane] * 1e3)
        # Over the dot, which is often the larger.
        edge = [withStroke(linewidth=1.0, foreground="black")]
        axes.plot(*rim.T, color=style.REGION, lw=0.6, path_effects=edge, zorder=7, gid="region")
        entries["95% confidence region" + " (noise alone)" * (dipole.errors is None)] = (
            style.stroke(style.REGION)
        )
    if finding.members:
        places = head_to_mri.move(finding.members.position, "head")[:, plane] * 1e3
        axes.plot(*places.T, "o", ms=2.2, mfc=style.MEMBER, mec="black", mew=0.25, gid="members")
        entries[f"Single dipoles ({len(places)}), projected"] = style.dot(style.MEMBER, 3)
    return entries


def _draw_captions(axes: Axes, title: str, level: str) -> None:
    axes.set_axis_off()
    style.write(axes, 0.025, 0.96, title, color=_LETTERS, ha="left")
    style.write(axes, 0.025, 0.04, level.replace("-", "−"), color=_LETTERS, ha="left")
    style.scale_bar(axes, _LETTERS)
    for text in axes.texts:  # The neck may be bright behind them.
        text.set_bbox({"fc": "black", "alpha": 0.7, "lw": 0, "pad": 1})
