"""How traces lie in their lanes, and the names and scale bars beside them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QPainter

from workbench.core.data import Array
from workbench.core.data.kinds import KINDS
from workbench.gui.toolkit.theme import theme
from workbench.gui.views.canvas import Align, pen, round_step, write
from workbench.gui.views.traces.image import TraceLayout
from workbench.gui.views.traces.page import TracePage

_CLIP_LANES = 1.0
_OVERLAID, _BEHIND_THE_LEADER = 0.45, 0.09


@dataclass(frozen=True)
class Look:
    """Trace k lies in lane `lanes[k]`, which is named in `titles`.

    `scales` gives, by channel type, the amplitude in display units that fills a lane. The `caption`
    stands below the time axis. Where there are `leaders`, those traces are dark and all others
    pale, so that a lane of many does not turn into a band. `inks` are the theme's roles for the
    lanes; without them a trace has the colour of its type. So many lanes of `headroom` are kept
    free above the first and below the last.
    """

    lanes: tuple[int, ...] = ()
    titles: tuple[str, ...] = ()
    scales: dict[str, float] = field(default_factory=dict)
    remove_dc: bool = True
    clip: bool = False
    caption: str = ""
    leaders: frozenset[int] = frozenset()
    inks: tuple[str, ...] = ()
    headroom: float = 0.0

    @property
    def is_stacked(self) -> bool:
        return len(self.lanes) == len(self.titles)

    def lane_height(self, box: QRectF) -> float:
        return box.height() / max(len(self.titles) + 2 * self.headroom, 1)

    def middle(self, lane: Array | int) -> Any:
        """Return how many lane heights the middle of a lane lies below the top."""
        return lane + 0.5 + self.headroom


def leaders_of(
    page: TracePage, lanes: Sequence[int], columns: slice = slice(None)
) -> frozenset[int]:
    """Return each lane's good trace that strays furthest from its mean within the `columns`."""
    envelope, means = page.envelope, page.means[:, None]
    reach = np.fmax(envelope.high[:, columns] - means, means - envelope.low[:, columns])
    good = page.request.recording.sensors.good[[trace.row for trace in page.request.traces]]
    order = np.argsort(np.where(good, reach.max(axis=1, initial=0), -1), kind="stable")
    return frozenset({lanes[number]: number for number in order.tolist()}.values())


def placement(page: TracePage, look: Look, height: float) -> TraceLayout:
    """`height` is that of a lane, in pixels."""
    traces = page.request.traces
    good = page.request.recording.sensors.good
    opacity = 1.0 if look.is_stacked else _BEHIND_THE_LEADER if look.leaders else _OVERLAID
    roles = [look.inks[lane] for lane in look.lanes] if look.inks else [t.kind for t in traces]
    pale, dark = ({k: theme.colour(k, each).rgba() for k in set(roles)} for each in (opacity, 1.0))
    bad = theme.colour("faint", 0.8 if look.is_stacked else 0.0).rgba()
    levels = page.means.copy() if look.remove_dc else np.zeros(len(traces))
    gains = np.empty(len(traces))
    for number, trace in enumerate(traces):
        if trace.kind in look.scales:
            gains[number] = height * KINDS[trace.kind].per_si / look.scales[trace.kind]
        else:  # Without a unit, such as a trigger: whatever is there fills the lane.
            low, high = page.envelope.low[number].min(), page.envelope.high[number].max()
            levels[number] = (low + high) / 2 if low <= high else 0.0
            gains[number] = 0.8 * height / (high - low) if low < high else 0.0
    inks = [
        (dark if number in look.leaders else pale)[roles[number]]
        if good[t.row] and all(good[row] for row in t.reference)
        else bad
        for number, t in enumerate(traces)
    ]
    middles = look.middle(np.array(look.lanes)) * height
    return TraceLayout(
        levels, gains, middles, np.array(inks), _CLIP_LANES * height if look.clip else 1e6
    )


def draw_labels(painter: QPainter, page: TracePage, look: Look, box: QRectF) -> None:
    metrics, good = painter.fontMetrics(), page.request.recording.sensors.good
    height = look.lane_height(box)
    stride = int(0.85 * metrics.height() / height) + 1
    for lane in range(0, len(look.titles), stride):
        is_bad = look.is_stacked and not good[page.request.traces[lane].row]
        painter.setPen(pen("error" if is_bad else look.inks[lane] if look.inks else "text"))
        lines = look.titles[lane].split("\n")
        lines = lines if height > len(lines) * 0.85 * metrics.height() else [" ".join(lines)]
        for number, line in enumerate(lines):
            y = (
                box.top()
                + look.middle(lane) * height
                + (number - (len(lines) - 1) / 2) * 0.85 * metrics.height()
            )
            text = metrics.elidedText(
                "× " * is_bad + line, Qt.TextElideMode.ElideMiddle, round(box.left()) - 6
            )
            write(painter, box.left() - 4, y, text, Align.AlignRight)


def draw_scale_bars(painter: QPainter, page: TracePage, look: Look, box: QRectF) -> None:
    """One bar for each type, beside its first lane or below the bar before it."""
    firsts: dict[str, int] = {}
    for lane, trace in sorted(zip(look.lanes, page.request.traces, strict=True)):
        if trace.kind in look.scales:
            firsts.setdefault(trace.kind, lane)
    height = look.lane_height(box)
    x, free = box.right() + 7, box.top()
    for left, (kind, lane) in zip(range(len(firsts), 0, -1), firsts.items(), strict=True):
        per_pixel = look.scales[kind] / height
        amount = round_step(14 * per_pixel)
        room = max(amount / per_pixel, 30)
        middle = min(
            max(box.top() + look.middle(lane) * height, free + room / 2),
            box.bottom() - (left - 0.5) * 40,
        )
        painter.setPen(pen(kind, 2))
        half = amount / per_pixel / 2
        painter.drawLine(QPointF(x, middle - half), QPointF(x, middle + half))
        write(painter, x + 5, middle - 7, f"{amount:g}", Align.AlignLeft)
        write(painter, x + 5, middle + 7, KINDS[kind].unit, Align.AlignLeft)
        free = middle + room / 2 + 8
