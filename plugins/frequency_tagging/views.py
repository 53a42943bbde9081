"""The pages: the tags through a recording, and their balance around switches."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt

from workbench import api
from workbench.api import gui

from .channels import tag_amplitudes, tag_balance
from .cortex import tag_image, tag_map
from .model import hertz
from .results import TagAmplitudes, TagBalance, unit_of


def _tip(plot: gui.Plot, text: str) -> gui.Plot:
    plot.setToolTip(gui.tooltip(text))
    plot.hideButtons()
    return plot


class _TagPage(gui.Page):
    """Two plots over time with a cursor, and a map of one type of channel."""

    def __init__(self, desk: gui.Desk, upper: gui.Plot, lower: gui.Plot) -> None:
        super().__init__(desk)
        self.item: api.Item
        self.result: Any
        self._shown = "", ""
        self.map = gui.ChannelMap("Tag map")
        self.kinds = gui.Choice("The type of channel on the map", lambda _: self.turn(), 15)
        self._lines = {plot: pg.InfiniteLine() for plot in (upper, lower)}
        self.plots = gui.splitter({upper: 1, lower: 1}, vertical=True)
        lower.setXLink(upper)
        for plot in self._lines:
            plot.getViewBox().setMouseEnabled(y=False)
            plot.getAxis("left").setWidth(52)
            plot.scene().sigMouseClicked.connect(self._clicked)

    def show_item(self, item: api.Item) -> None:
        self.item, shown = item, (item.key, gui.theme.name)
        if item.key != self._shown[0]:
            self.result = self.desk.result(item)
            sensors = self.result.sensors
            present = {sensors.kinds[row] for row in self.result.rows}
            self.kinds.offer((sensors.title(k), k) for k in sensors.counts() if k in present)
            self.take()
            self.turn()
        elif shown != self._shown:
            self.draw()
        self._shown = shown

    @property
    def places(self) -> api.Array:
        """Those of the chosen type, among the result's rows."""
        kinds = np.array(self.result.sensors.kinds)[self.result.rows]
        return np.flatnonzero(kinds == self.kinds.value)

    def take(self) -> None:
        """Offer the choices of a new result."""
        raise NotImplementedError

    def turn(self) -> None:
        """Another choice was made."""
        self.draw()

    def draw(self) -> None:
        raise NotImplementedError

    def go_to(self, x: float) -> None:
        raise NotImplementedError

    def _clicked(self, event: Any) -> None:
        plot = next(each for each in self._lines if each.scene() is self.sender())
        if event.button() == Qt.MouseButton.LeftButton:
            self.go_to(plot.getViewBox().mapSceneToView(event.scenePos()).x())

    def add_cursors(self) -> None:
        for plot, line in self._lines.items():
            line.setPen(gui.theme.colour("cursor"))
            plot.addItem(line, ignoreBounds=True)
        self.follow_cursor()

    def move_cursors(self, x: float) -> None:
        for line in self._lines.values():
            line.setValue(x)

    def to_cortex(self, made_by: api.Step[Any], step: api.Step[Any], **chosen: object) -> None:
        """Run `step` with the settings of the result in view, on all channels of its kinds."""
        kinds = sorted({self.result.sensors.kinds[row] for row in self.result.rows})
        channels = kinds if "eeg" in kinds else []
        item, forward = self.item, gui.forward_maker(self.desk, channels)

        def change(edit: Any) -> api.Item:
            given = edit.graph.arguments(item, made_by)
            shared = {
                key: given[key] for key in given.keys() & step.parameters.keys() - {"channels"}
            }
            return edit.run(step, forward=forward(edit), channels=channels, **(shared | chosen))

        self.desk.edit(step.title, change, self.desk.reveal)


