"""Paging through a recording."""

from dataclasses import asdict, fields, replace
from functools import partial
from typing import Any

import numpy as np
from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtWidgets import QScrollBar, QTabWidget

from workbench import api
from workbench.core.data import Array, Dipoles, Events, Recording
from workbench.core.data.kinds import MEG
from workbench.core.data.modalities import modalities
from workbench.core.errors import WorkbenchError
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.display_filter import stored_band
from workbench.gui.desk.fits import ListedFit, arrows_at, fits_to, live_action
from workbench.gui.desk.reviewing import described
from workbench.gui.desk.spikes.review import SpikeReview
from workbench.gui.desk.workers import Worker
from workbench.gui.panels.browse.amplitude import amplitude_profile
from workbench.gui.panels.browse.arrangement import (
    Arrangement,
    Settings,
    arrange,
    scales_for,
    stacked,
)
from workbench.gui.panels.browse.bad_list import BadList
from workbench.gui.panels.browse.cleaning import CleaningSwitches
from workbench.gui.panels.browse.cursor_map import CursorMap
from workbench.gui.panels.browse.display import DisplayControls
from workbench.gui.panels.browse.event_list import EventList
from workbench.gui.panels.browse.filters import FilterControls
from workbench.gui.panels.browse.mark_list import MarkList
from workbench.gui.panels.browse.navigator import Navigator
from workbench.gui.panels.browse.pager import Pager
from workbench.gui.panels.browse.projections import ProjectionSwitches
from workbench.gui.panels.browse.spectrum import SpanSpectrum
from workbench.gui.panels.channels import SelectionChoice, pick_rows, toggle_bad
from workbench.gui.panels.cleaning import PAGES
from workbench.gui.panels.cleaning.tabs import CleaningTabs
from workbench.gui.panels.clinical.seizures.making import mark_onset
from workbench.gui.panels.clinical.spikes.listing import SpikeList
from workbench.gui.panels.workspace import Panel
from workbench.gui.toolkit.widgets import (
    action,
    column,
    holder,
    label,
    row,
    spell_out,
    splitter,
    toolbar,
)
from workbench.gui.views.traces.look import Look, leaders_of
from workbench.gui.views.traces.overview import Overview
from workbench.gui.views.traces.page import PageRequest, TracePage
from workbench.gui.views.traces.view import TraceView
from workbench.study.graph import Item

_Modifier = Qt.KeyboardModifier
_REGION_ROOM = 2


