"""Source activity on a slice: the colour of each source."""

from typing import NamedTuple

import numpy as np
from PySide6.QtCore import QRectF
from PySide6.QtGui import QPainter

from workbench.core.data import Array, SourceSpace
from workbench.gui.views.cortex.colour_scale import ColourScale, draw_scale_key
from workbench.gui.views.export.figure import Key


class SliceActivity(NamedTuple):
    """`colours` (sources + 1, 4) end in a clear one, for the row -1."""

    sources: SourceSpace
    values: Array
    colours: Array
    scale: ColourScale
    unit: str

    @classmethod
    def of(
        cls, sources: SourceSpace, values: Array, scale: ColourScale, unit: str = ""
    ) -> "SliceActivity":
        return cls(sources, values, scale.rgba(np.append(values, np.nan)), scale, unit)

    def printed(self) -> "SliceActivity":
        """Return it in the colours of the figure that is being drawn."""
        return self.of(self.sources, self.values, self.scale.printed(), self.unit)

    def key(self) -> Key:
        """Return its colour bar, for a figure."""

        def draw(painter: QPainter, box: QRectF) -> None:
            draw_scale_key(painter, box.adjusted(0, 6, 0, 0), self.scale.printed(), self.unit)

        return Key(34, draw)
