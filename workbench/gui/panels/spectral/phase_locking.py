"""Phase locking: one pair over time and frequency, and its phases and all links at the cursor."""

import numpy as np

from workbench.core.data import Array
from workbench.core.data.coupling import MEASURES, TESTS, PhaseLocking
from workbench.gui.desk.desk import Desk
from workbench.gui.panels.page import Page
from workbench.gui.toolkit.widgets import Choice, action, column, holder, label, splitter, toolbar
from workbench.gui.views.cortex.colour_scale import spelt
from workbench.gui.views.maps.links import Links
from workbench.gui.views.time_frequency.image import TimeFrequencyImage
from workbench.gui.views.time_frequency.polar import PolarHistogram
from workbench.gui.views.time_frequency.scale import PlaneScale, clear_of_edges
from workbench.study.graph import Item

_SHORT = {"plv": "PLV", "imaginary": "Im coherence", "wpli": "wPLI", "ppc": "PLV²"}
_CORRECTIONS = {"family-wise": "family-wise", "fdr": "FDR", "none": "uncorrected"}


class LockingPage(Page):
    shows = (PhaseLocking,)

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self.result: PhaseLocking
        self._key: object = None
        self._scale = PlaneScale(0, 1)
        self._significant: Array = np.zeros(0, bool)
        self.pair = Choice("The pair in view", lambda _: self._show_pair(), 18)
        self.measure = Choice("The measure in view", lambda _: self._offer_tests(), 16)
        self.test = Choice("The test whose findings are outlined", lambda _: self._show_all(), 13)
        self.to_peak = action(
            self, "Go to the strongest significant locking", self._go_to_peak, (), "target"
        )
        self.image, self.polar, self.links = (
            TimeFrequencyImage("Phase locking"),
            PolarHistogram(),
            Links(),
        )
        self.verdict = label(wrap=True)
        self.verdict.setMinimumWidth(1)
        self.verdict.setFixedHeight(2 * self.fontMetrics().lineSpacing() + 2)
        self.image.picked.connect(self._move_cursor)
        self.links.chosen.connect(self._choose_pair)
        below = splitter({self.polar: 1, self.links: 1})
        self.setLayout(
            column(
                toolbar(self.pair, self.measure, self.test, self.to_peak),
                splitter({self.image: 4, below: 5}, vertical=True),
                holder(column(self.verdict, margin=4)),
                gap=0,
            )
        )

    def show_item(self, item: Item) -> None:
        if item.key == self._key:
            return
        self.result = result = self.desk.result(item)
        self._key = item.key
        rows = range(len(result.pairs))
        self.pair.offer((result.pair_name(row), row) for row in rows)
        self.links.set_signals(result.names, result.places, result.pairs)
        self.measure.offer(((MEASURES[name], name) for name in result.values), result.measure)
        self._offer_tests()
        self._go_to_peak()

    def _offer_tests(self) -> None:
        tests = [(TESTS[name], name) for name in self.result.tests_of(self.measure.value)]
        self.test.offer([*tests, ("No outlines", "")])
        self._show_all()

    def _show_all(self) -> None:
        """All pairs share one scale."""
        result, test = self.result, self.test.value
        values = result.values[self.measure.value]
        signed = result.is_contrast or self.measure.value == "imaginary"
        clear = values[:, clear_of_edges(result.times, result.edges)]
        reach = max(np.ceil(float(np.abs(clear).max()) * 10 - 1e-4), 1) / 10
        self._scale = PlaneScale(-reach if signed else 0.0, reach, signed)
        self._significant = result.significant(test) if test else np.zeros(values.shape, bool)
        self._show_pair()

    @property
    def _unit(self) -> str:
        return "Δ" * self.result.is_contrast + _SHORT[self.measure.value]

    def _show_pair(self) -> None:
        result, pair = self.result, self.pair.value
        self.image.show_plane(
            result.times,
            result.frequencies,
            result.values[self.measure.value][pair],
            result.pair_name(pair),
            self._unit,
            self._scale.signed,
            result.edges,
            self._significant[pair] if self.test.value else None,
            (self._scale.low, self._scale.high),
        )
        self.follow_cursor()

    def _choose_pair(self, pair: int) -> None:
        self.pair.choose(pair)
        self._show_pair()

    def _move_cursor(self, time: float, frequency: float) -> None:
        self.desk.cursor.set_frequency(frequency)
        self.desk.cursor.set_latency(time)

    def _go_to_peak(self) -> None:
        pair, row, place = self.result.peak()
        self._choose_pair(pair)
        self._move_cursor(float(self.result.times[place]), float(self.result.frequencies[row]))

    def follow_cursor(self) -> None:
        result, pair = self.result, self.pair.value
        self.image.set_cursor(self.desk.cursor.latency, self.desk.cursor.frequency)
        row, place = self.image.cell
        frequency = result.frequencies[row]
        self.links.show_links(
            result.values[self.measure.value][:, row, place],
            self._significant[:, row, place],
            pair,
            self._scale,
            f"{spelt(round(result.times[place] * 1e3))} ms, {frequency:.4g} Hz",
            self._unit,
        )
        first, second = (result.names[each] for each in result.pairs[pair])
        captions = [
            f"{name}, {count} trials: {spelt(round(np.degrees(lag)))}° "
            f"({spelt(round(lag / (2 * np.pi * frequency) * 1e3, 1))} ms)"
            for name, count, lag in zip(
                result.conditions,
                result.trials,
                result.lags[:, pair, row, place].tolist(),
                strict=True,
            )
        ]
        phases = result.differences(pair, row, place)
        self.polar.places = self.desk.colours.of(result.conditions)
        self.polar.show_phases(
            f"Lead of {first} over {second}", result.conditions, phases, captions
        )
        self.verdict.setText(self._verdict(pair, row, place))

    def _verdict(self, pair: int, row: int, place: int) -> str:
        result = self.result
        p = {name: each[pair, row, place] for name, each in result.p.items()}
        if np.isnan(p[result.test]):
            return "In the edge zone the wavelet reaches beyond the trial, and nothing is tested."
        found = {name for name, each in p.items() if each <= np.float32(result.alpha)}
        if result.test in found:
            text = "The conditions differ" if result.is_contrast else "Locked beyond the stimulus"
            text += ", but field spread can explain it" * bool(result.spread[pair])
        elif found and result.measure == "plv":
            text = "Locked, but not significantly more than shuffled trials are"
        else:
            text = "Not significant"
        of = {result.test: _SHORT[result.measure], "rayleigh": "PLV"}
        chances = "; ".join(
            f"{TESTS[name]} of {of[name]}: p {'< 0.001' if each < 0.001 else f'= {each:.3g}'}"
            for name, each in p.items()
        )
        return f"{text}. {chances} ({_CORRECTIONS[result.correction]})."
