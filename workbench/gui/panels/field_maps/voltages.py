"""The EEG's voltage maps, as they stand beside the field's."""

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QWidget

from workbench.core.data import Array, Dipoles
from workbench.gui.panels.evoked_panel import EvokedPanel
from workbench.gui.panels.field_maps.head import HeadUnderHelmet
from workbench.gui.toolkit.widgets import column, holder, label, row, splitter
from workbench.gui.views.maps.flat_map import FlatMap
from workbench.gui.views.maps.helmet import HelmetView


class VoltageViews(QWidget):
    """The potential on the scalp, and flat: measured, modelled and residual."""

    def __init__(self, panel: EvokedPanel) -> None:
        super().__init__()
        self._panel, self.scalp = panel, HelmetView("Scalp")
        self.flats = panel.voltage_flat, FlatMap(), FlatMap()
        self.note = label(role="muted", wrap=True)
        self.note.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._head = HeadUnderHelmet(self, panel.desk)
        self._head.changed.connect(self._head_arrived)
        scene = holder(column(self.scalp, self.note, gap=0))
        scene.layout().setStretch(0, 1)  # type: ignore[union-attr]
        self.parts = splitter({scene: 1, holder(row(*self.flats, gap=0)): 1})
        self.setLayout(column(self.parts))

    def refresh(self) -> None:
        panel = self._panel
        if voltages := panel.voltages:
            for flat in self.flats:
                flat.set_map(voltages)
                flat.selected = panel.selected
            self._head.want(panel.evoked.sensors, voltages)
            self._show_head()

    def _show_head(self) -> None:
        self.scalp.scalp = self._head.scalp
        self.note.setText(self._head.note)

    def _head_arrived(self) -> None:
        self._show_head()
        if self.isVisible():
            self._panel.follow_cursor()

    def show_sample(self, sample: Array, dipoles: list[tuple[Dipoles, bool]]) -> None:
        panel = self._panel
        if panel.voltages and not self.isHidden():
            self.scalp.show_field(panel.voltages, sample, panel.voltage_scale, panel.selected)
            self.scalp.show_dipoles(dipoles)


def compare(
    flats: tuple[FlatMap, FlatMap, FlatMap],
    sample: Array,
    modelled: Array | None,
    dipoles: list[tuple[Dipoles, bool]],
) -> None:
    """Show the modelled and the residual map on the scale of the measured one, the first."""
    measured, of_model, residual = flats
    measured.caption = f"Measured, {measured.caption}"
    assert measured.map
    if modelled is None:
        of_model.say("No dipole at this time. Press F to fit one.")
        residual.say("No residual without a dipole.")
    elif not np.nan_to_num(modelled[measured.map.rows]).any():
        of_model.say("The fit did not use these channels.")
        residual.say("No residual without a model.")
    else:
        of_model.show_field(modelled, measured.scale, "Modelled")
        of_model.show_dipoles(dipoles)
        residual.show_field(sample - modelled, measured.scale, "Residual")