@gui.page
class AmplitudesPage(_TagPage):
    shows = (TagAmplitudes,)
    result: TagAmplitudes

    def __init__(self, desk: gui.Desk) -> None:
        self.amplitude, self.phase = gui.Plot("Tag amplitudes"), gui.Plot("Tag phases")
        super().__init__(desk, self.amplitude, self.phase)
        _tip(self.amplitude, "Dashed: the noise beside each tag. Click a time; the wheel zooms.")
        _tip(self.phase, "A steady slope means that the tag's true frequency is another.")
        self.tags = gui.Choice("The tag on the map", lambda _: self.turn(), 6)
        self.channels = gui.Choice(
            "The channel in hand. A click on the map chooses too", lambda _: self.draw(), 9
        )
        self.measures = gui.Choice("What the map shows", lambda _: self._draw_map(), 11)
        self.measures.offer([("Amplitude", "amplitude"), ("SNR", "snr"), ("At the cursor", "now")])
        self.locate = gui.button("On the cortex", self._locate)
        self.locate.setToolTip(gui.tooltip("Map this tag. A forward model is made if need be"))
        self.map.picked.connect(self._pick)
        bar = gui.toolbar(self.tags, self.kinds, self.channels, self.measures, None, self.locate)
        self.setLayout(gui.column(bar, gui.splitter({self.plots: 3, self.map: 2}), gap=0))

    def take(self) -> None:
        self.tags.offer((hertz(each), tag) for tag, each in enumerate(self.result.frequencies))

    def turn(self) -> None:
        places, names = self.places, self.result.names
        best = places[self.result.amplitude[self.tags.value, places].argmax()]
        self.channels.offer(((names[place], place) for place in places.tolist()), best)
        self.draw()

    def _pick(self, among_shown: int) -> None:
        self.channels.choose(self.places[among_shown])
        self.draw()

    def draw(self) -> None:
        result, place = self.result, self.channels.value
        unit, factor = unit_of(result.sensors, result.rows[place])
        self.amplitude.begin("Time (s)", f"Amplitude ({unit})", result.names[place])
        self.phase.begin("Time (s)", "Phase (°)")
        for tag, name in enumerate(map(hertz, result.frequencies)):
            values, colour = result.values[tag, place], gui.theme.series(tag)
            self.amplitude.add_curve(name, result.times, np.abs(values) * factor, colour)
            dashed = pg.mkPen(colour, style=Qt.PenStyle.DashLine)
            self.amplitude.addLine(y=result.noise[tag, place] * factor, pen=dashed)
            phases = np.angle(values, deg=True)
            self.phase.add_dots(name, result.times, phases, colour)
            self.phase.listDataItems()[-1].setSymbolSize(3)
        # The legend stands in the room above the curves.
        top = float(np.nanmax(np.abs(result.values[:, place]))) * factor or 1
        self.amplitude.setYRange(0, top * (1.1 + 0.12 * len(result.frequencies)), padding=0)
        self.phase.setYRange(-180, 180)
        self.phase.getAxis("left").setTicks([[(k, str(k)) for k in range(-180, 181, 90)]])
        self._draw_map()
        self.add_cursors()

    def _draw_map(self) -> None:
        result, places, tag = self.result, self.places, self.tags.value
        rows, name = result.rows[places], hertz(result.frequencies[tag])
        unit, factor = unit_of(result.sensors, rows[0])
        marked = None
        if self.measures.value == "snr":
            values, caption, unit = result.snr[tag, places], f"{name}; dots: p < 0.05", "SNR"
            marked = values > result.chance
        elif self.measures.value == "now":
            gaps = np.where(result.used, np.abs(result.times - self.desk.cursor.moment), np.inf)
            values = np.abs(result.values[tag, places, gaps.argmin()]) * factor
            caption = f"{name} at {result.times[gaps.argmin()]:.2f} s"
        else:
            values, caption = result.amplitude[tag, places] * factor, f"{name}, all windows"
        names = result.sensors.names_of(rows)
        self.map.show_values(result.sensors, rows, names, values, caption, unit, marked=marked)
        self.map.choose(int(np.searchsorted(places, self.channels.value)))

    def go_to(self, x: float) -> None:
        self.desk.cursor.set_moment(float(np.clip(x, *self.result.times[[0, -1]])))

    def follow_cursor(self) -> None:
        self.move_cursors(self.desk.cursor.moment)
        if self.measures.value == "now":
            self._draw_map()

    def _locate(self) -> None:
        measure = "snr" if self.measures.value == "snr" else "amplitude"
        step = tag_image if self.measures.value == "now" else tag_map
        tag = float(self.result.frequencies[self.tags.value])
        self.to_cortex(tag_amplitudes, step, tag=tag, measure=measure)


