"""Source activity on a slice: the colour of each source."""

from typing import NamedTuple

import numpy as np

from workbench.core.data import Array, SourceSpace
from workbench.gui.views.cortex.colour_scale import ColourScale


class SliceActivity(NamedTuple):
    """`colours` (sources + 1, 4) end in a clear one, for the row -1."""

    sources: SourceSpace
    values: Array
    colours: Array

    @classmethod
    def of(cls, sources: SourceSpace, values: Array, scale: ColourScale) -> "SliceActivity":
        return cls(sources, values, scale.rgba(np.append(values, np.nan)))
