"""Numbered landmarks on the rendered brain."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from workbench.core.anatomy.appearance import STRUCTURES, confidence_spread, rim_of
from workbench.core.data import Anatomy, Array, Transform
from workbench.core.data.findings import Finding, Landmark
from workbench.core.data.geometry import unit
from workbench.core.data.surgical import Structure
from workbench.report.cortex import UNSURE
from workbench.report.figures import style
from workbench.report.figures.brain import brain_image, brain_of, unsure_parts
from workbench.report.figures.render import Viewpoint, axes_in_a_row, cameras_in_a_row
from workbench.report.figures.style import Sheet

_DPI = 220
_TITLE, _KEY_ROW, _KEY_COLUMNS = 0.18, 0.14, 3
_NAME_LENGTH = 30
_ALL_ROUND = ("From the left", "From the right", "From above", "From behind")
_ROOM_FOR_TWO_ROWS, _TWO_ROWS = 3.8, 5.2
_TAG = 0.17
"""The room for a number, in inches."""


def _key_height(count: int) -> float:
    return _KEY_ROW * -(-count // _KEY_COLUMNS) + 0.06


def surface_height(
    findings: Sequence[Finding | Landmark], structures: Sequence[Structure] = ()
) -> float:
    """Return the height in inches that `draw_surface` needs for four large views and its key."""
    count = len(findings) + len({each.kind for each in structures})
    return _TWO_ROWS + _key_height(count)


def best_views(findings: Sequence[Finding | Landmark], offsets: Array) -> list[str]:
    """Return the views that best show landmarks at `offsets` (n, 3) from the brain's middle."""
    sides = {style.side_of(each) for each in findings}
    if sides in ({1}, {-1}):
        end = "From the front" if offsets[:, 1].mean() > 0.02 else "From behind"
        return ["From the right" if sides == {1} else "From the left", "From above", end]
    behind = ["From behind"] if (unit(offsets)[:, 1] < -0.75).any() else []
    return ["From the left", "From above", *behind, "From the right"]


def draw_surface(
    figure: Sheet,
    findings: Sequence[Finding | Landmark],
    anatomy: Anatomy,
    head_to_mri: Transform,
    structures: Sequence[Structure] = (),
    faceless: bool = False,
    numbers: Sequence[int] | None = None,
    names: bool = True,
) -> None:
    """Draw views of the brain on one scale, with the findings on it.

    They have their `numbers` (by default from 1), and their `names` in a key. Landmarks show
    through the brain; a view from the side has those of its side alone.

    A low figure gets the best views in one row, and a tall one four views in two.
    """
    head_to_mri = head_to_mri.directed("head", "mri")
    surfaces, note = brain_of(anatomy)
    if not surfaces:
        style.say(figure, "There is no surface of the brain to show. Segment the MRI first.")
        return
    if anatomy.cortex_quality:
        note = f"Cortex from the patient's T1, of {anatomy.cortex_quality.verdict} quality."
    if unsure_parts(anatomy, structures):
        note = f"{note} Hatched is unsure: {UNSURE}.".strip()
    numbers = range(1, len(findings) + 1) if numbers is None else numbers
    heads = np.reshape([each.dipole.position[0] for each in findings], (-1, 3))
    places, xyz = head_to_mri.move(heads, "head"), np.vstack([each.xyz for each in surfaces])
    views = best_views(findings, places - (xyz.min(axis=0) + xyz.max(axis=0)) / 2)
    entries = _entries(findings, numbers, structures) if names else []
    bottom = _key_height(len(entries)) if entries else 0.0
    width, height = style.size_of(figure)
    bottom += _KEY_ROW if note else 0.0
    room = max(height - bottom - _TITLE, 0.5)
    xyz = np.vstack([xyz, places])
    if room >= _ROOM_FOR_TWO_ROWS:
        views, room = list(_ALL_ROUND), (room - _TITLE) / 2
        cameras, scale = cameras_in_a_row(views, xyz, 1.8 * width, room, _DPI)
        cameras = [replace(each, half=cameras[0].half) for each in cameras]
        row = axes_in_a_row(figure, cameras[:2], scale, width, bottom + room + _TITLE)
        row += axes_in_a_row(figure, cameras[2:], scale, width, bottom)
    else:
        cameras, scale = cameras_in_a_row(views, xyz, width, room, _DPI)
        row = axes_in_a_row(figure, cameras, scale, width, bottom)
    for view, camera, axes in zip(views, cameras, row, strict=True):
        camera.show(axes, brain_image(camera, anatomy, head_to_mri, structures, faceless))
        side = round(camera.basis[2, 0])
        shown = [n for n, each in enumerate(findings) if side * style.side_of(each) >= 0]
        landmarks = [(findings[n], numbers[n]) for n in shown]
        _draw_landmarks(axes, camera, landmarks, head_to_mri, _TAG / scale * 1e3)
        style.entitle(axes, view + ("", " (R)", " (L)")[side])
        axes.set_gid(view)
    style.scale_bar(row[-1], style.MUTED)
    style.key(figure, entries, _KEY_COLUMNS)
    if note:
        y = (bottom - _KEY_ROW / 2) / height
        figure.text(0.5, y, note, ha="center", va="center", size=style.SMALL, color=style.MUTED)


