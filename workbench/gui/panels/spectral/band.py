"""What the pages share that map a band of frequencies."""

import numpy as np

from workbench.core.data import Array
from workbench.core.data.spectra import Band, Coherence, Spectra, band_bins
from workbench.gui.desk.desk import Desk
from workbench.gui.panels.page import Page
from workbench.gui.toolkit.widgets import Choice
from workbench.gui.views.maps.channel_map import ChannelMap
from workbench.gui.views.time_frequency.band_plot import BandPlot

_FIRST_VIEW = 100.0


class BandPage(Page):
    """A `plot` over frequency and the `map` of its `band`, for one `kind` of channel.

    `place` is the channel in hand, among the result's rows.
    """

    def __init__(self, desk: Desk, name: str) -> None:
        super().__init__(desk)
        self.plot, self.map = BandPlot(name), ChannelMap(f"{name} map")
        self.kinds = Choice("The type of channel", self._choose_kind, 16)
        self.channels = Choice(
            "The channel in hand. A click on the map chooses too", self._choose, 14
        )
        self.band: Band = (0.0, 0.0)
        self.place = 0
        self._data: Spectra | Coherence
        self.plot.banded.connect(self.set_band)
        self.plot.picked.connect(desk.cursor.set_frequency)
        self.map.picked.connect(self._pick)

    def take(self, result: Spectra | Coherence, band: Band) -> None:
        """Turn to another result."""
        self._data, sensors = result, result.sensors
        present = {sensors.kinds[row] for row in result.rows}
        self.kinds.offer(
            (sensors.title(kind), kind) for kind in sensors.counts() if kind in present
        )
        self._snap(*band)
        self._offer_channels()
        highest = float(result.frequencies[-1])
        self.plot.begin_over(highest, "", "")
        self.plot.setXRange(0, min(max(_FIRST_VIEW, 1.3 * band[1]), highest), padding=0)

    @property
    def places(self) -> Array:
        """Those of the chosen type, without the bad ones if there are others."""
        sensors, rows = self._data.sensors, self._data.rows
        of_kind = np.array(sensors.kinds)[rows] == self.kinds.value
        good = of_kind & sensors.good[rows]
        return np.flatnonzero(good if good.any() else of_kind)

    @property
    def band_text(self) -> str:
        return "{:g}–{:g} Hz".format(*(round(each, 1 + (each < 5)) for each in self.band))

    @property
    def bins(self) -> slice:
        return band_bins(self._data.frequencies, self.band)

    def band_values(self) -> Array:
        """What the map shows, for all the result's rows."""
        raise NotImplementedError

    def draw(self) -> None:
        raise NotImplementedError

    def set_band(self, low: float, high: float) -> None:
        self._snap(low, high)
        self.draw()

    def show_map(self, values: Array, caption: str, unit: str, marked: Array | None = None) -> None:
        """`values` and `marked` are for all the result's rows."""
        places, sensors = self.places, self._data.sensors
        self.map.setVisible(self.kinds.value not in ("source", "misc"))  # They are on no helmet.
        rows, marks = self._data.rows[places], None if marked is None else marked[places]
        self.map.show_values(
            sensors, rows, sensors.names_of(rows), values[places], caption, unit, marked=marks
        )
        self.map.choose(int(np.searchsorted(places, self.place)) if self.place in places else None)
        self.follow_cursor()

    def follow_cursor(self) -> None:
        self.plot.mark(self.band, self.desk.cursor.frequency)

    def _snap(self, low: float, high: float) -> None:
        hertz = self._data.frequencies
        first, last = (float(hertz[np.abs(hertz - each).argmin()]) for each in (low, high))
        self.band = first, last

    def _offer_channels(self) -> None:
        places, sensors = self.places, self._data.sensors
        self.place = int(places[np.nan_to_num(self.band_values()[places]).argmax()])
        rows = enumerate(self._data.rows.tolist())
        self.channels.offer(
            (
                (sensors.names[row], at)
                for at, row in rows
                if sensors.kinds[row] == self.kinds.value
            ),
            self.place,
        )

    def _choose_kind(self, _kind: str) -> None:
        self._offer_channels()
        self.draw()

    def _pick(self, among_shown: int) -> None:
        self._choose(int(self.places[among_shown]))

    def _choose(self, place: int) -> None:
        self.place = place
        self.channels.choose(place)
        self.draw()
