"""The central sulcus, with the sensory and the motor findings on either side of it."""

from collections.abc import Sequence

import numpy as np

from workbench.core.anatomy.naming.central_sulcus import CentralSulcus
from workbench.core.data import Anatomy, Array, Structure, Transform
from workbench.core.data.findings import Landmark
from workbench.report.figures import style
from workbench.report.figures.slices import Slicer
from workbench.report.figures.style import Key, Sheet
from workbench.report.figures.surface import MarkedBrain
from workbench.report.figures.tags import TAG, draw_tags, slots_below
from workbench.report.figures.viewpoints import onto

HEIGHT = 2.7
_TITLE, _VIEW_WIDTH, _IN_SLICE = 0.17, 4.1, 0.006


def draw_central(
    figure: Sheet,
    findings: Sequence[Landmark],
    numbers: Sequence[str],
    anatomy: Anatomy,
    head_to_mri: Transform,
    structures: Sequence[Structure] = (),
    faceless: bool = False,
    radiological: bool = False,
) -> None:
    """Draw each hemisphere that has findings, seen down its central sulcus.

    If that is one hemisphere, an enlarged axial slice through the findings stands beside it.
    """
    head_to_mri = head_to_mri.directed("head", "mri")
    brain = MarkedBrain(findings, numbers, anatomy, head_to_mri, structures)
    nearest = np.array([each.gaps(brain.places).min(axis=0) for each in brain.sulci]).argmin(axis=0)
    groups = [(each, np.flatnonzero(nearest == k)) for k, each in enumerate(brain.sulci)]
    groups = [(sulcus, rows) for sulcus, rows in groups if len(rows)]
    key = brain.functions() | brain.surroundings()
    width, height = style.size_of(figure)
    bottom = style.key_height([*key, "Central sulcus", "Unsure sulcus"], width)
    room = np.array([_VIEW_WIDTH if len(groups) == 1 else width / 2, height - bottom - _TITLE])
    for place, (sulcus, rows) in enumerate(groups):
        outlook = onto(sulcus, brain.places[rows])
        scale = ((room - 2.4 * TAG) / np.ptp(brain.extent(outlook), axis=0)[:2]).min()
        axes = style.axes_at(figure, place * room[0], bottom, *room)
        key |= brain.draw(axes, outlook, scale, rows, np.zeros(len(findings), bool))[0]
    if len(groups) == 1:
        slicer = Slicer(anatomy, head_to_mri, structures, faceless, radiological)
        box = room[0] + 0.1, bottom + TAG + 0.06, width - room[0] - 0.1, room[1] - TAG - 0.06
        key |= _draw_slice(figure, box, slicer, brain, groups[0][0])
    style.key(figure, key)


def _in_slice(sulcus: CentralSulcus, places: Array, level: float) -> Array:
    """The rows of those near the level, but for any that its slice would put in the other bank."""
    flat = np.column_stack([places[:, :2], np.full(len(places), level)])
    before, after = (np.subtract(*sulcus.gaps(each)) for each in (places, flat))
    return np.flatnonzero((np.abs(places[:, 2] - level) <= _IN_SLICE) & (before * after >= 0))


def _draw_slice(
    figure: Sheet, box: Sequence[float], slicer: Slicer, brain: MarkedBrain, sulcus: CentralSulcus
) -> Key:
    places = brain.places
    levels = np.unique((places[:, 2] + places[:, 2, None]) / 2)
    levels = levels[np.abs(levels - np.median(places[:, 2])).argsort()]
    level = max(levels, key=lambda each: len(_in_slice(sulcus, places, each)))
    rows = _in_slice(sulcus, places, level)
    point = np.r_[places[rows, :2].mean(axis=0), level]
    axes = style.axes_at(figure, *box)
    reach = max(0.04, np.abs(places[rows, :2] - point[:2]).max() + 0.015)
    key = slicer.draw(axes, 2, point, reach * np.array(box[2:]) / min(box[2:]))
    side = ("left", "right")[sulcus.side]
    slicer.entitle(axes, 2, f"Axial, {side} hemisphere, {slicer.plane(2).caption(point)}")
    for row in rows:
        style.mark(axes, places[row, :2] * 1e3, brain.findings[row], gid="dipole")
    labels = [brain.labels[row] for row in rows]
    draw_tags(axes, places[rows, :2] * 1e3, labels, slots_below(axes, 0.6 * TAG + 0.02))
    return key
