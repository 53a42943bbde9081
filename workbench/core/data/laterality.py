"""Which hemisphere answers a task more strongly, as a whole and over time."""

import math
from dataclasses import field

import numpy as np

from workbench.core.record import Array, record

_SIDES = {
    "left": "Stronger in the left hemisphere",
    "right": "Stronger in the right hemisphere",
    "bilateral": "About equal in both hemispheres",
    "undetermined": "Side undetermined",
}


@record("laterality")
class Laterality:
    """The `index` (L - R) / (L + R) of the hemispheres' currents, and its 95% `interval`.

    +1 is left, and what is unknown is NaN. `side` is "left", "right", "bilateral" or
    "undetermined"; a side needs an index beyond ±`dominance`.

    The same over time: `spans` (n, 2) are in s, and `currents` (n, 2) are the left and the right
    hemisphere's in A·m. `indices` (n,) and `intervals` (n, 2) are NaN while neither responds.
    """

    side: str
    index: float = math.nan
    interval: tuple[float, float] = (math.nan, math.nan)
    dominance: float = 0.1
    spans: Array = field(default_factory=lambda: np.empty((0, 2)))
    currents: Array = field(default_factory=lambda: np.empty((0, 2)))
    indices: Array = field(default_factory=lambda: np.empty(0))
    intervals: Array = field(default_factory=lambda: np.empty((0, 2)))

    @property
    def times(self) -> Array:
        """The middle (n,) of each span, in s."""
        return self.spans.mean(axis=1)

    @property
    def sentence(self) -> str:
        """The side with its index and interval, in plain words."""
        if math.isnan(self.index):
            return "Side undetermined: neither hemisphere responds clearly enough."
        figures = f"index {self.index:+.2f}"
        if not math.isnan(self.interval[0]):
            figures += ", 95% interval {:+.2f} to {:+.2f}".format(*self.interval)
        return f"{_SIDES[self.side]} ({figures}; +1 is left only, -1 right only)."
