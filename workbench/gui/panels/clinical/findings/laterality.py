"""Each hemisphere's current and the laterality index, over time."""

import numpy as np

from workbench.core.data import Laterality
from workbench.gui.toolkit.theme import theme
from workbench.gui.views.waveforms.butterfly import Butterfly, Pane


class LateralityPlot(Butterfly):
    """The index has a gap while neither hemisphere responds."""

    def __init__(self) -> None:
        super().__init__("Laterality over time")
        self.time_picked.connect(self.set_time)

    def show_laterality(self, laterality: Laterality, time: float) -> None:
        """Show it, with the cursor's line at `time` (s)."""
        sides = ["Left", "Right"], [theme.series(0), theme.series(1)]
        currents = Pane("Current", "nAm", laterality.currents.T * 1e9, *sides, legend=True)
        index = Pane(
            "Laterality: +1 is left, -1 right",
            "",
            np.vstack([laterality.indices, laterality.intervals.T]),
            ["Index", "Lower 95% limit", "Upper 95% limit"],
            [theme.colour(each) for each in ("text", "muted", "muted")],
            (-laterality.dominance, laterality.dominance),
            legend=True,
            reach=1.0,
        )
        self.show_panes(laterality.times, [currents, index])
        self.set_time(time)
