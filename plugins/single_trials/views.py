"""The pages of single trials and of their comparison with behaviour."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QColor, QPainter

from workbench import api
from workbench.api import Array, gui

from .behaviour import compare_behaviour
from .joining import join_behaviour
from .measures import Peaks, peaks, powers, search_span, squared, trial_peaks
from .records import BehaviourComparison, SingleTrials
from .report import axis_title, curve_text, outcome_table

_SIDES = ("Hits", "Misses")


class SortedImage(gui.TrialImage):
    """A dot marks each trial's peak, and the strip on the left its outcome."""

    def __init__(self) -> None:
        super().__init__()
        self.shown: Array = np.zeros(0, int)
        self.latencies: Array = np.zeros(0)
        self.hits: Array = np.zeros(0)
        self.setToolTip(
            gui.tooltip(
                "Click a row to see that trial. Dots mark the peaks, and the strip on the left has "
                "the colours of hits and misses."
            )
        )

    def draw(self, painter: QPainter, vector: bool) -> None:
        super().draw(painter, vector)
        for row in np.flatnonzero(np.isfinite(self.hits)).tolist():
            painter.fillRect(self.row_box(row), gui.theme.series(int(1 - self.hits[row])))
        box = self.box
        places = np.interp(self.latencies / 1e3, self.times[[0, -1]], [box.left(), box.right()])
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(QColor("black"))
        for row, x in enumerate(places.tolist()):
            y = box.top() + (row + 0.5) * box.height() / len(places)
            painter.drawEllipse(QPointF(x, y), 1.3, 1.3)

    def numbers(self) -> tuple[Sequence[str], Iterable[Sequence[object]]]:
        titles = [f"trial {number}: {self.title}" for number in self.shown]
        return ["time (ms)", *titles], super().numbers()[1]


def _add_band(plot: gui.Plot, name: str, x: Array, band: Array, colour: QColor) -> None:
    """A mean, band[0], with its standard error around it."""
    mean, error = band
    if np.isfinite(error).all():
        pale = QColor(colour)
        pale.setAlphaF(0.25)
        edges = [pg.PlotCurveItem(x, mean + sign * error) for sign in (-1, 1)]
        plot.addItem(pg.FillBetweenItem(*edges, brush=pale))
    if np.isfinite(mean).all():
        plot.add_curve(name, x, mean, colour)


def _add_span(plot: gui.Plot, span: Sequence[float], movable: bool) -> pg.LinearRegionItem:
    region = pg.LinearRegionItem(
        span,
        brush=gui.theme.colour("muted", 0.15),
        hoverBrush=gui.theme.colour("muted", 0.25),
        pen=pg.mkPen(gui.theme.colour("muted" if movable else "faint")),
        movable=movable,
    )
    region.setZValue(-10)
    plot.addItem(region, ignoreBounds=True)
    return region


def _plot(name: str, tip: str) -> gui.Plot:
    plot = gui.Plot(name)
    plot.setToolTip(gui.tooltip(tip))
    return plot


