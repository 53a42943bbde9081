"""The multi-dipole model in hand: its switches, waveforms, traces and singular values."""

from functools import partial
from typing import Any

import numpy as np
from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtWidgets import QListWidget, QListWidgetItem, QMenu, QWidget

from workbench.core.data import Averages, DipoleModel
from workbench.core.data.modalities import KINDS_OF, without_common_mode
from workbench.gui.panels.dipoles.model_actions import ModelActions
from workbench.gui.panels.evoked_panel import EvokedPanel
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import (
    Choice,
    action,
    button,
    column,
    entry,
    holder,
    menu_button,
    splitter,
    toolbar,
    tooltip,
)
from workbench.gui.views.plot import Plot
from workbench.gui.views.waveforms.butterfly import Butterfly, Pane
from workbench.gui.views.waveforms.sensor_layout import Overlay, SensorLayout

_EMPTY = "Propose a model, or add a dipole at the cursor."
_VALUES_SHOWN = 12
_Z_95 = 1.96


class ModelPage(QWidget):
    def __init__(self, panel: EvokedPanel) -> None:
        super().__init__()
        self._panel, self._desk = panel, panel.desk
        self._do = do = ModelActions(panel.desk, self._form_values)
        self.propose = button("Propose a model", do.propose, primary=True)
        self.add = action(self, "Add at cursor", do.add)
        self.add.setToolTip(tooltip("Add the dipole that best explains the residual at the cursor"))
        self.refit = action(self, "Refit", partial(do.change, "refit"))
        self.refit.setToolTip(tooltip("Move all dipoles that are on together"))
        self.more = menu_button("More", "dots-horizontal", self._fill_more)
        self.more.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextOnly)
        self.subspace = Choice("How many singular values MUSIC takes as signal", self._mark, 11)
        sizes = [(f"Subspace {size}", size) for size in range(1, _VALUES_SHOWN + 1)]
        self.subspace.offer([("Auto subspace", None), *sizes])
        self.rap = action(self, "RAP-MUSIC", lambda: do.music("rap", self.subspace.value))
        self.classic = action(self, "MUSIC", lambda: do.music("classic", self.subspace.value))
        self.switches = QListWidget()
        self.switches.setToolTip(tooltip("Switch dipoles on or off"))
        self.switches.setMinimumSize(150, 40)
        self.switches.itemChanged.connect(self._switch)
        self.waveforms, self.traces = Butterfly("Source waveforms"), SensorLayout()
        self.waveforms.time_picked.connect(panel.desk.cursor.set_latency)
        self.traces.rows_picked.connect(panel.pick_rows)
        self.values = Plot("Singular values")
        self.bar = toolbar(
            self.propose,
            self.add,
            self.refit,
            self.more,
            "|",
            self.subspace,
            self.rap,
            self.classic,
        )
        self._side = holder(column(splitter({self.switches: 2, self.values: 3}, vertical=True)))
        views = splitter({self._side: 2, self.waveforms: 4, self.traces: 4})
        self.setLayout(column(self.bar, views, gap=0))

    def _form_values(self) -> dict[str, Any]:
        return self.window().forms.wizard.given_values()  # type: ignore[attr-defined]

    def _fill_more(self, menu: QMenu) -> None:
        do, model = self._do, self._do.model()
        entry(menu, "Start from the single fits", do.from_fits).setEnabled(bool(do.single_fits()))
        if not (model and do.is_editable()):
            return
        entry(menu, "Refit over the fit form's range", do.refit_range)
        for name in do.other_conditions():
            entry(menu, f"Apply to {name}", partial(do.apply, name))
        if do.recording():
            entry(menu, "Apply to the recording", do.apply_to_recording)
        menu.addSeparator()
        for number in range(1, len(model.dipoles) + 1) if len(model.dipoles) > 1 else ():
            entry(menu, f"Remove dipole {number}", partial(do.change, f"remove {number}"))

    def _switch(self, item: QListWidgetItem) -> None:
        on = item.checkState() == Qt.CheckState.Checked
        self._do.change(f"{'on' if on else 'off'} {self.switches.row(item) + 1}")

    def refresh(self) -> None:
        model = self._do.model()
        for part in (self.refit, self.switches):
            part.setEnabled(self._do.is_editable())
        self._side.setVisible(model is not None)
        has_average = self._desk.item(Averages) is not None
        self.bar.setEnabled(has_average)
        self.traces.setVisible(has_average)
        if has_average:
            self._show_traces(model)
        if model is None:
            self.waveforms.show_panes(self._panel.evoked.times, [])
            self.waveforms.say(_EMPTY)
            return
        names = [model.dipoles.review(k).name or str(k + 1) for k in range(len(model.dipoles))]
        self._list(model, names)
        self._show_waveforms(model, names)
        self._mark(self.subspace.value)

    def _list(self, model: DipoleModel, names: list[str]) -> None:
        with QSignalBlocker(self.switches):
            self.switches.clear()
            for row, name in enumerate(names):
                x, _, _ = model.dipoles.position[row]
                side = "midline" if abs(x) < 0.01 else "left" if x < 0 else "right"
                time = model.dipoles.time[row] * 1e3
                item = QListWidgetItem(f"{name}: {side}, {time:z.0f} ms")
                item.setData(Qt.ItemDataRole.DecorationRole, theme.series(row))
                on = model.enabled[row]
                item.setCheckState(Qt.CheckState.Checked if on else Qt.CheckState.Unchecked)
                self.switches.addItem(item)

    def _show_waveforms(self, model: DipoleModel, names: list[str]) -> None:
        on = np.flatnonzero(model.enabled).tolist()
        panes = [Pane("g", "%", model.goodness[None].clip(0) * 100, ["g"], [theme.colour("text")])]
        if on:
            values = model.waveforms[on] * 1e9
            spread = np.broadcast_to(_Z_95 * model.noise[on, None] * 1e9, values.shape)
            shown, colours = [names[row] for row in on], [theme.series(row) for row in on]
            is_known = np.isfinite(spread).all()  # A file's waveforms come without their noise.
            title, band = ("Q ± 95% noise", spread) if is_known else ("Q", None)
            panes.insert(0, Pane(title, "nAm", values, shown, colours, (), band, True))
        self.waveforms.show_panes(model.times, panes)

    def _show_traces(self, model: DipoleModel | None) -> None:
        evoked = self._panel.evoked
        sensors, measured = evoked.sensors, evoked.data
        modality = (model and model.dipoles.modality()) or self._desk.modality(sensors)
        if modality == "both":  # The layout has room for one kind.
            modality = "eeg" if self._desk.modality(sensors) == "eeg" else "meg"
        if modality == "eeg":  # Both get the average reference.
            measured = without_common_mode(sensors, np.arange(len(sensors)), measured)
        overlays = [Overlay("Measured", evoked.times, measured, theme.colour("muted"))]
        if model and any(fit.model is model for fit in self._panel.fits):
            modelled = without_common_mode(sensors, np.arange(len(sensors)), model.modelled())
            overlays.append(Overlay("Modelled", model.times, modelled, theme.colour("error")))
        self.traces.selected = self._panel.selected
        rows = evoked.sensors.of_kind(*KINDS_OF[modality], with_bads=True)
        self.traces.show_overlays(evoked.sensors, overlays, rows)

    def _mark(self, size: int | None) -> None:
        """Draw the singular values, with those of the subspace in colour."""
        model = self._do.model()
        values = None if model is None else model.singular_values
        self.values.setVisible(values is not None)
        if model and values is not None:
            shares, size = 100 * values[:_VALUES_SHOWN] / values[0], size or model.subspace
            colours = [theme.colour("accent" if k < size else "faint") for k in range(len(shares))]
            self.values.begin("Singular value", "% of the first")
            self.values.add_bars([str(k + 1) for k in range(len(shares))], shares, colours)

    def set_time(self, time: float) -> None:
        self.waveforms.set_time(time)
        self.traces.time = time
        self.traces.update()
