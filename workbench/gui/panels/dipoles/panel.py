"""The table of fits, above the fit in hand: its field, its place, or its model."""

import numpy as np
from PySide6.QtCore import QSignalBlocker
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QStackedWidget, QTabBar

from workbench import api
from workbench.core.data import Array, Averages, DipoleModel, Dipoles, Recording
from workbench.core.data.modalities import KINDS_OF, Modality, modalities
from workbench.core.errors import InputError
from workbench.gui.desk.cursor import is_silent
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.heads import head_in_view, region_in_hand, shown_dipole_markers
from workbench.gui.panels.anatomy.on_the_head import OnTheHead
from workbench.gui.panels.dipoles.listing import DipoleListing
from workbench.gui.panels.dipoles.model_page import ModelPage
from workbench.gui.panels.evoked_panel import EvokedPanel, butterfly_panes
from workbench.gui.panels.modality_switch import ModalitySwitch
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import (
    Choice,
    action,
    column,
    holder,
    row,
    spell_out,
    splitter,
    toolbar,
    tooltip,
)
from workbench.gui.views.colours import FieldScale
from workbench.gui.views.maps.flat_map import FlatMap
from workbench.gui.views.maps.painting import SensorMap
from workbench.gui.views.waveforms.butterfly import Pane
from workbench.study.graph import Item

