"""The switch between MEG, EEG and both, which every view of sources shares."""

from PySide6.QtWidgets import QButtonGroup, QToolButton, QWidget

from workbench.core.data import Sensors
from workbench.core.data.modalities import MODALITY_TITLES, Modality, modalities
from workbench.gui.desk.desk import Desk
from workbench.gui.toolkit.widgets import ignore, row, tooltip

_LABELS: dict[Modality, str] = {"meg": "MEG", "eeg": "EEG", "both": "Both"}


class ModalitySwitch(QWidget):
    """Sets `Desk.modality`. What the measurement lacks is greyed out."""

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk, group = desk, QButtonGroup(self)
        self.buttons: dict[Modality, QToolButton] = {}
        for modality, text in _LABELS.items():
            self.buttons[modality] = button = QToolButton()
            button.setText(text)
            button.setCheckable(True)
            button.setToolTip(tooltip(f"Find sources in {MODALITY_TITLES[modality]}"))
            button.clicked.connect(lambda _=False, chosen=modality: desk.set_modality(chosen))
            group.addButton(button)
        self.setLayout(row(*self.buttons.values(), gap=0))

    def show_for(self, sensors: Sensors | None) -> None:
        """Show the choice that holds for a measurement with these `sensors`, if there is one."""
        allowed = modalities(sensors) if sensors else ()
        for modality, button in self.buttons.items():
            ignore(button, "These data lack such channels." * (modality not in allowed))
        self.buttons[self._desk.modality(sensors) if sensors else "meg"].setChecked(True)
