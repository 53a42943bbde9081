"""The findings' numbers. They stand outside the anatomy, each with a line to its marker."""

from collections.abc import Sequence

import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from workbench.core.data import Array
from workbench.report.figures import style

TAG = 0.17
"""The diameter of a tag, in inches."""
_PITCH, _CLEARANCE = 1.1, 0.62


def slots_around(covered: Array, size: float, half: Array, taken: Array) -> Array:
    """Return places (n, 2) for tags of diameter `size`, in a ring around the points `covered`.

    They are clear of each other and of the points `taken`, and within `half` (2,) of the origin.
    """
    turns = np.linspace(0, 2 * np.pi, 73)
    ways = np.column_stack([np.cos(turns), np.sin(turns)])
    ring = covered[(covered @ ways.T).argmax(axis=0)] + _CLEARANCE * size * ways
    along = np.r_[0, np.linalg.norm(np.diff(ring, axis=0), axis=1).cumsum()]
    steps = np.arange(0, along[-1], size / 8)
    tried = np.column_stack([np.interp(steps, along, each) for each in ring.T])
    kept = list(taken)
    for place in tried[(np.abs(tried) < half - size / 2).all(axis=1)]:
        if not kept or np.linalg.norm(kept - place, axis=1).min() >= _PITCH * size:
            kept.append(place)
    return np.reshape(kept[len(taken) :], (-1, 2))


def slots_below(axes: Axes, drop: float) -> Array:
    """Return places (n, 2) for tags in a row, whose middles are `drop` inches below the axes."""
    dpi, box = axes.figure.dpi, axes.bbox
    count = int(box.width / dpi / (_PITCH * TAG))
    x = box.x0 + (np.arange(count) + 0.5) / count * box.width
    return axes.transData.inverted().transform([(each, box.y0 - drop * dpi) for each in x])


def draw_tags(
    axes: Axes, points: Array, labels: Sequence[str], slots: Array, faint: Sequence[bool] = ()
) -> list[str]:
    """Give each of the `points` (n, 2) one of the `slots` (m, 2), and return the labels drawn.

    The lines are as short as can be in sum, so no two cross. Those of `faint` points are dashed.
    If slots are too few, the first points get them.
    """
    apart = np.linalg.norm(points[: len(slots), None] - slots, axis=2)
    rows, columns = scipy.optimize.linear_sum_assignment(apart)
    halo = [withStroke(linewidth=1.3, foreground="white")]
    for row, slot in zip(rows, slots[columns], strict=True):
        dashes = (0, (3, 2)) if len(faint) and faint[row] else "-"
        ends = np.transpose([points[row], slot])
        [line] = axes.plot(*ends, color=style.INK, lw=0.6, ls=dashes, scalex=False, scaley=False)
        line.set(path_effects=halo, zorder=4.5, clip_on=False, gid="leader")
        [disc] = axes.plot(*slot, "o", ms=TAG * 72 - 0.6, scalex=False, scaley=False)
        disc.set(mfc="white", mec=style.INK, mew=0.6, zorder=9, clip_on=False, gid="tag")
        size = style.NORMAL if len(labels[row]) < 3 else 5
        text = axes.text(slot[0], slot[1], labels[row], ha="center", va="center_baseline")
        text.set(size=size, weight="bold", color=style.INK, zorder=10, parse_math=False)
    return [labels[row] for row in rows]