@gui.page
class TrialsPage(gui.Page):
    shows = (SingleTrials,)

    def __init__(self, desk: gui.Desk) -> None:
        super().__init__(desk)
        self._item: api.Item
        self._trials: SingleTrials
        self._peaks: Peaks
        self._order: Array = np.zeros(0, int)
        self._shown, self._trial = ("", ""), 0
        self.span: tuple[float, float] | None = None
        self.signals = gui.Choice("The signal", lambda _: self.draw(), 14)
        self.sorting = gui.Choice("The order of the trials", lambda _: self.draw(), 12)
        self.image = SortedImage()
        self.image.trial_picked.connect(self._pick)
        self.image.time_picked.connect(desk.cursor.set_latency)
        self.mean = _plot("Mean and trial", "Drag the grey span to say where the response is.")
        self.mean.addLegend().setOffset((4, 2))
        self.power = _plot("Power", "What the trials share, and what differs, in 20 ms windows.")
        self.snr = _plot("SNR", "Signal power over noise power: that of a single trial.")
        self.measure = gui.button("List peaks", lambda: self._run(trial_peaks))
        self.measure.setToolTip(gui.tooltip("Make a table of the latencies and amplitudes"))
        self.behaviour = gui.button("", self._go_on)
        self.behaviour.setToolTip(gui.tooltip("Hit against miss, and response against level"))
        bar = gui.toolbar(self.signals, self.sorting, None, self.measure, self.behaviour)
        plots = gui.splitter({self.mean: 4, self.power: 3, self.snr: 3}, vertical=True)
        self.setLayout(gui.column(bar, gui.splitter({self.image: 1, plots: 1}), gap=0))

    def show_item(self, item: api.Item) -> None:
        self._item = item
        if item.key != self._shown[0]:
            self._trials = trials = self.desk.result(item)
            self.span, self._trial = None, 0
            self.signals.offer((name, k) for k, name in enumerate(trials.names))
            orders: list[tuple[str, object]] = [
                ("As presented", "trial"),
                ("By latency", "latency"),
            ]
            orders += [("By amplitude", "amplitude")]
            orders += [(f"By {title}", (title,)) for title in trials.columns]
            self.sorting.offer(orders, self.sorting.value or "latency")
            self.behaviour.setText("Compare" if self._has_behaviour else "Join behaviour…")
        if (item.key, gui.theme.name) != self._shown:
            self._shown = item.key, gui.theme.name
            self.draw()

    @property
    def _has_behaviour(self) -> bool:
        return self._trials.hits is not None or bool(self._trials.level)

    @property
    def _samples(self) -> slice:
        trials = self._trials
        return (
            trials.samples_in(self.span) if self.span else search_span(trials, self.signals.value)
        )

    def draw(self) -> None:
        trials, signal, by = self._trials, self.signals.value, self.sorting.value
        values, image, times = trials.values[:, signal], self.image, trials.times * 1e3
        self._peaks = found = peaks(trials, signal, self._samples)
        own = {"trial": trials.numbers, "latency": found.latency, "amplitude": found.amplitude}
        keys = own[by] if by in own else trials.columns[by[0]]
        self._order = order = np.argsort(keys, kind="stable")
        image.shown, image.latencies = trials.numbers[order], found.latency[order]
        image.hits = np.zeros(0) if trials.hits is None else trials.hits[order]
        title, how = axis_title(trials.names[signal], trials.unit), self.sorting.currentText()
        image.show_trials(f"{title}, {how[0].lower()}{how[1:]}", trials.times, values[order])
        power = powers(values, trials.sfreq)
        self.power.begin("Time (ms)", axis_title("Power", squared(trials.unit)))
        self.power.add_curve("Signal", times, power.signal, gui.theme.series(2))
        self.power.add_curve("Noise", times, power.noise, gui.theme.colour("muted"))
        self.snr.begin("Time (ms)", "SNR")
        self.snr.add_curve("SNR", times, power.snr, gui.theme.colour("accent"), in_legend=False)
        self._draw_mean()

    def _draw_mean(self) -> None:
        trials, trial, found, plot = self._trials, self._trial, self._peaks, self.mean
        values, times = trials.values[:, self.signals.value], trials.times * 1e3
        title = (
            f"Trial {trials.numbers[trial]}: {found.amplitude[trial]:.4g} {trials.unit} "
            f"at {found.latency[trial]:z.1f} ms"
        )
        plot.begin("Time (ms)", axis_title("Amplitude", trials.unit), title)
        plot.add_curve("Trial", times, values[trial], gui.theme.colour("muted", 0.45))
        sides = {"Mean": np.ones(len(trials), bool)}
        if trials.hits is not None:
            sides = dict(zip(_SIDES, (trials.hits == 1, trials.hits == 0), strict=True))
        for number, (name, rows) in enumerate(sides.items()):
            if rows.any():
                plot.add_curve(name, times, values[rows].mean(axis=0), gui.theme.series(number))
        self.region = _add_span(plot, times[self._samples][[0, -1]].tolist(), movable=True)
        self.region.setBounds(times[[0, -1]].tolist())
        # Drawing anew removes the region, which must first have finished with the mouse.
        self.region.sigRegionChangeFinished.connect(
            self._take_span, Qt.ConnectionType.QueuedConnection
        )
        self.image.trial = int(np.flatnonzero(self._order == trial)[0])
        self.follow_cursor()

    def _take_span(self) -> None:
        times = self._trials.times * 1e3
        first, last = (times[np.abs(times - end).argmin()] for end in self.region.getRegion())
        self.span = round(float(first), 4), round(float(last), 4)
        self.draw()

    def _pick(self, row: int) -> None:
        self._trial = int(self._order[row])
        self._draw_mean()

    def follow_cursor(self) -> None:
        self.image.time = self.desk.cursor.latency
        self.image.update()

    def _go_on(self) -> None:
        if self._has_behaviour:
            self._run(compare_behaviour)
        else:
            self.desk.select(self._item)
            self.desk.step_wanted.emit(join_behaviour, None)

    def _run(self, step: api.Step[api.Table] | api.Step[BehaviourComparison]) -> None:
        item, span = self._item, self.span
        self.desk.edit(step.title, lambda edit: edit.run(step, item, span=span), self.desk.reveal)


