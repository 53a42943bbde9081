"""The page: model order and waveforms over time, the posterior map, and the sources."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF

from workbench import api
from workbench.api import gui

from .projections import SIDES, Side, projected, shown_orders
from .tracks import DipoleTracks

_HEADINGS = (
    gui.Heading("Source", "d"),
    gui.Heading("From (ms)", ".0f", "When it is first present"),
    gui.Heading("Peak (ms)", ".0f", "When it is strongest. A click on a row goes there"),
    gui.Heading("To (ms)", ".0f", "When it is last present"),
    *(gui.Heading(f"{axis} (mm)", ".1f", "Its mean place in the head frame") for axis in "xyz"),
    gui.Heading("Q (nAm)", ".1f", "Its moment at the peak"),
)
_NEEDLE_MM = 22


class DensityView(gui.Plot):
    """The posterior map from one side, with a ring and a needle for each source."""

    def __init__(self, side: Side) -> None:
        name = f"Posterior map, {side.title.lower()}"
        super().__init__(name)
        self.side, self.sums, self._edges = side, np.zeros((1, 1)), np.array([0.0, 1, 0, 1])
        self.customContextMenuRequested.disconnect()  # A plot's own exporter knows curves alone.
        self.exporter = gui.Exporter(self, name, self.numbers, self.render)
        self.setAspectLocked()
        self.setMinimumSize(140, 170)
        self.setToolTip(
            "The expected number of dipoles along each line of sight. Rings mark the sources, and "
            "needles the way their currents flow."
        )

    def show_map(self, sums: api.Array, edges: api.Array, top: float) -> None:
        self.sums, self._edges = sums, edges
        left, right, bottom, up = edges
        self.begin(*self.side.labels, self.side.title)
        shades = pg.colormap.get("viridis").map(np.nan_to_num(sums.T) / top)
        shades[np.isnan(sums.T)] = 0
        image = pg.ImageItem(shades, axisOrder="col-major", levels=(0, 255))
        image.setRect(QRectF(left, bottom, right - left, up - bottom))
        self.addItem(image)
        for x, anchor, mark in zip((left, right), (0, 1), self.side.marks, strict=True):
            self._write(mark, x, up, gui.theme.colour("text"), (anchor, 0.2))
        self.setRange(xRange=(left, right), yRange=(bottom, up), padding=0.02)

    def mark(self, number: int, position: api.Array, direction: api.Array) -> None:
        start, way = (each[list(self.side.axes)] for each in (position * 1e3, direction))
        needle = start + np.outer([0.35, 1], _NEEDLE_MM * way)
        line = pg.mkPen("white", width=1.5)
        self.plot(*needle.T, pen=line, antialias=True)
        self.plot(
            *start[:, None], pen=None, symbol="o", symbolSize=14, symbolBrush=None, symbolPen=line
        )
        beside = (1.3 if position[0] > 0 else -0.3), (-0.1 if way[1] > 0 else 1.1)
        self._write(str(number + 1), start[0], start[1], "white", beside)

    def _write(
        self, text: str, x: float, y: float, colour: object, anchor: tuple[float, float]
    ) -> None:
        item = pg.TextItem(text, colour, anchor=anchor)
        item.setPos(x, y)
        self.addItem(item)

    def numbers(self) -> tuple[list[str], list[list[float]]]:
        up, across = at = np.nonzero(np.isfinite(self.sums))
        step = (self._edges[1] - self._edges[0]) / self.sums.shape[1]
        places = self._edges[[0, 2]] + (np.column_stack([across, up]) + 0.5) * step
        return [*self.side.labels, "expected dipoles"], np.c_[places, self.sums[at]].tolist()


@gui.page
class TracksPage(gui.Page):
    shows = (DipoleTracks,)

    def __init__(self, desk: gui.Desk) -> None:
        super().__init__(desk)
        self._tracks: DipoleTracks
        self._key = ""
        self._drawn: object = None
        self.courses, self.table = gui.Butterfly("Tracked sources"), gui.Table("Sources", _HEADINGS)
        self.maps, self.scale = [DensityView(side) for side in SIDES], gui.ColourBar()
        for view in self.maps:
            view.exporter.key = self.scale.as_key
        self.when = gui.Choice("What the maps show", lambda _: self.follow_cursor(), 16)
        self.when.offer([("Map at the cursor", False), ("Map of all times", True)])
        self.verdict = gui.label(role="muted")
        self.scale.setFixedWidth(170)
        below = gui.holder(gui.row(self.table, gui.column(self.scale, None), gap=0))
        maps = gui.holder(gui.row(*self.maps, gap=0))
        parts = gui.splitter({self.courses: 10, maps: 8, below: 4}, vertical=True)
        self.setLayout(gui.column(gui.toolbar(self.when, self.verdict), parts, gap=0))
        self.courses.time_picked.connect(desk.cursor.set_latency)
        self.table.row_picked.connect(self._go_to)
        self.table.clicked.connect(self._go_to_chosen)  # A click on the chosen row picks nothing.

    def show_item(self, item: api.Item) -> None:
        if item.key != self._key:
            self._tracks, self._key = self.desk.result(item), item.key
            if len(self._tracks) and not self._tracks.presence[:, self._sample()].any():
                self._go_to(0)
        tracks = self._tracks
        colours = [gui.theme.series(number) for number in range(len(tracks))]
        swatches = {number: colour.name() for number, colour in enumerate(colours)}
        chosen = self.table.chosen()
        self.table.fill(tracks.sources().rows, swatches=swatches)
        self.table.choose(chosen[0] if chosen else 0)
        orders, waveforms = shown_orders(tracks) * 100, tracks.waveforms
        counts = [f"{count} dipole{'s' * (count != 1)}" for count in range(len(orders))]
        # The orders take the series from its other end, so as not to pass for sources.
        shades = [
            gui.theme.colour("muted"),
            *(gui.theme.series(-1 - k) for k in range(1, len(orders))),
        ]
        panes = [gui.Pane("Probability", "%", orders, counts, shades, legend=True)]
        if len(tracks):
            names, few = list(waveforms.names), len(tracks) < 7
            panes.append(gui.Pane("Moment", "nAm", waveforms.values, names, colours, legend=few))
        self.courses.show_panes(tracks.times, panes)

    def _sample(self) -> int:
        return int(np.abs(self._tracks.times - self.desk.cursor.latency).argmin())

    def _go_to(self, row: int) -> None:
        self.desk.cursor.set_latency(self._tracks.times[self._tracks.peaks[row]])

    def _go_to_chosen(self) -> None:
        for row in self.table.chosen()[:1]:
            self._go_to(row)

    def follow_cursor(self) -> None:
        tracks, sample, whole = self._tracks, self._sample(), self.when.value
        self.courses.set_time(self.desk.cursor.latency)
        order = int(tracks.orders[:, sample].argmax())
        explained = f"; sources explain {tracks.goodness[sample]:.0%}"
        self.verdict.setText(
            f"At {tracks.times[sample] * 1e3:z.0f} ms: {order} dipole{'s' * (order != 1)}, with "
            f"probability {tracks.orders[order, sample]:.0%}"
            + explained
            * bool(tracks.presence[:, sample].any())
        )
        if (state := (self._key, None if whole else sample, gui.theme.name)) != self._drawn:
            self._drawn = state
            self._draw_maps(None if whole else sample)

    def _draw_maps(self, sample: int | None) -> None:
        tracks = self._tracks
        if sample is None:
            values, places, ways = tracks.density.mean(), tracks.positions, tracks.orientations
        else:
            values = tracks.density.read(sample, sample + 1)[:, 0]
            places, ways = tracks.paths[:, sample], tracks.moments[:, sample]
        pictures = [projected(tracks, values, side) for side in SIDES]
        # With no dipole anywhere, the map stays dark.
        top = max(0.01, *(float(np.nanmax(sums)) for sums, _ in pictures))
        self.scale.show_range("Expected dipoles" + ", mean" * (sample is None), 0, top, "")
        for view, (sums, edges) in zip(self.maps, pictures, strict=True):
            view.show_map(sums, edges, top)
            for number in np.flatnonzero(np.isfinite(places[:, 0])).tolist():
                view.mark(
                    number, places[number], ways[number] / (np.linalg.norm(ways[number]) or 1)
                )