@gui.page
class BalancePage(_TagPage):
    shows = (TagBalance,)
    result: TagBalance

    def __init__(self, desk: gui.Desk) -> None:
        self.balance, self.amplitude = gui.Plot("Tag balance"), gui.Plot("Tag amplitudes")
        super().__init__(desk, self.balance, self.amplitude)
        _tip(self.balance, "The mean and its standard error. The two grey spans are compared.")
        _tip(self.amplitude, "Each tag's RMS over its pooled channels, which have dots on the map.")
        self.percepts = gui.Choice("The switches in hand", lambda _: self.draw(), 12)
        self.locate = gui.button("On the cortex", self._locate)
        self.locate.setToolTip(
            gui.tooltip("Image the tags' difference. A forward model is made if need be")
        )
        self.table = gui.Table(
            "Change of balance",
            [
                gui.Heading("To"),
                gui.Heading("Switches", "d", "Those with a window both before and after"),
                gui.Heading("Before", "+.3f", "The mean balance in the first grey span"),
                gui.Heading("After", "+.3f", "The mean balance in the second grey span"),
                gui.Heading("Change", "+.3f"),
                gui.Heading("Standard error", ".3f"),
                gui.Heading("p", ".2g", "Of a two-sided paired t test"),
            ],
        )
        self.table.row_picked.connect(self._pick)
        bar = gui.toolbar(self.percepts, self.kinds, None, self.locate)
        above = gui.splitter({self.plots: 3, self.map: 2})
        self.setLayout(gui.column(bar, gui.splitter({above: 5, self.table: 1}, True), gap=0))

    def take(self) -> None:
        self.percepts.offer((f"To {name}", k) for k, name in enumerate(self.result.names))

    def _pick(self, percept: int) -> None:
        self.percepts.choose(percept)
        self.draw()

    def _course(self, plot: gui.Plot, name: str, course: api.Array, series: int) -> None:
        times, (mean, error) = self.result.times * 1e3, course
        known = np.isfinite(error)
        edges = (pg.PlotCurveItem(times[known], y[known]) for y in (mean - error, mean + error))
        plot.addItem(pg.FillBetweenItem(*edges, brush=gui.theme.series(series, 0.25)))
        plot.add_curve(name, times, mean, gui.theme.series(series))

    def draw(self) -> None:
        result, chosen, names = self.result, self.percepts.value, self.result.names
        tags, x = list(map(hertz, result.frequencies)), "Time from the report (ms)"
        unit, factor = unit_of(result.sensors, result.pooled[0, 0])
        self.balance.begin(x, "Balance", "1 is {} alone, −1 is {} alone".format(*tags))
        self.amplitude.begin(x, f"Amplitude ({unit})", f"To {names[chosen]}")
        for percept, name in enumerate(names):
            self._course(self.balance, f"To {name}", np.array(result.course(percept)), 2 + percept)
        for tag, name in enumerate(tags):
            self._course(self.amplitude, name, np.array(result.course(chosen, tag)) * factor, tag)
        for mask in (result.before, result.after):
            span = tuple(result.times[mask][[0, -1]] * 1e3)
            shade = gui.theme.colour("muted", 0.12)
            region = pg.LinearRegionItem(span, movable=False, brush=shade, pen=shade)
            self.balance.addItem(region, ignoreBounds=True)
        for plot in (self.balance, self.amplitude):
            drawn = np.concatenate([y for _, y in plot.series.values()])
            if len(drawn := drawn[np.isfinite(drawn)]):  # Leave room above for the legend.
                low, high = drawn.min(), drawn.max()
                plot.setYRange(low - 0.1 * (high - low), high + 0.5 * (high - low))
        colours = {k: gui.theme.series(2 + k).name() for k in range(len(names))}
        self.table.fill(result.table().rows, swatches=colours)
        self.table.choose(chosen)
        self._draw_map()
        self.add_cursors()

    def _draw_map(self) -> None:
        result, chosen, rows = self.result, self.percepts.value, self.result.rows[self.places]
        sensors, (unit, factor) = result.sensors, unit_of(result.sensors, rows[0])
        values = result.changes[chosen, self.places] * factor
        self.map.show_values(
            sensors,
            rows,
            sensors.names_of(rows),
            values,
            "Change of {} less {}".format(*map(hertz, result.frequencies)),
            unit,
            float(np.abs(np.nan_to_num(values)).max()) or 1.0,
            np.isin(rows, result.pooled),
        )
        if np.isnan(values).all():
            self.map.say("No switch has a window both before and after.")

    def go_to(self, x: float) -> None:
        self.desk.cursor.set_latency(float(np.clip(x / 1e3, *self.result.times[[0, -1]])))

    def follow_cursor(self) -> None:
        self.move_cursors(self.desk.cursor.latency * 1e3)

    def _locate(self) -> None:
        percept = self.result.names[self.percepts.value]
        self.to_cortex(tag_balance, tag_image, percept=percept, measure="difference")