class BrowsePanel(Panel):
    """`recording` is what steps take. The views show `filters.shown`."""

    title, picture, step = "Browse", "pulse", "average"
    shows = (
        Recording,
        Events,
        Dipoles,
        *(kind for page in PAGES.values() for kind in page.shows),
    )
    missing = "Open a recording, or drop one here: FIF, CTF, 4D, KIT, Artemis123 or FIL."

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self.recording: Recording
        self.settings, self._arrangement = Settings(), Arrangement((), (), ())
        self._selected: Array | None = None
        self._profiled: object = None
        self._fits: list[ListedFit] = []
        self._fit_seen: object = None
        self.traces, self.overview, self.scroll_bar = TraceView(), Overview(), QScrollBar()
        self.pager, self._background = Pager(self), Worker(self, "overview")
        self.display, self.filters = DisplayControls(self, self.change), FilterControls(self, desk)
        self.projections = ProjectionSwitches(desk)
        self.cleaning = CleaningSwitches(desk, self.projections.button)
        self.selection = SelectionChoice(desk)
        self.navigator = Navigator(self, desk.cursor, self.pager, self._landmarks)
        self.go_to = self.navigator.go_to
        self._build_inspector()
        self._build_bars()
        self._connect()

    def _build_inspector(self) -> None:
        self.map, self.spectrum = CursorMap(), SpanSpectrum()
        self.voltage_map = CursorMap(of_eeg=True)
        self.events, self.marks, self.bads = (
            EventList(self.desk),
            MarkList(self.desk),
            BadList(self.desk),
        )
        self.spikes = SpikeList(self.desk, self)
        self.fit_line = label(wrap=True)
        self.fit_line.setFixedHeight(2 * self.fontMetrics().lineSpacing() + 2)
        self.fit_note = label("Dipoles are fitted without the display filter.", "muted", wrap=True)
        self.lists = QTabWidget(documentMode=True, usesScrollButtons=False)
        self.lists.setStyleSheet("QTabBar::tab { padding: 5px 4px; }")
        self.lists.addTab(self.spectrum, "Spectrum")
        self.lists.addTab(self.events, "Events")
        self.lists.addTab(self.marks, "Marks")
        self.lists.addTab(self.bads, "Bad")
        self.lists.addTab(self.spikes, "Spikes")
        self.inspector = splitter(
            {
                holder(column(self.map, self.fit_line, self.fit_note)): 2,
                self.voltage_map: 2,
                self.lists: 3,
            },
            vertical=True,
        )
        self.inspector.setParent(self)
        self.voltage_map.hide()
        self.inspector.hide()

    def _build_bars(self) -> None:
        self.annotating = action(self, "Annotate by dragging", lambda: None, "A", "marker", False)
        marker = action(
            self, "Place a marker at the cursor", self.marks.place_marker, "M", "map-marker-outline"
        )
        self.fit = action(
            self,
            "Fit a dipole at the cursor",
            partial(self.desk.run_wanted.emit, api.fit_dipole),
            "F",
            "target",
        )
        self.live = live_action(self, self.desk)
        onset = partial(mark_onset, self.desk)
        self.seizure = action(self, "Mark and image a seizure's onset", onset, "Z", "flash-outline")
        for sign, keys in [(-1, ["Up", "PgUp"]), (1, ["Down", "PgDown"])]:
            action(self, "More channels", partial(self._scroll_channels, sign), keys)
        display = self.display
        top = toolbar(
            *(display.mode, self.selection, display.montage, display.count, display.length, "|"),
            *(
                display.scales,
                display.dc,
                display.clip,
                "|",
                self.annotating,
                marker,
                self.fit,
                self.live,
                self.seizure,
            ),
        )
        bottom = toolbar(*self.navigator.actions, self.navigator.time_box, "|", *self.filters.parts)
        spell_out(bottom, self.filters.apply)
        plots = row(column(self.traces, self.overview, gap=0), self.scroll_bar, gap=0)
        parts = top, plots, bottom, self.filters.status, self.cleaning
        self.tabs = CleaningTabs(self.desk, holder(column(*parts, gap=0)))
        self.setLayout(column(self.tabs))

    def _connect(self) -> None:
        self.pager.loaded.connect(self._show_page)
        self.pager.failed.connect(self.traces.say)
        self.traces.time_picked.connect(self.desk.cursor.set_moment)
        self.traces.span_dragged.connect(self._span_dragged)
        self.traces.trace_picked.connect(self._toggle_bad)
        self.traces.scrolled.connect(self._wheel)
        self.traces.resized.connect(self._request_page)
        self.scroll_bar.valueChanged.connect(self._show_from)
        for each in (self.map, self.voltage_map):
            each.rows_picked.connect(self._pick_rows)
        self.events.filtered.connect(self._show_events)
        self.bads.channel_picked.connect(self._show_channel)
        self.spikes.wanted.connect(partial(self.lists.setCurrentWidget, self.spikes))
        self.spikes.changed.connect(self._show_spikes)
        self.navigator.leaving.connect(partial(setattr, self.traces, "span", None))
        self.navigator.moved.connect(self._page_moved)
        self.navigator.time_box.editingFinished.connect(self.traces.setFocus)
        for source in (self.overview, self.events, self.marks, self.spikes):
            source.time_picked.connect(self.go_to)

    def restore(self) -> None:
        stored, known = self.desk.view.browse, {each.name for each in fields(Settings)}
        self.settings = Settings(**{name: value for name, value in stored.items() if name in known})
        self.traces.span = None

    def refresh(self) -> None:
        item = self.desk.item(Recording)
        assert item
        recording = self.desk.result(item)
        self.recording, selected = recording, self.desk.selected_rows(recording.sensors)
        if not np.array_equal(selected, self._selected):  # type: ignore[arg-type]
            self.settings.first = 0
        self._selected = selected
        for each in (self.map, self.voltage_map):
            each.select(recording, selected)
        self.selection.show_for(recording.sensors)
        self.filters.refresh(recording)
        self.projections.refresh(recording)
        self.cleaning.refresh(self.filters.shown)
        self.marks.refresh(recording)
        self.bads.refresh(recording)
        self.events.refresh()
        self.spikes.refresh()
        self.traces.annotations = self.overview.annotations = recording.own_annotations
        self.traces.joints = recording.seams / recording.sfreq if recording.trials else np.zeros(0)
        self.overview.duration = recording.duration
        self._refresh_overview(item)
        self._show_events()
        self._fits = fits_to(self.desk, item)
        self.change()
        self._go_to_new_fit()
        self.spikes.catch_up()
        self.tabs.refresh()

    @classmethod
    def in_view(cls, desk: Desk) -> list[Item]:
        review = SpikeReview.of(desk)
        spikes = [review.item] if review.item and review.moment else []
        return [*super().in_view(desk), *spikes]

    def _show_spikes(self) -> None:
        for view in (self.traces, self.overview):
            view.spikes = self.spikes.shown
            view.update()

    def caveats(self) -> list[str]:
        return self.tabs.page.caveats() if self.tabs.page else []

    def release(self) -> None:
        self.tabs.release()

    def _refresh_overview(self, item: Item) -> None:
        """It shows the file as it is: cleaning all of it for a glance would take too long."""
        stored = self.desk.result(self.desk.graph.original(item))
        if stored.source is not self._profiled:
            self._profiled, self.overview.amplitude = stored.source, np.zeros(0)
            self.traces.page = None
            self._background.replace(partial(amplitude_profile, stored), self._show_profile)

    def _go_to_new_fit(self) -> None:
        in_hand = self.desk.fit_in_hand()
        if in_hand != self._fit_seen and self._fits and self._fits[-1].in_hand:
            self.go_to(self.desk.cursor.moment)
        self._fit_seen = in_hand

    def _show_profile(self, profile: Array) -> None:
        self.overview.amplitude = profile
        self.overview.update()

    def _show_events(self) -> None:
        for view in (self.traces, self.overview):
            view.events, view.event_places = self.events.shown, self.events.places
            view.update()

    def change(self, **changes: Any) -> None:
        """Alter the `Settings`, and show the page that they describe."""
        old, self.settings = self.settings, replace(self.settings, **changes)
        arranged = partial(arrange, self.recording.sensors, self._selected)
        try:
            self._arrangement = arranged(self.settings)
        except WorkbenchError as error:
            if "montage" in changes:  # Otherwise it waits for a run that has its electrodes.
                self.desk.complain(str(error))
                self.settings.montage = ""
            self._arrangement = arranged(replace(self.settings, montage=""))
        self.display.refresh(
            self.recording, replace(self.settings, montage=self._arrangement.montage)
        )
        with QSignalBlocker(self.scroll_bar):
            self.scroll_bar.setRange(0, self._arrangement.hidden)
            self.scroll_bar.setPageStep(self.settings.count)
            self.scroll_bar.setValue(self.settings.first)
        # The cursor keeps its place on the screen when the page's length changes.
        moment = self.desk.cursor.moment
        start = moment - (moment - old.start) * self.settings.length / old.length
        self.navigator.show(self.recording, start, self.settings.length)

    def _page_moved(self) -> None:
        samples, sfreq = self.navigator.samples, self.recording.sfreq
        self.settings.start = samples.start / sfreq
        self.overview.page = samples.start / sfreq, samples.stop / sfreq
        self.desk.remember("browse", asdict(self.settings))
        self._request_page()

    def _request_page(self) -> None:
        if (traces := self._arrangement.traces) and (samples := self.navigator.samples):
            sizes = samples.start, len(samples), self.traces.columns
            before, levelled = self.cleaning.before, self.settings.remove_dc
            self.pager.show(PageRequest(self.filters.shown, traces, *sizes, before, levelled))

    def _show_page(self, page: TracePage) -> None:
        settings, lanes, titles = self.settings, self._arrangement.lanes, self._arrangement.titles
        look = Look(lanes, titles, scales_for(page, settings), settings.remove_dc, settings.clip)
        if settings.mode == "regions":  # A region's channels together swing further than one.
            wider = {k: v * _REGION_ROOM if k in MEG else v for k, v in look.scales.items()}
            look = replace(look, scales=wider, leaders=leaders_of(page, lanes))
        self.traces.show_page(page, replace(look, caption=self._caption()))
        self.follow_cursor()

    def _caption(self) -> str:
        """It goes into saved and pinned pictures, so it says only what stays true of them."""
        edges = self.filters.edges.words()
        parts = [f"Shown with filter: {edges}" if edges else "Shown without a filter"]
        if band := stored_band(self.recording):
            parts.append("Band of the file: {:.3g}–{:.4g} Hz".format(*band))
        of_meg = [trace.kind for trace in self._arrangement.traces if trace.kind in MEG]
        if self.settings.mode == "regions" and of_meg:
            title = self.recording.sensors.title(of_meg[0])
            parts.append(f"{title} by region, each region's largest in front")
        if montage := self._arrangement.montage:
            parts.append(f"EEG montage: {montage}")
        is_plain = any(t.kind == "eeg" and not t.reference for t in self._arrangement.traces)
        if is_plain and (reference := self.recording.sensors.reference_name):
            parts.append(f"EEG reference: {reference}")
        return "  ·  ".join(parts)

    def _wants_both_maps(self) -> bool:
        """Room is short, so beside MEG the voltages show while EEG is on the page or is fitted."""
        sensors = self.recording.sensors
        is_shown = any(trace.kind == "eeg" for trace in self._arrangement.traces)
        return "both" in modalities(sensors) and (is_shown or self.desk.modality(sensors) != "meg")

    def follow_cursor(self) -> None:
        recording, moment, span = self.recording, self.desk.cursor.moment, self.traces.span
        self.traces.time = moment
        if self.tabs.page:
            self.tabs.page.follow_cursor()
        if self.pager.is_waiting and self.traces.page:  # All this is done when the page is here.
            return
        self.traces.update()
        self.overview.update()
        self.spikes.follow_cursor()
        self.navigator.follow_cursor()
        live = self.desk.live
        self.map.arrows = arrows_at(
            self._fits, live.dipole if live.subject is recording else None, moment, recording.sfreq
        )
        self.fit_line.setText(
            described(self.map.arrows[-1][0]) if self.map.arrows else live.trouble
        )
        self.fit_line.setVisible(live.is_on or bool(self._fits))
        self.fit_note.setVisible(self.filters.is_display_only and not self.fit_line.isHidden())
        shown, samples = self.filters.shown, self.navigator.samples
        self.map.follow(shown, samples, round(moment * recording.sfreq))
        self.voltage_map.setVisible(wanted := self._wants_both_maps())
        if wanted:
            self.voltage_map.arrows = self.map.arrows
            self.voltage_map.follow(shown, samples, round(moment * recording.sfreq))
        ends = (min(round(end * recording.sfreq), recording.n_samples) for end in span or ())
        rows = np.arange(len(recording.sensors)) if self._selected is None else self._selected
        self.spectrum.follow(shown, rows, range(*ends) if span else samples, self.cleaning.before)

    def _landmarks(self) -> list[float]:
        """Events that pass the table's filter count, and so do annotations."""
        onsets = [mark.onset for mark in self.recording.annotations]
        return onsets + (self.events.shown.onsets.tolist() if self.events.shown else [])

    def _show_from(self, first: int) -> None:
        self.change(first=first)

    def _scroll_channels(self, pages: float) -> None:
        self.scroll_bar.setValue(self.scroll_bar.value() + round(pages * self.settings.count))

    def _show_channel(self, name: str) -> None:
        self.desk.cursor.select(())
        sensors = self.recording.sensors
        place = stacked(sensors, np.arange(len(sensors))).tolist().index(sensors.index(name))
        self.change(mode="stacked", first=max(place - self.settings.count // 2, 0))

    def _wheel(self, notches: float, modifiers: Qt.KeyboardModifier) -> None:
        if modifiers & _Modifier.ControlModifier:
            self.display.magnify(notches)
        elif modifiers & _Modifier.ShiftModifier or not self._arrangement.hidden:
            self.navigator.turn(-notches / 8)
        else:
            self._scroll_channels(-notches / 6)

    def _span_dragged(self, begin: float, end: float, shifted: bool) -> None:
        if shifted or self.annotating.isChecked():
            self.marks.annotate(begin, end)
            self.traces.span = None
        self.follow_cursor()

    def _toggle_bad(self, trace: int) -> None:
        assert self.traces.page
        chosen = self.traces.page.request.traces[trace]
        if len(chosen.reference) == 1:
            self.desk.complain(
                "A bipolar trace has two electrodes. Mark one in the referential montage."
            )
        else:
            toggle_bad(self.desk, Recording, self.recording.sensors.names[chosen.row])

    def _pick_rows(self, rows: list[int]) -> None:
        pick_rows(self.desk, self.recording.sensors, rows)