def _entries(
    findings: Sequence[Finding | Landmark], numbers: Sequence[int], structures: Sequence[Structure]
) -> list[tuple[Artist, str]]:
    entries: list[tuple[Artist, str]] = []
    for finding, number in zip(findings, numbers, strict=True):
        name = finding.review.name or f"Dipole at {finding.dipole.time[0] * 1e3:.0f} ms"
        label = f"{number}: {style.shortened(name, _NAME_LENGTH)}"
        entries.append((style.dot(style.colour_of(finding)), label))
    for kind, colour in STRUCTURES.items():
        if any(each.kind == kind for each in structures):
            entries.append((style.stroke(colour, 3), kind.capitalize()))
    return entries


def tag_places(points: Array, size: float, half: Array) -> Array:
    """Return the places (n, 2) for tags of diameter `size`.

    Each is near its one of the `points` (n, 2), clear of all points and of each other if there is
    room, and within `half` (2,) of the origin.
    """
    turns = np.exp(2j * np.pi * (np.arange(16) + 2) / 16)
    rings = np.outer(size * np.arange(1.1, 7, 0.5), turns).ravel()
    taken = list(points)
    for point in points:
        tried = point + np.column_stack([rings.real, rings.imag])
        room = np.linalg.norm(tried[:, None] - taken, axis=2).min(axis=1).clip(max=size)
        taken.append(
            tried[np.where((np.abs(tried) < half - size / 2).all(axis=1), room, -1).argmax()]
        )
    return np.reshape(taken[len(points) :], (-1, 2))


def _draw_landmarks(
    axes: Axes,
    camera: Viewpoint,
    landmarks: Sequence[tuple[Finding | Landmark, int]],
    head_to_mri: Transform,
    tag_mm: float,
) -> None:
    def seen(head: Array) -> Array:
        return camera.seen(head_to_mri.move(head, "head"))[..., :2] * 1e3

    points = seen(np.reshape([each.dipole.position[0] for each, _ in landmarks], (-1, 3)))
    tags = tag_places(points, tag_mm, camera.half * 1e3 - [tag_mm, 0])
    for (finding, number), point, tag in zip(landmarks, points, tags, strict=True):
        if finding.members:
            members = seen(finding.members.position).T
            axes.plot(*members, "o", ms=2, mfc=style.MEMBER, mec=style.INK, mew=0.2)
        axes.plot(*np.transpose([point, tag]), color=style.INK, lw=0.6, zorder=4)
        colour = style.colour_of(finding)
        spread = confidence_spread(finding.dipole.uncertainty[0], head_to_mri)
        if spread is not None:
            rim = point + rim_of(camera.basis[:2] @ spread * 1e3)
            axes.plot(*rim.T, color=style.INK, lw=0.5, zorder=4, gid="region")
        axes.plot(*point, "o", ms=5, mfc=colour, mec="black", mew=0.6, zorder=5, gid="dipole")
        axes.text(
            tag[0],
            tag[1],
            str(number),
            ha="center",
            va="center_baseline",
            fontsize=style.SMALL,
            fontweight="bold",
            color=style.INK,
            bbox={"boxstyle": "circle,pad=0.2", "fc": "white", "ec": style.INK, "lw": 0.5},
            zorder=6,
        )
