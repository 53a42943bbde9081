"""Looking at averages: on the helmet, as waveforms, trial by trial, and against the noise."""

from PySide6.QtCore import QSignalBlocker
from PySide6.QtWidgets import QStackedWidget, QTabBar

from workbench.core.data import Averages, Covariance, Recording
from workbench.gui.desk.desk import Desk
from workbench.gui.panels.averaging.layout_page import LayoutPage
from workbench.gui.panels.averaging.noise_page import NoisePage
from workbench.gui.panels.averaging.trials_page import TrialsPage
from workbench.gui.panels.averaging.waveforms_page import WaveformsPage
from workbench.gui.panels.evoked_panel import EvokedPanel
from workbench.gui.toolkit.widgets import column, spell_out, toolbar


class AveragePanel(EvokedPanel):
    title, picture, step = "Average", "chart-bell-curve", "average"
    shows = (Averages, Covariance)
    missing = (
        "There is no average yet. Average a recording around its events, or open a file of "
        "averages."
    )
    offers_rest = "without events"

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self.layout_page, self.waveforms = LayoutPage(self), WaveformsPage(self)
        self.trials, self.noise = TrialsPage(self), NoisePage(self)
        self._pages = (self.layout_page, self.waveforms, self.trials, self.noise)
        self.tabs, self._stack = QTabBar(drawBase=False, usesScrollButtons=False), QStackedWidget()
        for title, page in zip(
            ["Layout", "Waveforms", "Trials", "Noise"], self._pages, strict=True
        ):
            self.tabs.addTab(title)
            self._stack.addWidget(page)
        self.tabs.currentChanged.connect(self._turn)
        bar = toolbar(self.tabs, "|", self.conditions, self.selection, self.fit_action)
        spell_out(bar, self.fit_action)
        self.setLayout(column(bar, self._stack, gap=0))
        self._selected_before: int | None = None

    @classmethod
    def step_in_view(cls, desk: Desk) -> str:
        """A file of averages leaves nothing to average."""
        return "fit-dipole" if desk.item(Averages) and not desk.item(Recording) else cls.step

    def restore(self) -> None:
        with QSignalBlocker(self.tabs):
            self.tabs.setCurrentIndex(self.desk.view.average_page)

    def _turn(self, page: int) -> None:
        self.desk.remember("average page", page)
        self.desk.changed.emit()

    def refresh(self) -> None:
        super().refresh()
        selected = self.desk.graph.get(self.desk.focus.selected)
        if selected and selected.number != self._selected_before and selected.holds(Covariance):
            with QSignalBlocker(self.tabs):
                self.tabs.setCurrentIndex(self._pages.index(self.noise))
        self._selected_before = self.desk.focus.selected
        self._stack.setCurrentIndex(self.tabs.currentIndex())
        self._pages[self.tabs.currentIndex()].refresh()

    def follow_cursor(self) -> None:
        super().follow_cursor()
        self._pages[self.tabs.currentIndex()].set_time(float(self.evoked.times[self.sample]))
