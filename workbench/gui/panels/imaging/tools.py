"""What can be done with the active estimate: thresholds, regions, peaks and resolution."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from PySide6.QtWidgets import QGridLayout, QLineEdit, QScrollArea

from workbench import api
from workbench.core.anatomy.frames import coordinates
from workbench.core.data import Array, SourceEstimate
from workbench.core.errors import InputError
from workbench.core.imaging.estimates.peaks import peak_rows
from workbench.core.imaging.minimum_norm.operator import LinearActivity
from workbench.core.imaging.minimum_norm.significance import corrected_threshold
from workbench.core.imaging.regions.labels import source_labels, source_name
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.workers import Worker
from workbench.gui.panels.imaging.choosing import items_in_view, show_beside
from workbench.gui.panels.imaging.display import SourceDisplay
from workbench.gui.panels.imaging.excerpt import EstimateExcerpt
from workbench.gui.toolkit.banners import PageBanner
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import (
    Choice,
    button,
    column,
    holder,
    label,
    row,
    tooltip,
)
from workbench.gui.views.cortex.colour_scale import spelt
from workbench.gui.views.plot import Plot
from workbench.gui.views.table import Heading, Table

_WAYS = [("Value", "value"), ("Percentile", "percentile"), ("Corrected p", "p")]
_PEAKS, _PEAKS_APART = 6, 0.02


def _number(box: QLineEdit, name: str, low: float, high: float) -> float:
    try:
        value = float(box.text().replace(",", "."))
    except ValueError:
        value = np.nan
    if not low <= value <= high:
        raise InputError(f"{name} must be a number from {low:g} to {high:g}.")
    return value


class SourceTools(QScrollArea):
    def __init__(self, desk: Desk, display: SourceDisplay) -> None:
        super().__init__(display, widgetResizable=True)
        self._desk, self._display, self._worker = desk, display, Worker(self, "threshold")
        self._peak_rows: list[int] = []
        self.place, self.position = label(role="heading", wrap=True), label(wrap=True)
        self.settings, self.error = label(role="muted", wrap=True), PageBanner(self, is_error=True)
        self.way = Choice("How the threshold is given", self._way_chosen).offer(_WAYS)
        self.threshold, self.reason = QLineEdit(), label(role="muted", wrap=True)
        self.threshold.returnPressed.connect(partial(self._try, self._set_threshold))
        self.usual = button("Auto", lambda: display.scales.set_threshold(display.active, None))
        self.radius = QLineEdit("10")
        self.radius.setToolTip(tooltip("The radius of a region around the point, along the cortex"))
        self.buttons = {
            text: self._button(text, tip, slot)
            for text, tip, slot in [
                ("Around point", "A region of this radius around the point", self._around),
                ("This label", "The parcellation's region at the point", self._labelled),
                ("Coloured", "A region of each patch above the threshold now", self._above),
                ("Waveforms", "Keep the plotted regions' waveforms as a result", self._waveforms),
                ("Point spread", "How a current here would be imaged", self._point_spread),
                ("Cross-talk", "What leaks into the waveform here", self._cross_talk),
            ]
        }
        self.peaks = Table("Peaks", [Heading("Peaks now"), Heading("Value", ".3g")])
        self.peaks.setFixedHeight(150)
        self.peaks.shorten_first_column()
        self.peaks.row_picked.connect(self._go_to_peak)
        self.curve = Plot("Regularisation")
        self.curve.setFixedHeight(170)
        self._lay_out()
        self.hide()

    def _button(self, text: str, tip: str, slot: Callable[[], None]) -> Any:
        made = button(text, partial(self._try, slot))
        made.setToolTip(tooltip(tip))
        return made

    def _lay_out(self) -> None:
        grid = QGridLayout()
        grid.setSpacing(4)
        for place, each in enumerate(self.buttons.values()):
            grid.addWidget(each, *divmod(place, 2))
        parts = (
            self.place,
            self.position,
            label("Threshold", "muted"),
            row(self.way, self.threshold, self.usual),
            self._display.aside,
            self.reason,
            row(label("Regions of radius", "muted"), self.radius, label("mm", "muted")),
            grid,
            self.peaks,
            self.curve,
            self.settings,
            None,
        )
        self.setWidget(holder(column(*parts, margin=6, gap=5)))

    def _try(self, work: Callable[[], None]) -> None:
        self.error.say("")
        try:
            work()
        except InputError as error:
            self.error.say(str(error))

    def refresh(self) -> None:
        active = self._display.active
        estimate = active.estimate
        self.error.say("")
        self.settings.setText(". ".join((active.item.label, *estimate.notes)) + ".")
        for text in ("Point spread", "Cross-talk"):
            self.buttons[text].setEnabled(isinstance(estimate.activity, LinearActivity))
        self.curve.setVisible(estimate.curve is not None)
        if curve := estimate.curve:
            chosen = [curve.chosen]
            title = f"{curve.title}: SNR {curve.snrs[curve.chosen]:.3g}"
            self.curve.begin(curve.x_title, curve.y_title, title, log_y=True, log_x=True)
            self.curve.add_curve("", curve.x, curve.y, theme.series(0))
            self.curve.add_dots("Chosen", curve.x[chosen], curve.y[chosen], theme.colour("cursor"))

    def follow_cursor(self) -> None:
        display = self._display
        active, scale = display.active, display.scales.scale_of(display.active)
        sources, values = active.estimate.sources, active.at(display.time_of(active))
        at = active.nearest(display.point)
        self.place.setText("No source here" if at is None else source_name(sources, at))
        known = coordinates(sources.anatomy, display.point, None)
        lines = [
            f"{frame} {', '.join(f'{mm:.0f}' for mm in known[frame] * 1e3)} mm"
            for frame in ("MRI", "MNI")
            if frame in known
        ]
        if at is not None:
            lines.append(f"Source {at}: {spelt(values[at])} {active.estimate.shown_unit}")
        self.position.setText("\n".join(lines))
        reason = display.scales.reason_of(active)
        self.reason.setText(f"{spelt(scale.low)} {active.estimate.shown_unit} is {reason}")
        self.reason.setVisible(bool(reason))
        if self.way.value == "value" and not self.threshold.hasFocus():
            self.threshold.setText(f"{scale.low:.3g}")
        self.buttons["Waveforms"].setEnabled(display.region_waveforms is not None)
        self._worker.replace(partial(_peaks, active, values, scale.low), self._show_peaks)

    def _show_peaks(self, peaks: list[tuple[int, str, float]]) -> None:
        self._peak_rows = [peak[0] for peak in peaks]
        self.peaks.fill([peak[1:] for peak in peaks])

    def _go_to_peak(self, place: int) -> None:
        sources = self._display.active.estimate.sources
        self._desk.cursor.set_point(sources.positions[self._peak_rows[place]], sources.anatomy)

    def _way_chosen(self, way: str) -> None:
        low = self._display.scales.scale_of(self._display.active).low
        self.threshold.setText({"value": f"{low:.3g}", "percentile": "95", "p": "0.05"}[way])
        if way != "value":
            self._try(self._set_threshold)

    def _set_threshold(self) -> None:
        display, box = self._display, self.threshold
        active, scales = display.active, display.scales
        if self.way.value == "value":
            scales.set_threshold(active, _number(box, "The threshold", 0, 1e12))
        elif self.way.value == "percentile":
            share, time = _number(box, "The percentile", 0, 100), display.time_of(active)
            low = float(np.nanpercentile(active.sizes(active.at(time)), share))
            when = "" if active.is_map else f" at {time * 1e3:z.0f} ms"
            scales.set_threshold(active, low, f"percentile {share:g} of the sources{when}.")
        else:
            p, estimates = _number(box, "p", 0, 1), [e.estimate for e in scales.group(active)]
            reason = f"p = {p:g}, corrected for all sources and times."
            self._desk.command(
                "Corrected threshold",
                lambda _: max(corrected_threshold(each, p) * each.factor for each in estimates),
                lambda low: scales.set_threshold(active, low, reason),
                self.error.say,
            )

    def make_region(self, excerpt: EstimateExcerpt, **choice: Any) -> None:
        desk = self._desk
        desk.edit(
            api.region.title,
            lambda edit: edit.run(api.region, excerpt.item, **choice),
            desk.select,
            self.error.say,
        )

    def _around(self) -> None:
        centre = tuple(np.round(self._display.point * 1e3, 2).tolist())
        radius = _number(self.radius, "The radius", 0.1, 300)
        self.make_region(self._display.active, centre=centre, radius=radius)

    def _labelled(self) -> None:
        active = self._display.active
        [name] = source_labels(active.estimate.sources, np.array([self._display.row]))
        if not name:
            raise InputError("This place has no label. That takes a subject with a parcellation.")
        self.make_region(active, labels=[name])

    def _above(self) -> None:
        display, active = self._display, self._display.active
        time = None if active.is_map else round(display.time_of(active) * 1e3, 3)
        low = display.scales.scale_of(active).low
        self.make_region(active, threshold=low, time=time, split=True, by_factor=active.is_change)

    def _waveforms(self) -> None:
        desk, timed = self._desk, self._display.timed
        regions = desk.graph.get(desk.focus.selected)
        if timed and regions:
            desk.edit(
                api.region_waveforms.title,
                lambda edit: edit.run(api.region_waveforms, timed.item, [regions]),
                lambda item: desk.message.emit("info", f"{item.label} is in the study."),
                self.error.say,
            )

    def _point_spread(self) -> None:
        self._resolve("point-spread")

    def _cross_talk(self) -> None:
        self._resolve("cross-talk")

    def _resolve(self, kind: str) -> None:
        desk, item, source = self._desk, self._display.active.item, self._display.row
        kept = [each for each in items_in_view(desk) if each.holds(SourceEstimate)]
        desk.edit(
            api.resolution.title,
            lambda edit: edit.run(api.resolution, item, source=source, kind=kind),
            partial(show_beside, desk, kept),
            self.error.say,
        )


def _peaks(excerpt: EstimateExcerpt, values: Array, least: float) -> list[tuple[int, str, float]]:
    sources = excerpt.estimate.sources
    rows = peak_rows(
        sources, excerpt.sizes(values) if excerpt.is_change else values, least, _PEAKS_APART, _PEAKS
    )
    return [(each, source_name(sources, each), float(values[each])) for each in rows]
