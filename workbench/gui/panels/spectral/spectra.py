"""Spectra, and the power of a band on the helmet."""

import numpy as np

from workbench import api
from workbench.core.data import Array
from workbench.core.data.layout import sites
from workbench.core.data.spectra import Spectra, squared_unit
from workbench.gui.desk.desk import Desk
from workbench.gui.panels.spectral.band import BandPage
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import button, column, splitter, toolbar, tooltip
from workbench.study.graph import Item

_ALPHA = (8.0, 13.0)


class SpectraPage(BandPage):
    shows = (Spectra,)

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk, "Spectra")
        self._item: Item
        self._spectra: Spectra
        self._shown: tuple[str, str] = "", ""
        self.keep = button("List the band's power", self._keep)
        self.keep.setToolTip(tooltip("Keep each channel's power in this band as a table"))
        bar = toolbar(self.kinds, self.channels, None, self.keep)
        self.setLayout(column(bar, splitter({self.plot: 3, self.map: 2}), gap=0))

    def show_item(self, item: Item) -> None:
        self._item = item
        if item.key != self._shown[0]:
            self._spectra = self.desk.result(item)
            self.take(self._spectra, _ALPHA)
        if (item.key, theme.name) != self._shown:
            self._shown = item.key, theme.name
            self.draw()

    def band_values(self) -> Array:
        return self._spectra.band_power(self.band) * self._spectra.factors**2

    def _site_power(self) -> Array:
        """A pair of planar gradiometers adds up; one whose partner is missing counts twice."""
        spectra, power = self._spectra, self.band_values()
        if self.kinds.value == "grad":
            places = self.places
            for site in sites(spectra.sensors):
                if len(pair := places[np.isin(spectra.rows[places], site)]):
                    power[pair] = 2 * power[pair].mean()
        return power

    def draw(self) -> None:
        spectra, kind = self._spectra, self.kinds.value
        unit, hertz = spectra.units[self.place], spectra.frequencies[1:]
        amplitudes = spectra.amplitudes()[:, 1:]
        others = amplitudes[self.places]
        others = others[np.isfinite(others).all(axis=1)]
        # A stop band falls without end; showing all of it would flatten the rest.
        floor = 1e-4 * others.max(initial=0) or np.nan
        self.plot.begin_over(
            hertz[-1], f"Amplitude density ({unit}/√Hz)", spectra.title, log_y=True
        )
        if len(others) > 1:
            low, middle, high = np.maximum(np.percentile(others, [5, 50, 95], axis=0), floor)
            self.plot.add_shade(hertz, low, high, theme.colour("muted", 0.2))
            self.plot.add_curve("Median, 5–95%", hertz, middle, theme.colour("muted"))
        own = np.maximum(amplitudes[self.place], floor)
        self.plot.add_curve(spectra.names[self.place], hertz, own, theme.colour(kind))
        caption = f"Power{' of pairs' * (kind == 'grad')}, {self.band_text}"
        self.show_map(self._site_power(), caption, squared_unit(unit))

    def _keep(self) -> None:
        item, band = self._item, self.band
        self.desk.edit(
            "Band power", lambda edit: edit.run(api.band_power, item, band), self.desk.reveal
        )
