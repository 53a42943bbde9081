"""A test between people: its clusters, where they lie, and each person's value in one."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QStackedWidget

from workbench.core.data import Array
from workbench.core.data.group_tests import GroupCluster, GroupTest
from workbench.gui.desk.desk import Desk
from workbench.gui.panels.page import Page
from workbench.gui.panels.spectral.clusters import ShadedWaveforms
from workbench.gui.panels.spectral.rest.cortex import RegionCortex
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import (
    Choice,
    column,
    holder,
    ignore,
    label,
    splitter,
    toolbar,
    tooltip,
)
from workbench.gui.views.cortex.colour_scale import ColourScale
from workbench.gui.views.maps.channel_map import ChannelMap
from workbench.gui.views.matrix import Matrix
from workbench.gui.views.people import PeoplePlot
from workbench.gui.views.table import Heading, Table
from workbench.gui.views.time_frequency.band_plot import BandPlot
from workbench.gui.views.time_frequency.image import TimeFrequencyImage
from workbench.gui.views.waveforms.butterfly import Pane
from workbench.study.graph import Item

_HEADINGS = (
    Heading("p", ".3f", "The chance of so heavy a cluster anywhere, if the column does not matter"),
    Heading("Significant"),
    Heading("Direction"),
    Heading("Extent", tip="A p holds for the cluster as a whole, not for its borders"),
)
# The ends of the cortex's colours are too pale to stand out from its grey.
_HEADROOM = 1.6


class GroupTestPage(Page):
    """`place` is the signal in view, or in a matrix the region whose row is on the cortex."""

    shows = (GroupTest,)

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self.test: GroupTest
        self._clusters: list[GroupCluster] = []
        self._significant, self._limit = np.zeros((1, 1, 1), bool), 1.0
        self._key, self.place, self._cluster = "", 0, 0
        self.waveforms, self.image = ShadedWaveforms(), TimeFrequencyImage("Effect")
        self.spectra, self.matrix = BandPlot("Spectra of the groups"), Matrix("Matrix of t")
        self.map, self.cortex = ChannelMap("Map of t"), RegionCortex(desk, "t on the cortex")
        self.people, self.table = PeoplePlot("People"), Table("Clusters", _HEADINGS)
        self.signals = Choice("The signal in view. A click on the map chooses too", self._pick, 22)
        self.verdict = label(wrap=True)
        self.verdict.setMinimumWidth(1)
        self._views, self._places = QStackedWidget(), QStackedWidget()
        for view in (self.waveforms, self.image, self.spectra, self.matrix):
            self._views.addWidget(view)
        for each in (self.map, self.cortex):
            self._places.addWidget(each)
            each.picked.connect(self._pick)
        above = splitter({self._views: 5, self._places: 4})
        below = splitter({self.table: 9, self.people: 4})
        bar, told = toolbar(self.signals, self.cortex.sides), holder(column(self.verdict, margin=4))
        layout = column(bar, parts := splitter({above: 5, below: 2}, vertical=True), told, gap=0)
        layout.setStretchFactor(parts, 1)
        self.setLayout(layout)
        self.spectra.setToolTip(tooltip("Click a frequency. The wheel zooms."))
        self.waveforms.time_picked.connect(desk.cursor.set_latency)
        self.spectra.picked.connect(desk.cursor.set_frequency)
        self.image.picked.connect(self._move)
        self.matrix.picked.connect(self._pick_pair)
        self.table.row_picked.connect(self._go_to)

    def show_item(self, item: Item) -> None:
        if item.key != self._key:
            self._key = item.key
            self._take(self.desk.result(item))
        self._show_people()
        self._pick(self.place)

    def _take(self, test: GroupTest) -> None:
        self.test, self._clusters, self._significant = test, test.leading(), test.significant
        self._limit, self.place, self._cluster = float(np.abs(test.t).max()) or 1.0, 0, 0
        self.signals.offer((name, place) for place, name in enumerate(test.names))
        rows = [
            (
                e.p,
                "yes" if e.p <= test.alpha else "no",
                test.design.direction(e.mass),
                test.extent(e),
            )
            for e in self._clusters
        ]
        self.table.fill(
            rows, dict.fromkeys(range(test.n_significant, len(rows)), "Not significant")
        )
        self.verdict.setText(f"{test.verdict} {test.notes[0]}.")
        self.verdict.setToolTip(tooltip(". ".join(test.notes)))
        if test.pairs is not None:
            t = np.where(np.eye(len(test.names), dtype=bool), np.nan, test.matrix(test.t))
            limits, marked = (-self._limit, self._limit), test.matrix(self._significant)
            self.matrix.show_matrix(
                t, test.names, test.design.title, "t", limits, marked, test.sensors
            )
            self._views.setCurrentWidget(self.matrix)
        elif test.times is None:
            self._views.setCurrentWidget(self.spectra)
        else:
            self._views.setCurrentWidget(self.waveforms if test.frequencies is None else self.image)
        self._places.setCurrentWidget(self.cortex if test.regions else self.map)
        self.cortex.is_seeded = test.pairs is not None
        self._places.setVisible(bool(test.regions or test.sensors))
        ignore(self.cortex.sides, "No cortex is shown." * (not test.regions))
        scale = ColourScale(min(test.threshold, self._limit / 2), _HEADROOM * self._limit, True)
        self.cortex.threshold.set_scale(scale, "t")
        if rows:
            self.table.choose(0)
            self._go_to(0)

    def _go_to(self, row: int) -> None:
        test, (place, frequency, sample) = self.test, self._clusters[row].peak
        self._cluster, self.place = row, place if test.pairs is None else int(test.pairs[place, 0])
        if test.times is not None:
            self.desk.cursor.set_latency(test.times[sample])
        if test.frequencies is not None:
            self.desk.cursor.set_frequency(test.frequencies[frequency])
        self._show_people()
        self._pick(self.place)

    def _show_people(self) -> None:
        self.people.setVisible(bool(self._clusters))
        if self._clusters:
            test, row = self.test, self._cluster
            self.people.show_people(test.design, test.scores[row], test.score_title(row))

    def _move(self, time: float, frequency: float) -> None:
        self.desk.cursor.set_latency(time)
        self.desk.cursor.set_frequency(frequency)

    def _pick_pair(self, row: int, column: int) -> None:
        if (
            0
            < (number := int(self.test.matrix(self.test.labels)[row, column]))
            <= len(self._clusters)
        ):
            self.table.choose(number - 1)
            self._go_to(number - 1)
        self._pick(row)

    def _pick(self, place: int) -> None:
        test, self.place, name = self.test, place, self.test.names[place]
        self.signals.choose(place)
        self.map.choose(place)
        if test.pairs is not None:
            self.matrix.choose(place)
        elif test.times is None:
            self._show_spectra(test.means[:, place, :, 0], self._significant[place, :, 0])
        elif test.frequencies is None:
            colours, guides = [theme.series(0), theme.series(1)], (-test.threshold, test.threshold)
            means, names = test.means[:, place, 0], [*test.design.ends]
            self.waveforms.shaded = self._significant[place, 0]
            panes = [
                Pane(name, test.unit, means, names, colours, legend=True),
                Pane("t", "", test.t[place], ["t"], [theme.colour("text")], guides),
            ]
            self.waveforms.show_panes(test.times, panes)
        else:
            title, inside = f"{name}: {test.design.title}", self._significant[place]
            axes, unit = (test.times, test.frequencies), test.effect_unit
            self.image.show_plane(*axes, test.effect[place], title, unit, True, test.edges, inside)
        self.follow_cursor()

    def _show_spectra(self, means: Array, inside: Array) -> None:
        test, plot, hertz = self.test, self.spectra, self.test.frequencies
        assert hertz is not None
        plot.begin_over(float(hertz[-1]), test.unit, test.names[self.place])
        plot.setXRange(0, float(hertz[-1]), padding=0)
        for number, (name, mean) in enumerate(zip(test.design.ends, means, strict=True)):
            plot.add_curve(name, hertz, mean, theme.series(number))
        half = np.ptp(hertz) / max(len(hertz) - 1, 1) / 2
        for first, stop in np.flatnonzero(np.diff(np.r_[0, inside, 0])).reshape(-1, 2):
            span, brush = (
                (hertz[first] - half, hertz[stop - 1] + half),
                theme.colour("accent", 0.18),
            )
            shade = pg.LinearRegionItem(span, brush=brush, pen=pg.mkPen(None), movable=False)
            plot.addItem(shade, ignoreBounds=True)

    def follow_cursor(self) -> None:
        test, cursor, row, sample, parts = self.test, self.desk.cursor, 0, 0, []
        if test.times is not None:
            sample = int(np.abs(test.times - cursor.latency).argmin())
            parts.append(f"{test.times[sample] * 1e3:z.0f} ms")
        if test.frequencies is not None:
            row = int(np.abs(test.frequencies - cursor.frequency).argmin())
            parts.append(f"{test.frequencies[row]:.3g} Hz")
        self.waveforms.set_time(cursor.latency)
        self.image.set_cursor(cursor.latency, cursor.frequency)
        self.spectra.mark((0, 0), cursor.frequency)
        planes = test.t, self._significant, test.labels
        if test.pairs is None:
            t, inside, labels = (each[:, row, sample] for each in planes)
            caption = f"At {', '.join(parts)}"
        else:
            t, inside, labels = (test.matrix(each)[self.place] for each in planes)
            caption = f"With {test.names[self.place]}"
        if test.regions:
            # Colour on a cortex is read as a finding, so it is kept for what is significant.
            shown = np.where(inside, t, np.nan)
            self.cortex.show_regions(
                test.regions, shown, f"{caption}: significant t", "t", self.place
            )
        elif test.sensors and test.rows is not None:
            # Of a site's two gradiometers, it shows the one in view or else that of the cluster.
            ranks = (labels == self._cluster + 1).astype(int)
            ranks[self.place] = 2
            self.map.show_values(
                test.sensors, test.rows, test.names, t, caption, "t", self._limit, inside, ranks
            )

    def release(self) -> None:
        self.cortex.release()
