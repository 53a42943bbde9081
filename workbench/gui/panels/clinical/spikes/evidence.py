"""The maps, the dipole, the path and the statistics of the spike or the cluster in hand."""

import math

import numpy as np
from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QGridLayout, QSizePolicy, QWidget

from workbench.core.data import Array, Dipoles, Evoked
from workbench.core.data.kinds import KINDS
from workbench.core.data.modalities import KINDS_OF, Modality, without_common_mode
from workbench.core.messages import doubts_among, ranked_lines
from workbench.gui.desk.desk import Desk
from workbench.gui.panels.clinical.spikes.inspecting import Inspection
from workbench.gui.panels.clinical.spikes.slices import SpikeHead, ThreeSlices
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import Choice, column, label, row, tooltip
from workbench.gui.views.canvas import round_step, small_font
from workbench.gui.views.colours import FieldScale
from workbench.gui.views.maps.painting import SensorMap, per_si
from workbench.gui.views.maps.small_map import SmallMap
from workbench.gui.views.waveforms.butterfly import Butterfly, Pane
from workbench.report.region import region_facts, region_sentence

_CLOSE_UP, _STRONGEST, _LINES_OF_FACTS = (-0.08, 0.12), 12, 5
_CONTOURS = 6


def scale_for(mapping: SensorMap, sample: Array) -> FieldScale:
    """Return a scale that covers the map of a `sample`, with few contours, for a small map."""
    peak = float(mapping.peaks(np.nan_to_num(sample))) * per_si(mapping)
    return FieldScale.covering(peak, round_step(peak / _CONTOURS))


def strongest(evoked: Evoked, modality: Modality, time: float) -> tuple[str, Array, Array]:
    """Return a type of sensor, and its dozen channels that are largest at `time` (s).

    They come as rows and as waveforms in display units. EEG is against its average.
    """
    sensors = evoked.sensors
    kinds = (*KINDS_OF[modality], "bipolar")
    kind = next((each for each in kinds if len(sensors.of_kind(each))), kinds[0])
    rows = sensors.of_kind(kind)
    values = np.nan_to_num(without_common_mode(sensors, rows, evoked.data[rows]))
    order = np.argsort(np.abs(values[:, evoked.sample_at(time)]))[-_STRONGEST:]
    return kind, rows[order], values[order] * KINDS[kind].per_si


def spread_text(details: dict[str, object], reach: float) -> str:
    """Return how far the dipole moves from the onset to the peak, and whether that counts.

    `reach` (m) is that of the 95% region at the peak.
    """
    onset, moved, doubt = (
        details.get(title)
        for title in ("Onset (ms)", "Onset to peak (mm)", "Region at the onset (mm)")
    )
    if not (isinstance(onset, float) and isinstance(moved, float)):
        return ""
    if not onset:
        return "No onset stands out before the peak"
    is_noise = isinstance(doubt, float) and moved <= math.hypot(doubt, reach * 1e3)
    return f"Onset to peak: {-onset:z.0f} ms, {moved:z.0f} mm" + " (within error)" * is_noise


