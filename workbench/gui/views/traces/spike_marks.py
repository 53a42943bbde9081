"""Spikes along a time axis: a filled triangle if accepted, hollow if not yet, a cross if not."""

from collections.abc import Callable

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QPainter

from workbench.core.data import Array, Spikes
from workbench.core.data.spikes import ACCEPTED, CANDIDATE, REJECTED
from workbench.gui.toolkit.theme import theme
from workbench.gui.views.canvas import pen

ROLES = {REJECTED: "muted", CANDIDATE: "warning", ACCEPTED: "dipole"}
_SIZE = 5.0


def _places(
    spikes: Spikes, verdict: int, limits: Array, x_of: Callable[[float], float | Array]
) -> list[float]:
    """The pixel columns that hold such a spike."""
    onsets = spikes.onsets[spikes.verdicts == verdict]
    shown = onsets[(onsets >= limits[0]) & (onsets <= limits[1])]
    return np.unique(np.round([x_of(onset) for onset in shown])).tolist()


def draw_spike_flags(
    painter: QPainter, spikes: Spikes, limits: Array, x_of: Callable[[float], float], box: QRectF
) -> None:
    """Above `box`. The band behind a spike is wide and pale, so that its peak stays visible."""
    painter.save()
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    tip, top = box.top() - 1, box.top() - 1 - 2 * _SIZE
    for verdict, role in ROLES.items():
        painter.setPen(pen(role, 1.4))
        painter.setBrush(theme.colour(role) if verdict == ACCEPTED else Qt.BrushStyle.NoBrush)
        for x in _places(spikes, verdict, limits, x_of):
            left, right = x - _SIZE, x + _SIZE
            if verdict == REJECTED:
                painter.drawLines([QLineF(left, top, right, tip), QLineF(left, tip, right, top)])
            else:
                painter.fillRect(
                    QRectF(left, box.top(), 2 * _SIZE, box.height()), theme.colour(role, 0.1)
                )
                painter.drawPolygon([QPointF(left, top), QPointF(right, top), QPointF(x, tip)])
    painter.restore()


def draw_spike_ticks(
    painter: QPainter,
    spikes: Spikes,
    duration: float,
    x_of: Callable[[float], Array],
    bottom: float,
) -> None:
    """Up from `bottom`, for a whole recording. Rejected ones are left out."""
    for verdict, height in [(CANDIDATE, 8), (ACCEPTED, 14)]:
        painter.setPen(pen(ROLES[verdict], 2))
        places = _places(spikes, verdict, np.array([0, duration]), x_of)
        painter.drawLines([QLineF(x, bottom - height, x, bottom - 1) for x in places])