_FIELD, _HEAD, _MODEL = range(3)
_TABLES_SHARE, _FEWEST_ROWS, _USUAL_ROWS = 0.44, 3, 6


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
        self.comparison, self.voltage_comparison = FlatMap(), FlatMap("Modelled voltages")
        for flat in (self.comparison, self.voltage_comparison):
            flat.rows_picked.connect(self.pick_rows)
        self.switch = ModalitySwitch(desk)
        self.compared = Choice("The second map", lambda _: self.follow_cursor(), 7).offer(
            [("Modelled", False), ("Residual", True)]
        )
        self.on_the_head = OnTheHead(desk)
        self.model = ModelPage(self)
        self.tabs, self._stack = QTabBar(drawBase=False, usesScrollButtons=False), QStackedWidget()
        self._fields = holder(row(self.flat, self.comparison, gap=0))
        self._voltages = holder(row(self.voltage_flat, self.voltage_comparison, gap=0))
        maps = holder(column(self._fields, self._voltages, gap=0))
        field = splitter({self.butterfly: 4, maps: 6})
        for title, page in [
            ("Field", field),
            ("On the head", self.on_the_head),
            ("Model", self.model),
        ]:
            self.tabs.addTab(title)
            self._stack.addWidget(page)
        self.tabs.currentChanged.connect(lambda _: desk.changed.emit())
        self.wizard = action(self, "Wizard", desk.wizard_wanted.emit, "W")
        self.side_by_side = action(self, "Compare", self._fit_three, (), "compare-horizontal")
        self.side_by_side.setToolTip(tooltip("Fit the MEG, the EEG and both, side by side"))
        top = toolbar(self.wizard, self.fit_action, self.live_action, "|", *self.listing.parts)
        decisions = (self.listing.commands[verb] for verb in ("accept", "reject"))
        spell_out(top, self.fit_action, self.live_action, *decisions)
        bar = toolbar(
            self.tabs, "|", self.switch, self.side_by_side, "|", self.conditions, self.selection
        )
        self._comparing = bar.addWidget(self.compared)
        bar.addAction(self.on_the_head.check)
        self._lower = holder(column(bar, self._stack, gap=0))
        self._parts = splitter({self.listing: 1, self._lower: 3}, vertical=True)
        self._is_shared_by_hand = False
        self._parts.splitterMoved.connect(lambda: setattr(self, "_is_shared_by_hand", True))
        self.setLayout(column(top, self._parts, gap=0))
        self._turned_for: Item | None = None

    @classmethod
    def subject(cls, desk: Desk) -> Item | None:
        """Another measurement's fits must not hide the way to average this one."""
        fits = iter(desk.focus.related(desk.graph, Dipoles, DipoleModel))
        return desk.item(Averages) or next(fits, None)

    def refresh(self) -> None:
        self.listing.refresh()
        self._share_height()
        self._has_average = self.desk.item(Averages) is not None
        for command in self.actions():
            command.setEnabled(self._has_average)
        for part in (self.conditions, self.selection):
            part.setEnabled(self._has_average)
        data = self.desk.current(Averages) or self.desk.current(Recording)
        self.switch.show_for(data.sensors if data else None)
        self.side_by_side.setVisible(bool(data and "both" in modalities(data.sensors)))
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

    def _choose_condition(self, name: str) -> None:
        """The cursor stays for comparing conditions, unless it would leave only noise to fit."""
        super()._choose_condition(name)
        if (evoked := self.desk.evoked) and is_silent(evoked, self.desk.cursor.latency):
            self.desk.go_to_peak()

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._share_height()

    def _share_height(self) -> None:
        """The table's height does not follow its rows, so that a fit moves no control below it."""
        if not self._is_shared_by_hand:
            whole = self._parts.height() - self._parts.handleWidth()
            spare = _TABLES_SHARE * whole - self.table.height_for_rows(0)
            fitting = int(spare // self.table.verticalHeader().defaultSectionSize())
            rows = max(min(_USUAL_ROWS, fitting), _FEWEST_ROWS)
            self._parts.setSizes([height := self.table.height_for_rows(rows), whole - height])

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

    def _fit_three(self) -> None:
        """As the fit form is set."""
        step, desk = api.compare_fits, self.desk
        try:
            form = self.window().forms.wizard.given_values()  # type: ignore[attr-defined]
        except InputError as error:
            desk.complain(str(error))
            return
        given = {name: value for name, value in form.items() if name in step.parameters}
        desk.edit(step.title, lambda edit: edit.run(step, **given), desk.select)

    def _shown(self) -> Modality:
        """The kinds that are switched on, or both while the three fits are in hand."""
        is_compared = any(fit.in_hand and fit.dipoles.are_alternatives for fit in self.fits)
        return "both" if is_compared else self.desk.modality(self.evoked.sensors)

    def _show_waveforms(self) -> None:
        shown = self._shown()
        self._fields.setVisible(shown != "eeg" or not self.has_both_maps)
        self._voltages.setVisible(shown != "meg" and self.has_both_maps)
        panes = butterfly_panes(self.evoked, KINDS_OF[shown], self.selected)
        tracks = (fit for fit in self.fits if fit.in_hand and not fit.model)
        for fit in (each for each in tracks if np.ptp(each.dipoles.time)):
            samples = np.abs(self.evoked.times - fit.dipoles.time[:, None]).argmin(axis=1)
            for title, unit, values in [
                ("Q", "nAm", fit.dipoles.amplitude * 1e9),
                ("g", "%", fit.dipoles.g * 100),
            ]:
                line = np.full((1, len(self.evoked.times)), np.nan)
                line[0, samples] = values
                panes.append(Pane(title, unit, line, [title], [theme.colour("dipole")]))
        self.butterfly.show_panes(self.evoked.times, panes)
        for flat, mapping in [
            (self.comparison, self.map),
            (self.voltage_comparison, self.voltages),
        ]:
            if mapping:
                flat.set_map(mapping)
                flat.selected = self.selected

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
        self._compare_on(self.comparison, self.map, self.scale, modelled)
        if self._voltages.isVisibleTo(self):
            self._compare_on(self.voltage_comparison, self.voltages, self.voltage_scale, modelled)

    def _compare_on(
        self, flat: FlatMap, mapping: SensorMap | None, scale: FieldScale, modelled: Array | None
    ) -> None:
        if modelled is None or not mapping:
            flat.say("Press F to fit a dipole at the cursor, or L for one that follows it.")
        elif not np.nan_to_num(modelled[mapping.rows]).any():
            flat.say("The fit did not use these channels.")
        else:
            shown = self.evoked.data[:, self.sample] - modelled if self.compared.value else modelled
            flat.show_field(shown, scale, self.compared.currentText())
            flat.show_dipoles(self.dipoles_now())

    def release(self) -> None:
        self.on_the_head.release()