class SpikeEvidence(QWidget):
    """`shown` is the inspection in view, if any.

    `time_picked` gives a time (s) from its mark, and `channels_picked` the terms of a selection.
    """

    time_picked = Signal(float)
    channels_picked = Signal(object)

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self.shown: Inspection | None = None
        self._state: object = None
        self.heading, self.facts, self.doubts = label(), label(), label()
        self.heading.setStyleSheet("font-weight: 600;")
        for each in (self.heading, self.facts, self.doubts):
            each.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
            each.setContentsMargins(5, 0, 3, 0)
        for each, lines in [(self.facts, _LINES_OF_FACTS), (self.doubts, 2)]:
            each.setFont(small_font(self))
            each.setAlignment(Qt.AlignmentFlag.AlignTop)
            each.setFixedHeight(lines * each.fontMetrics().lineSpacing() + 2)
        self.doubts.setWordWrap(True)
        names = "Measured", "Modelled", "Residual", "Voltage map"
        self.measured, self.modelled, self.residual, self.other = self.maps = list(
            map(SmallMap, names)
        )
        self.slices, self.close_up = ThreeSlices(desk), Butterfly("Close-up")
        self.close_up.shrink()
        self.channels = Choice(
            "The channels of this spike's fit. Draw around sensors on a map for others",
            self.channels_picked.emit,
        )
        self.channels.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.channels_label = label("Fit to", "muted")
        grid = QGridLayout()
        grid.setSpacing(1)
        for place, view in enumerate([*self.maps, *self.slices.views, self.close_up]):
            grid.addWidget(view, *divmod(place, 2))
            grid.setRowStretch(place // 2, 1)
            grid.setColumnStretch(place % 2, 1)
        choosing = row(self.channels_label, self.channels, margin=3)
        choosing.setStretch(1, 1)
        layout = column(self.heading, grid, self.facts, self.doubts, choosing, gap=2)
        layout.setContentsMargins(0, 3, 0, 0)
        layout.setStretch(1, 1)
        self.setLayout(layout)
        self.close_up.time_picked.connect(self.time_picked)
        for flat in (self.measured, self.other):
            flat.rows_picked.connect(self._rows_picked)

    def _rows_picked(self, rows: list[int]) -> None:
        if self.shown and rows:
            self.channels_picked.emit(self.shown.evoked.sensors.names_of(rows))

    def say(self, message: str) -> None:
        """Show nothing of any spike, but a message."""
        self.shown = self._state = None
        for view in (*self.maps, self.close_up):
            view.say(" ")
        self.slices.say("")
        self.facts.setText("")
        self.doubts.setText("")
        self.measured.say(message or " ")

    def show_inspection(self, shown: Inspection, head: SpikeHead | str) -> None:
        """Show a spike or an average, with its dipole on the `head` unless that is a message."""
        if (state := (id(shown), id(head), theme.name)) == self._state:
            return
        self.shown, self._state, dipole = shown, state, shown.located
        self._show_maps(shown)
        self._show_close_up(shown)
        if not dipole:
            self.slices.say("Too weak to locate alone" if shown.dipole else "No dipole")
        elif isinstance(head, str):
            self.slices.say(head)
        else:
            markers = head.path(shown.path) + head.dipole(dipole, theme.colour("dipole"))
            self.slices.show(head, markers, markers[-1].position)
            dipole = head.placed(dipole)
        self._show_facts(shown, dipole, "" if isinstance(head, str) else head.title)

    def _show_maps(self, shown: Inspection) -> None:
        sample, dipole = shown.evoked.data[:, shown.evoked.sample_at(shown.time)], shown.dipole
        leading = shown.leading if shown.leading in shown.maps else next(iter(shown.maps), None)
        if not leading:
            for view in self.maps:
                view.say("These sensors have no places to map." if view is self.measured else " ")
            return
        mapping, arrows = shown.maps[leading], [(dipole, True)] if dipole else []
        scale, title = scale_for(mapping, sample), leading.upper()
        self._map(self.measured, mapping, sample, scale, f"{title} measured")
        self.measured.selected = _fitted_rows(shown, leading)
        if dipole and dipole.patterns is not None:
            modelled = dipole.amplitude[0] * dipole.patterns[0]
            self._map(self.modelled, mapping, modelled, scale, "Modelled")
            self._map(self.residual, mapping, sample - modelled, scale, "Residual")
            self.modelled.show_dipoles(arrows if shown.located else [])
        else:
            self.modelled.say("No dipole")
            self.residual.say(" ")
        if second := next((each for each in shown.maps if each != leading), None):
            other, title = shown.maps[second], "EEG voltage" if second == "eeg" else "MEG field"
            self._map(self.other, other, sample, scale_for(other, sample), title)
            self.other.selected = _fitted_rows(shown, second)
        elif shown.located and shown.path and len(shown.path) > 1:
            onset = shown.evoked.data[:, shown.evoked.sample_at(shown.path.time[0])]
            self._map(self.other, mapping, onset, scale_for(mapping, onset), "At the onset")
            self.other.selected = None
        else:
            self.other.say(" ")

    @staticmethod
    def _map(
        view: SmallMap, mapping: SensorMap, sample: Array, scale: FieldScale, text: str
    ) -> None:
        view.set_map(mapping)
        view.show_dipoles([])
        view.show_field(sample, scale, text)

    def _show_close_up(self, shown: Inspection) -> None:
        evoked = shown.evoked
        kind, rows, values = strongest(evoked, shown.leading, shown.time)
        near = (evoked.times >= _CLOSE_UP[0]) & (evoked.times <= _CLOSE_UP[1])
        names, inks = list(evoked.sensors.names_of(rows)), [theme.colour(kind, 0.7)] * len(rows)
        pane = Pane("Largest", KINDS[kind].unit, values[:, near], names, inks)
        self.close_up.show_panes(evoked.times[near], [pane] if len(rows) else [])
        self.close_up.set_time(shown.time)

    def _show_facts(self, shown: Inspection, dipole: Dipoles | None, head: str) -> None:
        doubts = doubts_among(shown.warnings)
        room = round(1.8 * self.doubts.contentsRect().width())
        brief = self.doubts.fontMetrics().elidedText(
            " ".join(doubts or shown.warnings), Qt.TextElideMode.ElideRight, room
        )
        self.doubts.setText(f"⚠ {brief}" if doubts else brief)
        self.doubts.setToolTip(tooltip("\n".join(ranked_lines(shown.warnings))))
        self.doubts.setStyleSheet(
            f"color: {theme.colour('warning' if doubts else 'muted').name()};"
        )
        if not dipole:
            self.facts.setText("")
            return
        details, (x, y, z) = shown.details, dipole.position[0] * 1e3
        place = f"{dipole.side(0)} {details.get('Lobe', '')}".strip().capitalize()
        lines = [
            "  ·  ".join(filter(None, [place, f"by {dipole.sensors_title()}", head])),
            f"{dipole.amplitude[0] * 1e9:.0f} nAm  ·  g {dipole.g[0]:.0%}  ·  "
            f"χ²/df {dipole.chi2[0] / dipole.free[0]:.2f}",
            f"95% region within {dipole.reach[0] * 1e3:.1f} mm",
            f"Head frame {x:z.0f}, {y:z.0f}, {z:z.0f} mm",
            spread_text(details, dipole.reach[0]),
        ]
        self.facts.setText("\n".join(lines))
        more = [f"{title}: {text}" for title, text in region_facts(dipole).items()]
        self.facts.setToolTip(tooltip("\n".join([*more, region_sentence(dipole)])))


def _fitted_rows(shown: Inspection, modality: Modality) -> Array | None:
    """The rows of a kind that were fitted, if those are only some of them."""
    sensors = shown.evoked.sensors
    rows = sensors.of_kind(*KINDS_OF[modality])
    fitted = rows[np.isin(sensors.names_of(rows), shown.dipole.channels if shown.dipole else ())]
    return fitted if 0 < len(fitted) < 0.9 * len(rows) else None
