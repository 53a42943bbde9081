"""Waveforms of any number. Of many, one at a time stands out from the rest."""

from dataclasses import replace

import numpy as np
from PySide6.QtWidgets import QWidget

from workbench.core.data import Waveforms
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import Choice, column, toolbar
from workbench.gui.views.waveforms.butterfly import Butterfly, waveform_pane


class WaveformBrowser(QWidget):
    def __init__(self, title: str, waveforms: Waveforms) -> None:
        super().__init__()
        self._waveforms = waveforms
        self.plot = Butterfly(title)
        self.plot.time_picked.connect(self.plot.set_time)
        swings = np.ptp(np.nan_to_num(waveforms.values), axis=1)
        self.names = Choice("The waveform that stands out", lambda _: self._draw(), 22)
        self.names.offer((waveforms.names[k], int(k)) for k in np.argsort(-swings, kind="stable"))
        bar = toolbar(self.names, f" of {len(swings)}, the largest swing first")
        self.setLayout(column(bar, self.plot, gap=0))
        bar.setVisible(not waveform_pane(waveforms).legend)
        theme.changed.connect(self._draw)
        self._draw()

    def _draw(self) -> None:
        pane = waveform_pane(self._waveforms)
        if not pane.legend:
            chosen = self.names.value
            order = [*(k for k in range(len(pane.names)) if k != chosen), chosen]  # Last is on top.
            pane = replace(
                pane,
                title=f"{pane.title}, {pane.names[chosen]}",
                values=pane.values[order],
                names=[pane.names[k] for k in order],
                colours=[theme.colour("faint", 0.3)] * (len(order) - 1) + [theme.colour("accent")],
            )
        self.plot.show_panes(self._waveforms.times, [pane])
