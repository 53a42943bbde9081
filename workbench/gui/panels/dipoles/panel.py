"""The table of fits, above the fit in hand: its field, its place, or its model."""

import numpy as np
from PySide6.QtCore import QSignalBlocker
from PySide6.QtWidgets import QStackedWidget, QTabBar

from workbench.core.data import Averages, DipoleModel, Dipoles
from workbench.core.data.kinds import MEG
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.heads import head_in_view, region_in_hand, shown_dipole_markers
from workbench.gui.panels.anatomy.on_the_head import OnTheHead
from workbench.gui.panels.dipoles.listing import DipoleListing
from workbench.gui.panels.dipoles.model_page import ModelPage
from workbench.gui.panels.evoked_panel import EvokedPanel, butterfly_panes
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import (
    Choice,
    action,
    column,
    holder,
    spell_out,
    splitter,
    toolbar,
)
from workbench.gui.views.maps.flat_map import FlatMap
from workbench.gui.views.waveforms.butterfly import Pane
from workbench.study.graph import Item

_FIELD, _HEAD, _MODEL = range(3)


class DipolesPanel(EvokedPanel):
    title, picture, step = "Dipoles", "arrow-top-right-thick", "fit-dipole"
    shows, maker = (Dipoles, DipoleModel, Averages), "average"
    missing = (
        "Dipoles are fitted to an average, or in Browse to a recording. Open a file, or average "
        "a recording."
    )

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self.listing = DipoleListing(desk)
        self.table = self.listing.table
        self.comparison = FlatMap()
        self.comparison.rows_picked.connect(self.pick_rows)
        self.compared = Choice("The second map", lambda _: self.follow_cursor(), 7).offer(
            [("Modelled", False), ("Residual", True)]
        )
        self.on_the_head = OnTheHead(desk)
        self.model = ModelPage(self)
        self.tabs, self._stack = QTabBar(drawBase=False, usesScrollButtons=False), QStackedWidget()
        field = splitter({self.butterfly: 4, self.flat: 3, self.comparison: 3})
        for title, page in [
            ("Field", field),
            ("On the head", self.on_the_head),
            ("Model", self.model),
        ]:
            self.tabs.addTab(title)
            self._stack.addWidget(page)
        self.tabs.currentChanged.connect(lambda _: desk.changed.emit())
        self.wizard = action(self, "Wizard", desk.wizard_wanted.emit, "W")
        top = toolbar(self.wizard, self.fit_action, self.live_action, "|", *self.listing.parts)
        decisions = (self.listing.commands[verb] for verb in ("accept", "reject"))
        spell_out(top, self.fit_action, self.live_action, *decisions)
        bar = toolbar(self.tabs, "|", self.conditions, self.selection)
        self._comparing = bar.addWidget(self.compared)
        bar.addAction(self.on_the_head.check)
        self._lower = holder(column(bar, self._stack, gap=0))
        self.setLayout(
            column(top, splitter({self.listing: 1, self._lower: 3}, vertical=True), gap=0)
        )
        self._turned_for: Item | None = None

    @classmethod
    def subject(cls, desk: Desk) -> Item | None:
        """Another measurement's fits must not hide the way to average this one."""
        fits = iter(desk.focus.related(desk.graph, Dipoles, DipoleModel))
        return desk.item(Averages) or next(fits, None)

    def refresh(self) -> None:
        self.listing.refresh()
        self._has_average = self.desk.item(Averages) is not None
        for command in self.actions():
            command.setEnabled(self._has_average)
        for part in (self.conditions, self.selection):
            part.setEnabled(self._has_average)
        self._turn_to_suit(self.desk.fit_in_hand())
        page = self.tabs.currentIndex()
        self._stack.setCurrentIndex(page)
        self._comparing.setVisible(page == _FIELD)
        if self._has_average:
            super().refresh()
            self.model.refresh() if page == _MODEL else self._show_waveforms()
        elif page == _MODEL:
            self.model.refresh()
        self.on_the_head.refresh(page == _HEAD)

    def _turn_to_suit(self, item: Item | None) -> None:
        with QSignalBlocker(self.tabs):
            is_model = bool(item and item.holds(DipoleModel))  # A file's needs no average.
            self.tabs.setTabEnabled(_FIELD, self._has_average)
            self.tabs.setTabEnabled(_MODEL, self._has_average or is_model)
            if not self._has_average:
                if not is_model or item != self._turned_for:
                    self.tabs.setCurrentIndex(_MODEL if is_model else _HEAD)
            elif item and item != self._turned_for and self.tabs.currentIndex() != _HEAD:
                self.tabs.setCurrentIndex(_MODEL if item.holds(DipoleModel) else _FIELD)
        self._turned_for = item

    def _show_waveforms(self) -> None:
        panes = butterfly_panes(self.evoked, MEG, self.selected)
        for fit in (
            fit for fit in self.fits if fit.in_hand and not fit.model and len(fit.dipoles) > 1
        ):
            samples = np.abs(self.evoked.times - fit.dipoles.time[:, None]).argmin(axis=1)
            for title, unit, values in [
                ("Q", "nAm", fit.dipoles.amplitude * 1e9),
                ("g", "%", fit.dipoles.g * 100),
            ]:
                line = np.full((1, len(self.evoked.times)), np.nan)
                line[0, samples] = values
                panes.append(Pane(title, unit, line, [title], [theme.colour("dipole")]))
        self.butterfly.show_panes(self.evoked.times, panes)
        if self.map:
            self.comparison.set_map(self.map)
            self.comparison.selected = self.selected

    def caveats(self) -> list[str]:
        head = head_in_view(self.desk)  # The table has its coordinates on every page.
        own = [head.anatomy.caveat] if head and head.head_to_mri and head.anatomy.caveat else []
        return own + self.on_the_head.caveats()

    def follow_cursor(self) -> None:
        self.listing.show_live(self.desk.live.dipole)
        page = self.tabs.currentIndex()
        if page == _HEAD:
            if (head := self.on_the_head.head) and (views := self.on_the_head.views):
                views.show_markers(shown_dipole_markers(self.desk, head))
                views.describe(region_in_hand(self.desk, head))
        elif page == _MODEL:
            time = self.evoked.times[self.sample] if self._has_average else self.desk.cursor.latency
            self.model.set_time(float(time))
        else:
            super().follow_cursor()
            self._compare()

    def _compare(self) -> None:
        modelled = self.modelled_now()
        if modelled is None or not self.map:
            self.comparison.say(
                "Press F to fit a dipole at the cursor, or L for one that follows it."
            )
            return
        shown = self.evoked.data[:, self.sample] - modelled if self.compared.value else modelled
        self.comparison.show_field(shown, self.scale, self.compared.currentText())
        self.comparison.show_dipoles(self.dipoles_now())

    def release(self) -> None:
        self.on_the_head.release()
