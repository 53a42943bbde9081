"""The multi-dipole model in hand."""

from PySide6.QtWidgets import QWidget

from workbench.gui.panels.evoked_panel import EvokedPanel


class ModelPage(QWidget):
    def __init__(self, panel: EvokedPanel) -> None:
        super().__init__()
        self._panel, self._desk = panel, panel.desk

    def refresh(self) -> None:
        """Called after the panel has refreshed, while this page shows."""

    def set_time(self, time: float) -> None:
        """Called at each move of the cursor."""
