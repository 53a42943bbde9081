"""The page of traces around the spike in hand: MEG, EEG, ECG and sources, each in its pane."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QWidget

from workbench import api
from workbench.core.data import Recording, Spikes
from workbench.core.data.kinds import MEG
from workbench.core.data.spikes import Moment
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.prefetching import Prefetcher
from workbench.gui.desk.spikes.review import SpikeReview
from workbench.gui.panels.clinical.spikes.panes import (
    BANDS,
    Lane,
    RunView,
    SheetRequest,
    SourceView,
    lanes_by_name,
    montage_names,
)
from workbench.gui.toolkit.widgets import Choice, action, column, holder, splitter, toolbar
from workbench.gui.views.traces.look import Look, leaders_of
from workbench.gui.views.traces.page import TracePage
from workbench.gui.views.traces.pane import TracePane, part_of, swings
from workbench.gui.views.traces.run_strip import RunStrip
from workbench.study.graph import Item
from workbench.study.patient.supplying import supplies

SOURCES, MONTAGE, PEAKS = "Sources", "montage", "peaks"
_KURTOSIS, _MOST_FOR_A_SPIKE = "kurtosis-traces", 3
_LENGTHS = (0.5, 1.0, 2.0, 3.0, 5.0, 10.0, 15.0, 30.0)
_AROUND_THE_PEAK, _SHEETS_KEPT, _ROWS_OF_A_REGION = 0.04, 10, 2.4


class _Room(NamedTuple):
    """A pane's lane is so many times the `background`'s swing, and a spike may reach over so many
    `lanes`. `headroom` is as in `Look`."""

    background: float
    lanes: float
    headroom: float


_ROOM = {
    "MEG": _Room(7, 1.1, 0.6),
    "EEG": _Room(4, 2.0, 0.8),
    "ECG": _Room(1, 0.5, 0.0),
    SOURCES: _Room(5, 1.8, 1.2),
}


def _scale_for(name: str, page: TracePage, columns: slice) -> float:
    """What fills a lane: the background stays legible, and the spike in `columns` within bounds."""
    background, largest = swings(page, columns if name != "ECG" else slice(None))
    least, needed = _ROOM[name].background * background, largest / _ROOM[name].lanes
    most = np.inf if name == "ECG" else _MOST_FOR_A_SPIKE * least
    return float(f"{min(max(least, needed), most):.2g}")


class ReadingPage(QWidget):
    """It shows the page at the review's moment, and has those of the `coming` moments ready.

    A page is replaced only by that of the same run while the next is read. So no pane ever shows
    another spike than the one in hand.
    """

    def __init__(self, desk: Desk, review: SpikeReview) -> None:
        super().__init__()
        self._desk, self._review = desk, review
        self.panes = {name: TracePane(name) for name in ("MEG", "EEG", "ECG", SOURCES)}
        self.panes["EEG"].remark = "negative up, "
        self.strip, self.samples = RunStrip(), range(0)
        self._moment, self._coming = Moment(-1, 0.0), list[Moment]()
        self._views: dict[tuple[str, int], tuple[object, Any]] = {}
        self._shown: dict[str, tuple[SheetRequest, object]] = {}
        self._recordings: list[Recording] = []
        self._active, self._arranged = "MEG", object()
        self._sheets = Prefetcher(self, "spike-pages", SheetRequest.load, _SHEETS_KEPT)
        self._sources = Prefetcher(self, "spike-sources", SheetRequest.load, _SHEETS_KEPT)
        self._stack = column(*(self.panes[name] for name in ("MEG", "EEG", "ECG")), gap=0)
        self._sensors = holder(self._stack)
        self.panes[SOURCES].show_axis(True)
        self._columns = splitter({self._sensors: 5, self.panes[SOURCES]: 4})
        self._columns.setChildrenCollapsible(False)
        self.setLayout(column(self._columns, self.strip, self._bar(), gap=0))
        self.strip.picked.connect(review.go_to)
        for each in (self._sheets, self._sources):
            each.arrived.connect(self._show)
        for name, pane in self.panes.items():
            pane.time_picked.connect(partial(self._picked, name))
            pane.scrolled.connect(partial(self._wheel, name))
            pane.resized.connect(self._show)

    def _bar(self) -> QWidget:
        make, choose = partial(action, self), lambda name: partial(self._set, f"spike {name}")
        self.length = Choice("The length of a page (Home, End)", choose("length"), 4)
        self.length.offer((f"{each:g} s", each) for each in _LENGTHS)
        self.band = Choice("The filter of these panes. Fits do not use it", choose("band"), 7)
        self.band.offer(("{:g}–{:g} Hz".format(*each), each) for each in BANDS)
        self.meg = Choice("The sensors of the MEG's pane", choose("sensors"), 17)
        self.montage = Choice("The EEG's montage", choose("montage"), 16)
        self.sources = Choice("The sources beside the sensors (M)", choose("sources"), 13)
        make("Show or hide the sources", self._toggle_sources, "M")
        make("The next pane", self._next_pane, "P")
        for sign, side, length, scale in [(-1, "Left", "Home", "Down"), (1, "Right", "End", "Up")]:
            make("A quarter page", partial(self.turn, sign / 4), f"Shift+{side}")
            make("Page length", partial(self._lengthen, sign), length)
            make("Scale the pane", partial(self._magnify_active, sign), scale)
        every = partial(self.magnify, list(self.panes))
        bar = toolbar(
            make("Previous page", partial(self.turn, -1), "Left", "chevron-left"),
            make("Next page", partial(self.turn, 1), "Right", "chevron-right"),
            *(self.length, self.band, "|"),
            make("Smaller traces", partial(every, -1), "-", "magnify-minus-outline"),
            make("Larger traces", partial(every, 1), ["+", "="], "magnify-plus-outline"),
            make("Fit the scales to this page", self._fit_scales, "0", "arrow-expand-vertical"),
            "|",
        )
        self._choices = {each: bar.addWidget(each) for each in (self.meg, self.montage)}
        bar.addWidget(self.sources)
        for each in (self.length, self.band, self.meg, self.montage, self.sources):
            each.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        return bar

    def _set(self, name: str, value: Any) -> None:
        self._desk.remember(name, value)
        self.refresh()
        self.follow(self._moment, self._coming, anew=name == "spike length")

    def forget(self) -> None:
        """Let go of a study's recordings."""
        self._views, self._shown, self._recordings, self._moment = {}, {}, [], Moment(-1, 0.0)
        for each in (self._sheets, self._sources):
            each.clear()
        for pane in self.panes.values():
            pane.page = None

    def refresh(self) -> None:
        """Take up the list's runs and the settings."""
        desk, view, runs = self._desk, self._desk.view, self._review.runs
        self._recordings = [desk.result(each) for each in runs]
        self.strip.durations = [each.duration for each in self._recordings]
        self.length.choose(view.spike_length)
        self.band.choose(view.spike_band)
        for run, (item, recording) in enumerate(zip(runs, self._recordings, strict=True)):
            settings = view.spike_band, view.spike_sensors, view.spike_montage
            self._keep_view(("", run), (item.key, settings), partial(RunView, recording, *settings))
            self._keep_sources(run, item, recording)
        self._arranged = None

    def _keep_view(self, place: tuple[str, int], state: object, make: Any) -> None:
        """What was loaded stays valid for as long as its view does."""
        if place not in self._views or self._views[place][0] != state:
            self._views[place] = state, make()

    def _keep_sources(self, run: int, item: Item, recording: Recording) -> None:
        desk, (highpass, lowpass) = self._desk, self._desk.view.spike_band
        if desk.view.spike_sources == PEAKS and (peaks := self._peaks_of(item)):
            self._keep_view(
                (SOURCES, run), peaks.key, partial(SourceView, desk.result(peaks), None)
            )
            return
        supplied = supplies(desk.resolver, api.source_montage, {"recording": item})
        head = {name: each for name, each in supplied.items() if isinstance(each, Item)}
        band = {"highpass": highpass, "lowpass": lowpass if lowpass < recording.sfreq / 2 else None}
        state = item.key, [each.key for each in head.values()], band
        arguments = {name: desk.result(each) for name, each in head.items()} | band
        self._keep_view((SOURCES, run), state, partial(SourceView, recording, arguments))

    def _peaks_of(self, run: Item) -> Item | None:
        """The newest kurtosis traces of a run."""
        desk = self._desk
        made = (each for each in desk.resolver.originals(Recording)[::-1] if each.step == _KURTOSIS)
        own = (each for each in made if desk.resolver.share_a_run(each, run))
        return next((each for each in own if not desk.is_stale(each)), None)

    def _view(self, run: int) -> RunView:
        view: RunView = self._views["", run][1]
        return view

    @property
    def shown(self) -> Recording:
        """The run in view, through the panes' filter."""
        return self._view(self._moment.run).shown

    def _arrange(self, view: RunView) -> None:
        """Give each pane that the run has room for its lanes."""
        self._arranged, sensors, settings = view, view.shown.sensors, self._desk.view
        for place, name in enumerate(("MEG", "EEG", "ECG")):
            lanes = len(view.lanes.get(name, ())) * (1 if name == "EEG" else _ROWS_OF_A_REGION)
            is_last = name == next(reversed(view.lanes), "MEG")
            self.panes[name].setVisible(name in view.lanes or is_last)
            self.panes[name].show_axis(is_last)
            self._stack.setStretch(place, round(10 * (min(lanes, 32) + 1.2 + 1.4 * is_last)))
        kinds = [(sensors.title(kind), kind) for kind in MEG if kind in sensors.kinds]
        self.meg.offer(kinds, settings.spike_sensors)
        self.montage.offer(((each, each) for each in montage_names()), view.montage)
        self._choices[self.meg].setVisible(len(kinds) > 1)
        self._choices[self.montage].setVisible("eeg" in sensors.kinds)
        peaks = [("Kurtosis peaks", PEAKS)] * bool(
            self._peaks_of(self._review.runs[self._moment.run])
        )
        options = [("Source montage", MONTAGE), *peaks, ("No sources", "")]
        self.sources.offer(options, settings.spike_sources)
        self.panes[SOURCES].setVisible(bool(settings.spike_sources))
        if self.panes[self._active].isHidden():
            self._active = next(iter(view.lanes), "MEG")

    def _centred(self, moment: Moment) -> range:
        recording = self._recordings[moment.run]
        length = min(round(self._desk.view.spike_length * recording.sfreq), recording.n_samples)
        return self._from(moment.run, round(moment.time * recording.sfreq) - length // 2, length)

    def _from(self, run: int, start: int, length: int) -> range:
        start = min(max(start, 0), self._recordings[run].n_samples - length)
        return range(start, start + length)

    def follow(self, moment: Moment, coming: Sequence[Moment], anew: bool = False) -> None:
        """Show the cursor at `moment`: in the middle of its page if `anew` or off this one."""
        recording = self._recordings[moment.run]
        sample = min(round(moment.time * recording.sfreq), recording.n_samples - 1)
        if anew or moment.run != self._moment.run or sample not in self.samples:
            self.samples = self._centred(moment)
        self._moment, self._coming = moment, list(coming)
        self._show()

    def prepare(self, coming: Sequence[Moment]) -> None:
        """Load the pages of the spikes that are `coming`, and paint nothing."""
        self._coming = list(coming)
        self._show(paints=False)

    def turn(self, pages: float) -> None:
        """Page through the run, and on into the next. The cursor keeps its place on the screen."""
        (run, time), old = self._moment, self.samples
        new = self._from(run, old.start + round(pages * len(old)), len(old))
        following = run + int(np.sign(pages))
        if new != old:
            self.samples = new
            self._review.go_to(Moment(run, time + (new.start - old.start) / self.shown.sfreq))
        elif 0 <= following < len(self._recordings):
            recording = self._recordings[following]
            page = self._centred(Moment(following, 0.0 if pages > 0 else recording.duration))
            self._review.go_to(Moment(following, (page.start + len(page) // 2) / recording.sfreq))

    def _show(self, *_: object, paints: bool = True) -> None:
        (run, time), spikes = self._moment, self._review.spikes
        if not (0 <= run < len(self._recordings) and spikes is not None and self.isVisible()):
            return
        view, samples = self._view(run), self.samples
        if view is not self._arranged:
            self._arrange(view)
        around = [self._from(run, samples.start + k * len(samples), len(samples)) for k in (1, -1)]
        beside = [(run, each) for each in around]
        ahead = [(each.run, self._centred(each)) for each in self._coming]
        is_paging = self._review.row is None
        wanted = [(run, samples), *(beside + ahead if is_paging else ahead + beside[:1])]
        own = spikes.of_run(run)
        self._show_group("", self._sheets, wanted, list(view.lanes) or ["MEG"], own)
        has_sources = bool(self._desk.view.spike_sources)
        self._show_group(SOURCES, self._sources, wanted * has_sources, [SOURCES], own)
        if not paints:
            return
        self.strip.spikes = spikes
        self.strip.page = run, samples.start / view.shown.sfreq, samples.stop / view.shown.sfreq
        self.strip.update()
        for name, pane in self.panes.items():
            pane.time, pane.is_active = time, name == self._active
            pane.update()

    def _show_group(
        self,
        group: str,
        loader: Prefetcher,
        wanted: list[tuple[int, range]],
        names: list[str],
        spikes: Spikes,
    ) -> None:
        """Show the first of the `wanted` pages in the panes `names`, which are read together."""
        columns = self.panes[names[0]].columns
        requests = [SheetRequest(self._views[group, run][1], each, columns) for run, each in wanted]
        loader.want(requests)
        if not requests:
            return
        request, page = requests[0], loader.get(requests[0])
        for name in names:
            self.panes[name].spikes = spikes
            self.panes[name].annotations = self.shown.annotations
        if isinstance(page, TracePage):
            state = request, (self._moment, dict(self._desk.view.spike_scales))
            if state != self._shown.get(group):
                self._fill(page, request.view)
                self._shown[group] = request, (self._moment, dict(self._desk.view.spike_scales))
        elif page or not self._may_stay(group, request):
            self._shown.pop(group, None)
            for name in names:
                self.panes[name].page = None
                self.panes[name].say((page or "Reading…") if name == names[0] else " ")

    def _may_stay(self, group: str, request: SheetRequest) -> bool:
        """The last page may wait for the next while paging, or if it holds the spike in hand."""
        if group not in self._shown or (old := self._shown[group][0]).view is not request.view:
            return False
        return self._review.row is None or old.samples == request.samples

    def _fill(self, page: TracePage, view: RunView | SourceView) -> None:
        if isinstance(view, RunView):
            panes = view.lanes
        else:
            panes = {SOURCES: lanes_by_name({each.label: [each] for each in page.request.traces})}
        first = 0
        for name, lanes in panes.items():
            count = sum(len(lane.traces) for lane in lanes)
            own = part_of(page, range(first, first + count), is_negative_up=name == "EEG")
            self.panes[name].show_page(own, self._look(name, own, lanes))
            first += count

    def _look(self, name: str, page: TracePage, lanes: list[Lane]) -> Look:
        request, kind = page.request, page.request.traces[0].kind
        places = tuple(place for place, lane in enumerate(lanes) for _ in lane.traces)
        near = self._moment.time + np.array([-1, 1]) * _AROUND_THE_PEAK
        shares = (near * request.recording.sfreq - request.start) / request.length
        left, right = (shares.clip(0, 1) * request.columns).astype(int)
        span = slice(None) if self._review.row is None else slice(left, right + 1)
        scales, key = self._desk.view.spike_scales, f"{name} {kind}"
        if not (scale := scales.get(key)) and (scale := _scale_for(name, page, span)):
            self._desk.remember("spike scales", scales | {key: scale})
        return Look(
            places,
            tuple(lane.title for lane in lanes),
            {kind: scale or 1.0},
            leaders=leaders_of(page, places, span) if len(places) > len(lanes) else frozenset(),
            inks=tuple(lane.side or ("ecg" if name == "ECG" else "text") for lane in lanes),
            headroom=_ROOM[name].headroom,
        )

    def magnify(self, names: Sequence[str], steps: float) -> None:
        """Make the traces of these panes larger, by half an octave for each step."""
        scales = {
            key: min(max(scale / 2 ** (steps / 2), 0.01), 1e9) if key.split()[0] in names else scale
            for key, scale in self._desk.view.spike_scales.items()
        }
        self._desk.remember("spike scales", scales)
        self._show()

    def _magnify_active(self, steps: int) -> None:
        self.magnify([self._active], steps)

    def _fit_scales(self) -> None:
        self._desk.remember("spike scales", {})
        self._show()

    def _next_pane(self) -> None:
        names = [name for name, pane in self.panes.items() if not pane.isHidden()]
        place = names.index(self._active) + 1 if self._active in names else 0
        self._active = names[place % len(names)]
        self._show()

    def _lengthen(self, steps: int) -> None:
        place = int(np.abs(np.array(_LENGTHS) - self._desk.view.spike_length).argmin()) + steps
        self._set("spike length", _LENGTHS[min(max(place, 0), len(_LENGTHS) - 1)])

    def _toggle_sources(self) -> None:
        self._set("spike sources", "" if self._desk.view.spike_sources else MONTAGE)

    def _picked(self, name: str, time: float) -> None:
        self._active = name
        self._review.go_to(Moment(self._moment.run, time))

    def _wheel(self, name: str, notches: float, modifiers: Qt.KeyboardModifier) -> None:
        if modifiers & Qt.KeyboardModifier.ControlModifier:
            self.magnify([name], notches)
        else:
            self.turn(-notches / 4)