@gui.page
class ComparisonPage(gui.Page):
    shows = (BehaviourComparison,)

    def __init__(self, desk: gui.Desk) -> None:
        super().__init__(desk)
        self._result: BehaviourComparison
        self._shown, self._signal = ("", ""), 0
        self.outcomes = _plot("Hits and misses", "Means and standard errors, all levels together.")
        self.responses = _plot("Response by level", "Means over the grey span; standard errors.")
        self.rates = _plot("Psychometric curve", "Hit rates with 95% limits, and the fitted curve.")
        equal = "between hits and misses at equal levels"
        self.table = gui.Table(
            "Hit against miss",
            [
                gui.Heading("Signal"),
                *(gui.Heading(f"{end} (ms)", ".0f") for end in ("From", "To")),
                *(gui.Heading(side, ".4g", "The mean, in the plot's unit") for side in _SIDES),
                gui.Heading("Difference", ".3g", f"The difference {equal}"),
                gui.Heading("p", ".2g", f"From shuffling {equal}; not corrected"),
                gui.Heading("ROC area", ".2f", f"How well one trial tells {equal}"),
                gui.Heading("r", ".2f", "The correlation of response and hit rate over levels"),
            ],
        )
        self.table.row_picked.connect(self._pick)
        levels = gui.splitter({self.responses: 1, self.rates: 1})
        self._levels = levels
        parts = gui.splitter({self.outcomes: 4, levels: 4, self.table: 2}, vertical=True)
        self.setLayout(gui.column(parts))

    def show_item(self, item: api.Item) -> None:
        if item.key != self._shown[0]:
            self._result, self._signal = self.desk.result(item), 0
            self.table.fill(outcome_table(self._result).rows)
            self.table.choose(0)
        if (item.key, gui.theme.name) != self._shown:
            self._shown = item.key, gui.theme.name
            self.draw()

    def _pick(self, row: int) -> None:
        self._signal = row
        self.draw()

    def draw(self) -> None:
        result, signal = self._result, self._signal
        self.outcomes.begin("Time (ms)", axis_title("Mean", result.unit), result.names[signal])
        for side, name in enumerate(_SIDES):
            title, band = f"{name} ({result.counts[side]})", result.waveforms[:, side, signal]
            _add_band(self.outcomes, title, result.times * 1e3, band, gui.theme.series(side))
        _add_span(self.outcomes, (result.spans[signal] * 1e3).tolist(), movable=False)
        self.outcomes.setVisible(bool(result.counts.any()))
        self.rates.setVisible(bool(result.counts.any()))
        self._levels.setVisible(len(result.levels) > 0)
        if len(result.levels):
            self._draw_levels()

    def _draw_levels(self) -> None:
        result, accent, log = self._result, gui.theme.colour("accent"), self._result.logarithmic
        (mean, error), r = result.level_responses[:, self._signal], result.correlation[self._signal]
        title = f"Correlation with hits: {r:.2f}" if np.isfinite(r) else "Response"
        self.responses.begin(result.level, axis_title("Response", result.unit), title, log_x=log)
        self.responses.add_curve("Response", result.levels, mean, accent, in_legend=False)
        self._add_points(self.responses, "Response", np.array([mean, mean - error, mean + error]))
        self.rates.begin(result.level, "Hits (%)", curve_text(result.curve), log_x=log)
        levels, fitted = result.curve_points()
        self.rates.add_curve("Fitted", levels, fitted * 100, accent, in_legend=False)
        self._add_points(self.rates, "Hits", result.rates * 100)
        self.rates.setYRange(0, 100)

    def _add_points(self, plot: gui.Plot, name: str, values: Array) -> None:
        """`values` (3, levels) are the points, and their lower and upper limits."""
        levels, ink = self._result.levels, gui.theme.colour("text")
        plot.plot(np.repeat(levels, 2), values[1:].T.ravel(), pen=pg.mkPen(ink), connect="pairs")
        plot.add_dots(name, levels, values[0], ink)
        plot.series |= {"Lower limit": (levels, values[1]), "Upper limit": (levels, values[2])}
