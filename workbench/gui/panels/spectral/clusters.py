"""A cluster test: the clusters, one channel's course, and t on the helmet."""

import numpy as np
from PySide6.QtCore import QPointF, QRectF
from PySide6.QtGui import QPainter
from PySide6.QtWidgets import QStackedWidget

from workbench.core.data.evoked import condition_title
from workbench.core.data.kinds import KINDS
from workbench.core.data.spectra import Cluster, ClusterTest
from workbench.gui.desk.desk import Desk
from workbench.gui.panels.page import Page
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import Choice, column, label, splitter, toolbar
from workbench.gui.views.maps.channel_map import ChannelMap
from workbench.gui.views.table import Heading, Table
from workbench.gui.views.time_frequency.image import TimeFrequencyImage
from workbench.gui.views.waveforms.butterfly import Butterfly, Pane
from workbench.study.graph import Item

_HEADINGS = (
    Heading("p", ".4f", "The chance of so heavy a cluster anywhere, if the conditions are alike"),
    Heading("Sum of t", ".0f", "Positive where the first condition is the larger"),
    Heading("From (ms)", ".0f"),
    Heading("To (ms)", ".0f"),
    Heading("Channels", "d"),
    Heading("Extent", tip="Its frequencies, and the channel of its largest t"),
)


class ShadedWaveforms(Butterfly):
    def __init__(self) -> None:
        super().__init__("Conditions")
        self.shaded = np.zeros(2, bool)

    def draw(self, painter: QPainter, vector: bool) -> None:
        half = np.ptp(self.times) / max(len(self.times) - 1, 1) / 2
        turns = np.flatnonzero(np.diff(np.r_[0, self.shaded, 0])).reshape(-1, 2)
        for left, right in self.x_of(self.times[turns - np.arange(2)] + [-half, half]).tolist():
            for box in map(self.box, range(len(self.panes))):
                span = QRectF(QPointF(left, box.top()), QPointF(right, box.bottom()))
                painter.fillRect(span.intersected(box), theme.colour("accent", 0.18))
        super().draw(painter, vector)


class ClustersPage(Page):
    shows = (ClusterTest,)

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self._test: ClusterTest
        self._clusters: list[Cluster] = []
        self._significant, self._limit = np.zeros((1, 1, 1), bool), 1.0
        self._key, self.place, self._cluster = "", 0, 0
        self.waveforms, self.image = ShadedWaveforms(), TimeFrequencyImage("Clusters")
        self.map, self.table = ChannelMap("Map of t"), Table("Clusters", _HEADINGS)
        self.channels = Choice(
            "The channel in view. A click on the map chooses too", self._pick, 19
        )
        self.verdict = label(role="muted")
        self._stack = QStackedWidget()
        for view in (self.waveforms, self.image):
            self._stack.addWidget(view)
        views = splitter({self._stack: 3, self.map: 2})
        parts = splitter({views: 5, self.table: 2}, vertical=True)
        self.setLayout(column(toolbar(self.channels, self.verdict), parts, gap=0))
        self.waveforms.time_picked.connect(desk.cursor.set_latency)
        self.image.picked.connect(self._move)
        self.map.picked.connect(self._pick)
        self.table.row_picked.connect(self._go_to)

    def show_item(self, item: Item) -> None:
        if item.key != self._key:
            self._take(self.desk.result(item))
            self._key = item.key
        self._choose(self.place)

    def _take(self, test: ClusterTest) -> None:
        self._test, self._clusters, self._significant = test, test.leading(), test.significant
        self._limit, self.place = float(np.abs(test.t).max()) or 1.0, 0
        self.channels.offer((name, place) for place, name in enumerate(test.names))
        rows = [
            (
                each.p,
                each.mass,
                *(time * 1e3 for time in each.times),
                len(each.places),
                ("{:g}–{:g} Hz, ".format(*each.frequencies) if each.frequencies else "")
                + f"peak at {test.names[each.peak[0]]}",
            )
            for each in self._clusters
        ]
        weak = {
            k: "Not significant" for k, each in enumerate(self._clusters) if each.p > test.alpha
        }
        self.table.fill(rows, weak)
        self.verdict.setText(
            f"{len(rows) - len(weak)} of {len(test.masses)} clusters have p ≤ {test.alpha:g}; "
            f"{test.trials[0]} and {test.trials[1]} trials"
        )
        self._stack.setCurrentWidget(self.waveforms if test.frequencies is None else self.image)
        if rows:
            self.table.choose(0)
            self._go_to(0)

    def _go_to(self, row: int) -> None:
        test, (place, frequency, sample) = self._test, self._clusters[row].peak
        self._cluster = row
        self.desk.cursor.set_latency(test.times[sample])
        if test.frequencies is not None:
            self.desk.cursor.set_frequency(test.frequencies[frequency])
        self._pick(place)

    def _pick(self, place: int) -> None:
        self._choose(place)
        self.follow_cursor()

    def _move(self, time: float, frequency: float) -> None:
        self.desk.cursor.set_latency(time)
        self.desk.cursor.set_frequency(frequency)

    def _choose(self, place: int) -> None:
        test, self.place, name = self._test, place, self._test.names[place]
        self.channels.choose(place)
        self.map.choose(place)
        means, inside = test.means[:, place], self._significant[place]
        if test.frequencies is None:
            kind = KINDS[test.sensors.kinds[test.rows[place]]]
            colours = self.desk.colours_of(test.conditions)
            guides = -test.threshold, test.threshold
            shown = means[:, 0] * kind.per_si
            names = list(map(condition_title, test.conditions))
            panes = [
                Pane(name, kind.unit, shown, names, colours, legend=True),
                Pane("Student's t", "", test.t[place], ["t"], [theme.colour("text")], guides),
            ]
            self.waveforms.shaded = inside[0]
            self.waveforms.show_panes(test.times, panes)
        else:
            title, change = "{}: {} − {}".format(name, *test.conditions), means[0] - means[1]
            self.image.show_plane(
                test.times, test.frequencies, change, title, "dB", True, test.edges, inside
            )

    def follow_cursor(self) -> None:
        test, cursor = self._test, self.desk.cursor
        sample, row = int(np.abs(test.times - cursor.latency).argmin()), 0
        caption = f"At {test.times[sample] * 1e3:z.0f} ms"
        if test.frequencies is not None:
            row = int(np.abs(test.frequencies - cursor.frequency).argmin())
            caption += f", {test.frequencies[row]:g} Hz"
        self.waveforms.set_time(cursor.latency)
        self.image.set_cursor(cursor.latency, cursor.frequency)
        t, inside = test.t[:, row, sample], self._significant[:, row, sample]
        # A site's two gradiometers often differ in sign. It shows the one in view, or else that of
        # the cluster in hand.
        ranks = (test.labels[:, row, sample] == self._cluster + 1).astype(int)
        ranks[self.place] = 2
        self.map.show_values(
            test.sensors, test.rows, test.names, t, caption, "t", self._limit, inside, ranks
        )
