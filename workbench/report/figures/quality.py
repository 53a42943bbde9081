"""How still the head was, and how well it sits on its MRI."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from workbench.core.data import Coregistration, HeadPositions
from workbench.report.figures import style
from workbench.report.figures.brain import brain_of
from workbench.report.figures.outlines import in_face
from workbench.report.figures.render import axes_in_a_row, cameras_in_a_row, rasterised, shaded
from workbench.report.figures.style import Sheet

_FARTHEST_MM = 6
_SKIN = "#ecd9c8"
_VIEWS = ("From the left", "From the front", "From the right")
_BAR, _KEY, _TITLE = 0.6, 0.2, 0.18


def draw_movement(figure: Sheet, positions: HeadPositions) -> None:
    """Draw the head's shift and turn from its reference position, and when it was lost."""
    shifts, turns = positions.movement()
    width, height = style.size_of(figure)
    gaps = () if positions.gaps is None else positions.gaps
    plots = [
        ("Shift of the head", "mm", shifts * 1e3),
        ("Turn of the head", "degrees", np.degrees(turns)),
    ]
    look: dict[str, Any] = {
        "drawstyle": "steps-post",
        "marker": "o" if len(positions) == 1 else "",
        "ms": 3,
    }
    for place, (title, unit, values) in enumerate(plots):
        box = place * width / 2 + 0.48, 0.52, width / 2 - 0.6, height - 0.72
        axes = style.plot_at(figure, box, title, "Time (s)", unit)
        for part, colour in zip(values.T, style.SERIES, strict=True):
            axes.plot(positions.times, part, color=colour, lw=0.7, **look)
        size = np.linalg.norm(values, axis=1)
        axes.plot(positions.times, size, color=style.INK, lw=1.1, gid="total", **look)
        for start, end in gaps:
            axes.axvspan(start, end, color=style.FAINT, lw=0)
        low, high = axes.get_ylim()
        axes.set_ylim(min(low, -1), max(high, 1))  # A still head should look still.
        axes.margins(x=0)
    titles = ("Right axis", "Forward axis", "Upward axis", "In all")
    entries = list(zip(map(style.stroke, (*style.SERIES, style.INK)), titles, strict=True))
    entries += [(style.stroke(style.FAINT, 5), "Head not found")] * any(map(len, gaps))
    style.key(figure, {title: handle for handle, title in entries})


def draw_coregistration(
    figure: Sheet, fit: Coregistration, faceless: bool = False, dpi: float = 200
) -> None:
    """Draw the digitised points on the scalp, coloured by their distance from it.

    `faceless` draws the brain in place of the scalp, and leaves out the points on the face.
    """
    anatomy, head_to_mri = fit.anatomy, fit.head_to_mri.directed("head", "mri")
    has_skin = bool(anatomy.surfaces.keys() & {"scalp", "face"}) and not faceless
    surfaces = [anatomy.skin()] if has_skin else brain_of(anatomy)[0]
    points = head_to_mri.move(fit.points.xyz, "head")
    allowed = ~(in_face(points, head_to_mri) & faceless)
    xyz = np.vstack([points[allowed], *(each.xyz for each in surfaces)])
    if len(xyz) < 3:
        style.say(figure, "There are no digitised points and no surface to show.")
        return
    width, height = style.size_of(figure)
    cameras, scale = cameras_in_a_row(_VIEWS, xyz, width - _BAR, height - _KEY - _TITLE, dpi)
    row = axes_in_a_row(figure, cameras, scale, width - _BAR, _KEY)
    colours = ScalarMappable(Normalize(0, _FARTHEST_MM), "viridis")
    unchecked = np.isnan(fit.distances)
    strays = ~fit.used & ~unchecked
    for view, camera, axes in zip(_VIEWS, cameras, row, strict=True):
        layer = rasterised(surfaces, camera)
        camera.show(axes, shaded(layer, _SKIN, camera, hollows=not has_skin))
        seen = camera.seen(points) * 1e3
        near = allowed & (seen[:, 2] > -10)
        fills = colours.to_rgba(np.abs(fit.distances[near & fit.used]) * 1e3)
        x, y, _ = seen[near & fit.used].T
        axes.scatter(x, y, s=9, c=fills, ec="white", lw=0.3, gid="points")
        axes.plot(*seen[near & strays, :2].T, "x", ms=3.5, mew=0.9, color="#d81b3c")
        axes.plot(*seen[near & unchecked, :2].T, "o", ms=2.5, mew=0, color=style.MUTED)
        style.entitle(axes, view + ("", " (R)", " (L)")[round(camera.basis[2, 0])])
        axes.set_gid(view)
    # Below the pictures, since a neck may fill their corners.
    style.scale_bar(row[-1])
    entries = [(style.dot(style.MUTED, 3), "Not compared with a scalp")] * int(unchecked.any())
    if fit.used.any():
        bar = style.axes_at(figure, width - _BAR + 0.1, 0.2 * height, 0.07, 0.62 * height)
        style.colour_bar(bar, colours, "From the scalp (mm)", range(0, _FARTHEST_MM + 1, 2))
        median = f"median {fit.median_distance * 1e3:.1f} mm"
        entries.append((style.dot("#31688e", 3), f"{fit.used.sum()} digitised points, {median}"))
    if strays.any():
        cross = style.dot("none", 4)
        cross.set(marker="x", mec="#d81b3c", mew=0.9)
        entries.append((cross, f"{strays.sum()} left out"))
    style.key(figure, {title: handle for handle, title in entries})
