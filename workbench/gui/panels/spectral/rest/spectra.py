"""The spectra of regions, and the power of a band on the cortex."""

import numpy as np

from workbench import api
from workbench.core.data import RegionSpectra
from workbench.core.data.region_spectra import BAND_QUANTITIES
from workbench.core.data.spectra import Band
from workbench.core.imaging.regions.order import anatomical_order
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.resting import BANDS, analyse, offer_bands, settings_of
from workbench.gui.panels.page import Page
from workbench.gui.panels.spectral.rest.cortex import RegionCortex
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import Choice, button, column, splitter, toolbar, tooltip
from workbench.gui.views.cortex.colour_scale import ColourScale
from workbench.gui.views.time_frequency.band_plot import BandPlot
from workbench.study.graph import Item


class RegionSpectraPage(Page):
    """`place` is the region in hand, and `band` (Hz) what the cortex shows."""

    shows = (RegionSpectra,)

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self._item: Item
        self.result: RegionSpectra
        self._shown = "", ""
        self.place, self.band = 0, BANDS["Alpha"]
        self.plot = BandPlot("Spectra of regions")
        self.cortex = RegionCortex(desk, "Band power on the cortex")
        self.quantities = Choice("What the cortex shows", lambda _: self._show_band(), 11)
        self.quantities.offer((title, name) for name, (title, _) in BAND_QUANTITIES.items())
        self.bands = Choice("The band. Drag on the plot for any other", self._choose_band, 11)
        self.regions = Choice(
            "The region in hand. A click on the cortex chooses too", self.choose, 14
        )
        self.keep = button("Keep the map", self._keep)
        self.keep.setToolTip(tooltip("Add it to the study, for the Sources workspace and export"))
        self.couple = button("Connectivity", self._couple)
        self.couple.setToolTip(tooltip("Compute it in this band, for the same regions and data"))
        self.plot.banded.connect(self._drag_band)
        self.plot.picked.connect(desk.cursor.set_frequency)
        self.cortex.picked.connect(self.choose)
        tools = self.regions, self.cortex.sides, self.keep, self.couple
        bar = toolbar(self.quantities, self.bands, "|", *tools)
        self.setLayout(column(bar, splitter({self.plot: 5, self.cortex: 4}), gap=0))

    def show_item(self, item: Item) -> None:
        self._item = item
        self.couple.setEnabled(bool(settings_of(self.desk, item, api.region_spectra)))
        if item.key != self._shown[0]:
            self.result = result = self.desk.result(item)
            highest = float(result.frequencies[-1])
            self.band = self.band if self.band[1] <= highest else result.whole
            self.place = int(np.nan_to_num(result.relative_power(self.band)).argmax())
            self.regions.offer((result.names[k], k) for k in anatomical_order(result.names))
            self.plot.begin_over(highest, "", "")
            self.plot.setXRange(0, min(result.whole[1], highest), padding=0)
            self._show_band()
        elif theme.name != self._shown[1]:
            self._draw()
        self._shown = item.key, theme.name

    def _drag_band(self, low: float, high: float) -> None:
        hertz = self.result.frequencies
        first, last = (float(hertz[np.abs(hertz - each).argmin()]) for each in (low, high))
        self._choose_band((first, last))

    def _choose_band(self, band: Band) -> None:
        self.band = band
        self._show_band()

    def _show_band(self) -> None:
        offer_bands(self.bands, self.band, self.result.frequencies[-1])
        values = self.result.in_band(self.band, self.quantities.value)
        known = values[np.isfinite(values)]
        low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 1.0)
        # The weakest region must not round to below the threshold, where it would look unknown.
        self.cortex.threshold.set_scale(ColourScale(0.99 * low, high), "")
        self.choose(self.place)

    def choose(self, place: int) -> None:
        """Take a region in hand."""
        self.place, quantity = place, self.quantities.value
        self.regions.choose(place)
        name, unit = BAND_QUANTITIES[quantity]
        title = f"{name}, {self.band[0]:g}–{self.band[1]:g} Hz"
        values = self.result.in_band(self.band, quantity)
        self.cortex.show_regions(self.result.regions, values, title, unit, place)
        self._draw()

    def _draw(self) -> None:
        result = self.result
        hertz, amplitudes = result.frequencies[1:], result.amplitudes()[:, 1:]
        # A stop band falls without end; showing all of it would flatten the rest.
        amplitudes = np.maximum(amplitudes, 1e-4 * np.nanmax(amplitudes))
        self.plot.begin_over(hertz[-1], "Amplitude density (nAm/√Hz)", result.title, log_y=True)
        if len(amplitudes) > 1:
            low, middle, high = np.percentile(amplitudes, [5, 50, 95], axis=0)
            self.plot.add_shade(hertz, low, high, theme.colour("muted", 0.2))
            self.plot.add_curve("Median, 5–95%", hertz, middle, theme.colour("muted"))
        self.plot.add_curve(
            result.names[self.place], hertz, amplitudes[self.place], theme.series(0)
        )
        self.follow_cursor()

    def follow_cursor(self) -> None:
        self.plot.mark(self.band, self.desk.cursor.frequency)

    def caveats(self) -> list[str]:
        return list(filter(None, [self.result.regions.sources.anatomy.caveat]))

    def _keep(self) -> None:
        desk, given = self.desk, (self._item, self.band, self.quantities.value)
        desk.edit(api.band_map.title, lambda edit: edit.run(api.band_map, *given), desk.reveal)

    def _couple(self) -> None:
        given = settings_of(self.desk, self._item, api.region_spectra)
        own = given.keys() & api.connectivity.parameters.keys() - {"segment", *self._item.supplied}
        analyse(self.desk, api.connectivity, band=self.band, **{k: given[k] for k in own})

    def release(self) -> None:
        self.cortex.release()
