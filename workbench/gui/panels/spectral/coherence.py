"""Coherence with a reference: its spectrum, its phase, and its map on the helmet."""

import numpy as np

from workbench import api
from workbench.core.data import Array
from workbench.core.data.kinds import BRAIN
from workbench.core.data.spectra import MEASURE_TITLES, Coherence
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.preparing import forward_maker
from workbench.gui.panels.spectral.band import BandPage
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import Choice, button, column, splitter, toolbar, tooltip
from workbench.gui.views.plot import Plot
from workbench.study.edit import Edit
from workbench.study.graph import Item


class CoherencePage(BandPage):
    shows = (Coherence,)

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk, "Coherence")
        self._item: Item
        self._result: Coherence
        self._shown: tuple[str, str] = "", ""
        self.phase, self.verdict = Plot("Phase"), ""
        self.phase.setToolTip(
            tooltip(
                "The phase where the coherence passes its level. It rises with frequency if the "
                "reference follows the channel. ± gives the standard error."
            )
        )
        self.phase.hideButtons()
        self.measures = Choice("The measure", lambda _: self.draw(), 15)
        self.measures.offer((title, name) for name, title in MEASURE_TITLES.items())
        self.locate = button("Map the sources", self._locate)
        self.locate.setToolTip(
            tooltip("Map this measure and band on the cortex. A forward model is made if need be")
        )
        bar = toolbar(self.measures, self.kinds, self.channels, None, self.locate)
        plots = splitter({self.plot: 3, self.phase: 2}, vertical=True)
        self.setLayout(column(bar, splitter({plots: 3, self.map: 2}), gap=0))

    def show_item(self, item: Item) -> None:
        self._item = item
        if item.key != self._shown[0]:
            self._result = self.desk.result(item)
            self.take(self._result, self._result.band)
            own = np.nan_to_num(self._result.values(self.measures.value)[self.place, self.bins])
            self.desk.cursor.set_frequency(
                self._result.frequencies[self.bins][np.abs(own).argmax()]
            )
            self.locate.setEnabled(bool(len(self._result.sensors.of_kind(*BRAIN))))
        if (item.key, theme.name) != self._shown:
            self._shown = item.key, theme.name
            self.draw()

    def band_values(self) -> Array:
        return self._result.in_band(self.band, self.measures.value)

    def draw(self) -> None:
        result, measure = self._result, self.measures.value
        title, hertz, marked = MEASURE_TITLES[measure], result.frequencies, None
        values = result.values(measure)
        self.plot.begin_over(hertz[-1], title, result.title)
        colour = theme.colour(self.kinds.value)
        self.plot.add_curve(result.names[self.place], hertz[1:], values[self.place, 1:], colour)
        if measure == "coherence":
            corrected = result.corrected_level(self.band)
            self.plot.add_level(
                f"{result.confidence * 100:g}% level", result.level, theme.colour("muted")
            )
            self.plot.add_level("Corrected", corrected, theme.colour("error"))
            marked = values[:, self.bins].max(axis=1) > corrected
        self._draw_phase()
        self.show_map(self.band_values(), f"{title}, {self.band_text}", "band mean", marked)

    def _draw_phase(self) -> None:
        result, delay = self._result, self._result.delay(self.place, self.band)
        self.verdict = "Too few coherent frequencies for a delay"
        if delay:
            verb = "follows" if delay.seconds >= 0 else "leads"
            self.verdict = (
                f"{result.reference} {verb} by {abs(delay.seconds) * 1e3:.1f} "
                f"± {delay.error * 1e3:.1f} ms"
            )
        self.phase.begin("Frequency (Hz)", "Phase (°)", self.verdict)
        hertz, coherency = (
            each[self.place, self.bins] for each in (result.centres, result.coherency)
        )
        passed = np.abs(coherency) ** 2 > result.level
        phases = np.angle(coherency[passed])
        if delay:
            line = delay.offset + 2 * np.pi * hertz * delay.seconds
            phases = line[passed] + np.angle(np.exp(1j * (phases - line[passed])))
            self.phase.add_curve("", hertz[passed], np.degrees(line[passed]), theme.colour("muted"))
        else:
            self.phase.setRange(xRange=self.band, yRange=(-180, 180))
        colour = theme.colour(self.kinds.value)
        self.phase.add_dots(result.names[self.place], hertz[passed], np.degrees(phases), colour)

    def _locate(self) -> None:
        item, selected = self._item, self._item.parameters.get("channels") or ()
        channels = self.desk.modelled_channels(self._result.sensors, selected)
        forward = forward_maker(self.desk, channels)
        chosen = {"band": self.band, "measure": self.measures.value, "channels": channels}

        def change(edit: Edit) -> Item:
            given = edit.graph.arguments(item, api.coherence)
            shared = {key: given[key] for key in given.keys() & api.coherence_map.parameters.keys()}
            return edit.run(api.coherence_map, forward=forward(edit), **(shared | chosen))

        self.desk.edit("Coherence map", change, self.desk.reveal)
