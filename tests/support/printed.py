"""Looking at a figure as it is printed."""

from unittest.mock import patch

import numpy as np
from matplotlib.text import Text


def printed(figure):
    """Draw it, and return its pixels (rows, columns, 3) and each text that shows, with its box."""
    shown, draw = [], Text.draw

    def noting(text, renderer):
        if text.get_visible() and text.get_text().strip():
            shown.append((text.get_text(), text.get_window_extent(renderer).frozen()))
        draw(text, renderer)

    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    with patch.object(Text, "draw", noting):
        figure.canvas.draw()
    return np.asarray(figure.canvas.buffer_rgba())[..., :3], shown


def faults_of_lettering(figure):
    """Return the texts that are cut off or run into another, by more than half a point."""
    shown, faults = printed(figure)[1], []
    assert shown
    boxes = [box.padded(-0.5 * figure.dpi / 72) for _, box in shown]
    for place, box in enumerate(boxes):
        if (box.min < 0).any() or (box.max > figure.bbox.max).any():
            faults.append(f"{shown[place][0]!r} is cut off")
        others = (shown[k][0] for k in range(place) if box.overlaps(boxes[k]))
        faults += [f"{shown[place][0]!r} runs into {other!r}" for other in others]
    return faults


def words_of(figure):
    return [" ".join(text.split()) for text, _ in printed(figure)[1]]


def pixels_of(figure, gid):
    """Return the pixels (rows, columns, 3) of the axes of that name."""
    [axes] = [each for each in figure.axes if each.get_gid() == gid]
    pixels = printed(figure)[0][::-1]
    (left, low), (right, high) = axes.bbox.get_points().round().astype(int)
    return pixels[low:high, left:right][::-1].astype(int)
