"""The colour scales of the estimates in view: one for each kind, with its bar."""

from itertools import zip_longest

import numpy as np
from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from workbench.core.data import Array
from workbench.core.data.activity_colours import usual_limits
from workbench.core.imaging.estimates.group_clusters import ClusteredActivity
from workbench.gui.desk.desk import Desk
from workbench.gui.panels.imaging.choosing import MOST_PANES
from workbench.gui.panels.imaging.excerpt import EstimateExcerpt
from workbench.gui.toolkit.widgets import row
from workbench.gui.views.cortex.colour_scale import ColourScale
from workbench.gui.views.cortex.threshold_bar import ThresholdBar

_REMEMBERED = 20


def usual_scale(sizes: Array, signed: bool, is_change: bool = False) -> ColourScale:
    """From the magnitudes at the strongest time. Those of a change of power are `as_rises`."""
    return ColourScale(*usual_limits(sizes), signed, is_change)


class ScaleBars(QWidget):
    """A threshold that the user set holds for those very results, and is kept with the study."""

    changed = Signal()

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk = desk
        self._groups: dict[str, list[EstimateExcerpt]] = {}
        self._scales: dict[str, ColourScale] = {}
        self.only: str | None = None  # The one kind whose bar shows, if not all do.
        self.bars = [ThresholdBar() for _ in range(MOST_PANES)]
        for bar in self.bars:
            bar.changed.connect(self._dragged)
        self.setLayout(row(*self.bars, gap=0))

    def show_excerpts(self, excerpts: list[EstimateExcerpt]) -> None:
        self._groups = {}
        for each in excerpts:
            self._groups.setdefault(each.kind, []).append(each)
        for bar, kind in zip_longest(self.bars, self._groups):
            bar.setVisible(kind is not None and self.only in (None, kind))
        self._scales = {kind: self._scale(kind) for kind in self._groups}
        for bar, (kind, scale) in zip(self.bars, self._scales.items(), strict=False):
            bar.set_scale(scale, kind.removesuffix(", signed"))

    def show_values(self, values: dict[EstimateExcerpt, Array]) -> None:
        for bar, group in zip(self.bars, self._groups.values(), strict=False):
            bar.set_values(np.concatenate([values[each] for each in group]))

    def group(self, excerpt: EstimateExcerpt) -> list[EstimateExcerpt]:
        return self._groups[excerpt.kind]

    def scale_of(self, excerpt: EstimateExcerpt) -> ColourScale:
        return self._scales[excerpt.kind]

    def reason_of(self, excerpt: EstimateExcerpt) -> str:
        """How the threshold came about, if that is more than a number."""
        return str(self._chosen().get(self._key(excerpt.kind), [""])[-1])

    def set_threshold(self, excerpt: EstimateExcerpt, low: float | None, reason: str = "") -> None:
        """None gives the usual scale back."""
        if excerpt in self._groups.get(excerpt.kind, ()):
            high = self.scale_of(excerpt).high
            limits: list[float | str] | None = (
                None if low is None else [low, high if high > low else 1.2 * low, reason]
            )
            self._choose(excerpt.kind, limits)

    def _key(self, kind: str) -> str:
        return " ".join(sorted(each.item.key[:12] for each in self._groups[kind]))

    def _chosen(self) -> dict[str, list[float | str]]:
        return self._desk.view.source_scales

    def _scale(self, kind: str) -> ColourScale:
        group = self._groups[kind]
        signed, is_change = group[0].estimate.signed, all(each.is_change for each in group)
        if chosen := self._chosen().get(self._key(kind)):
            return ColourScale(float(chosen[0]), float(chosen[1]), signed, is_change)
        test = group[0].estimate.activity
        if isinstance(test, ClusteredActivity) and test.masked and group[0].values.any():
            sizes = group[0].sizes(group[0].values)
            # The test has said what counts, and no threshold should hide a part of that.
            return ColourScale(
                0.99 * float(sizes[sizes > 0].min()), float(sizes.max()), signed, is_change
            )
        return usual_scale(max((each.strongest for each in group), key=np.max), signed, is_change)

    def _dragged(self, scale: ColourScale) -> None:
        kind = list(self._groups)[[bar is self.sender() for bar in self.bars].index(True)]
        self._choose(kind, [scale.low, scale.high, ""])

    def _choose(self, kind: str, limits: list[float | str] | None) -> None:
        key = self._key(kind)
        kept = [pair for pair in self._chosen().items() if pair[0] != key][-_REMEMBERED:]
        self._desk.remember("source scales", dict(kept) | ({key: limits} if limits else {}))
        self.show_excerpts([each for group in self._groups.values() for each in group])
        self.changed.emit()
