"""The Spikes workspace: reading a visit's spikes by keyboard, their gallery and their clusters."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import QEvent, QSignalBlocker, Qt
from PySide6.QtGui import QAction, QHideEvent
from PySide6.QtWidgets import (
    QApplication,
    QLayout,
    QMenu,
    QSizePolicy,
    QStackedWidget,
    QTabBar,
    QToolBar,
)

from workbench import api
from workbench.core.data import Recording, Spikes
from workbench.core.data.modalities import modalities
from workbench.core.data.spikes import (
    ACCEPTED,
    CANDIDATE,
    REJECTED,
    SEEN_IN,
    TYPES,
    VERDICTS,
    Moment,
)
from workbench.core.errors import WorkbenchError, listing
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.prefetching import Prefetcher
from workbench.gui.desk.spikes.review import SpikeReview, list_in_view
from workbench.gui.forms.suggestions import selections
from workbench.gui.panels.clinical.spikes.clusters import SpikeClusters
from workbench.gui.panels.clinical.spikes.evidence import SpikeEvidence
from workbench.gui.panels.clinical.spikes.gallery import ORDERS, SpikeGallery, sorted_rows
from workbench.gui.panels.clinical.spikes.inspecting import (
    FitRequest,
    Fitting,
    Fittings,
    Inspection,
)
from workbench.gui.panels.clinical.spikes.order import after_a_verdict, beside
from workbench.gui.panels.clinical.spikes.reading import ReadingPage
from workbench.gui.panels.clinical.spikes.slices import SpikeHeads
from workbench.gui.panels.workspace import Panel
from workbench.gui.shell.exporting import export_item
from workbench.gui.toolkit.banners import PageBanner
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import (
    Choice,
    action,
    column,
    entry,
    label,
    menu_button,
    row,
    toolbar,
    tooltip,
)
from workbench.gui.views.traces.spike_marks import ROLES
from workbench.study.graph import Item

READ, GALLERY, CLUSTERS = range(3)
_SEEN = list(zip(("In MEG", "In EEG", "In both"), SEEN_IN, strict=True))
_FITS_KEPT, _LONG_STEP = 12, 0.005
_AT_THE_END = "That was the last spike. K goes back, and Ctrl+Z takes the verdict back."
_NONE_SELECTED = (
    "This acts on the spikes that are selected in the lower table. The cluster itself is accepted "
    "or rejected under Finding."
)


class SpikesPanel(Panel):
    """The list, the spike in hand and every decision are the `review`'s. This shows them."""

    title, picture, step, maker = (
        "Spikes",
        "lightning-bolt-outline",
        "cluster-spikes",
        "find-spikes",
    )
    shows, inspector_share, offers_work_up = (Spikes,), 0.25, True
    missing = (
        "Spikes are read here, in all runs of a visit. The work-up cleans the runs, finds "
        "candidates and clusters them. Or find candidates alone, or mark a spike in Browse with S."
    )

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self.review = review = SpikeReview.of(desk)
        self.reading, self.gallery = ReadingPage(desk, review), SpikeGallery()
        self.clusters, self.heads = SpikeClusters(desk, review), SpikeHeads(self, desk)
        self.inspector = self.evidence = SpikeEvidence(desk)
        self.evidence.setParent(self)
        self.evidence.hide()
        self._fittings, self._fits = (
            Fittings(desk, review),
            Prefetcher(self, "spike-fits", FitRequest.load, _FITS_KEPT),
        )
        self._fitting: Fitting | None = None
        self.order: list[int] = []
        self._ordered = self._prepared = self._opened = self._selected = self._offered = object()
        self._last: Moment | None = None
        self._is_turning = False
        self._marked: Moment | None = None
        self.notice, self._pages = PageBanner(self), QStackedWidget()
        for page in (self.reading, self.gallery, self.clusters):
            self._pages.addWidget(page)
        self.setLayout(column(self._bar(), self._status_line(), self._pages, gap=0))
        self._connect()

    def _bar(self) -> QToolBar:
        def make(text: str, slot: Callable[[], object], key: str, picture: str = "") -> QAction:
            return action(self, text, slot, key, picture)

        self.tabs = QTabBar(drawBase=False, usesScrollButtons=False)
        for title in ("Read", "Gallery", "Clusters"):
            self.tabs.addTab(title)
        self.tabs.setToolTip(tooltip("Read (R), Gallery (G), Clusters (C)"))
        for page, key in enumerate("RGC"):
            make(self.tabs.tabText(page), partial(self.tabs.setCurrentIndex, page), key)
        self.commands = {
            "previous": make("Previous spike", partial(self._jump, -1), "K", "chevron-up"),
            "next": make("Next spike", partial(self._jump, 1), "J", "chevron-down"),
            "accept": make("Accept, and go on", partial(self._judge, ACCEPTED), "Y", "check"),
            "reject": make("Reject, and go on", partial(self._judge, REJECTED), "X", "close"),
            "undecide": make(
                "Make it a candidate again", partial(self._judge, CANDIDATE), "U", "help"
            ),
            "mark": action(
                self.reading, "Mark the spike at the cursor", self._mark, "S", "flash-outline"
            ),
        }
        for name in ("accept", "reject"):  # A key that sticks must not judge what nobody saw.
            self.commands[name].setAutoRepeat(False)
        action(self.reading, "Mark this very sample", partial(self._mark, False), "Shift+S")
        make("Best candidate that is left", self._to_best, "Shift+J")
        make("Where it shows", self._next_seen, "V")
        for number, each in enumerate(TYPES, 1):
            make(each.capitalize(), partial(self._note, "type", each), str(number))
        for sign, short, long in [(-1, ",", "["), (1, ".", "]")]:
            make("Move the spike a sample", partial(self._nudge, sign, 0.0), short)
            make("Move the spike 5 ms", partial(self._nudge, sign, _LONG_STEP), long)
        self.types = Choice("The spike's type (1 to 4)", partial(self._note, "type"), 13)
        self.types.offer((f"{k}  {each.capitalize()}", each) for k, each in enumerate(TYPES, 1))
        self.seen = Choice("Where the spike shows (V)", partial(self._note, "seen"), 9)
        self.orders = Choice("The order of the gallery and of the keys", self._sort, 11)
        self.orders.offer(ORDERS.items())
        for part in (self.tabs, self.types, self.seen, self.orders):
            part.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.more = menu_button("Find, add and export spikes", "text-search", self._fill_more)
        notes, last = (self.types, self.seen), (self.orders, self.more)
        return toolbar(self.tabs, "|", *self.commands.values(), *notes, None, "Sort", *last)

    def _status_line(self) -> QLayout:
        self.place, self.verdict, self.progress = label(), label(), label(role="muted")
        self.progress.setAlignment(Qt.AlignmentFlag.AlignRight)
        self.progress.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        line = row(self.place, self.verdict, self.progress, gap=8)
        line.setStretch(2, 1)
        line.setContentsMargins(8, 1, 8, 3)
        return line

    def _connect(self) -> None:
        for signal in (
            self.review.changed,
            self._fits.arrived,
            self.heads.changed,
            self.clusters.changed,
        ):
            signal.connect(self._follow)
        self.review.returned.connect(self._returned)
        self.tabs.currentChanged.connect(self._turn)
        self.gallery.row_picked.connect(self._go_to)
        self.gallery.doubleClicked.connect(self._read)
        self.gallery.completed.connect(self._sides_known)
        self.clusters.opened.connect(self._read)
        self.evidence.time_picked.connect(self._time_picked)
        self.evidence.channels_picked.connect(
            lambda terms: self._note("channels", ", ".join(terms))
        )
        self.desk.leaving.connect(self._forget)

    @classmethod
    def subject(cls, desk: Desk) -> Item | None:
        return list_in_view(desk)

    @classmethod
    def in_view(cls, desk: Desk) -> list[Item]:
        return [item] if (item := list_in_view(desk)) else []

    @classmethod
    def displays(cls, desk: Desk, item: Item) -> bool:
        return item.holds(Spikes) or desk.graph.original(item).step == api.cluster_spikes.name

    @classmethod
    def step_in_view(cls, desk: Desk) -> str:
        return cls.step if list_in_view(desk) else cls.maker

    def caveats(self) -> list[str]:
        """The page itself says that clusters are of unreviewed candidates."""
        item = self.clusters.item if self.tabs.currentIndex() == CLUSTERS else None
        warnings = (
            [text for link in self.desk.graph.chain(item) for text in link.warnings] if item else []
        )
        return [each for each in warnings if "nobody has reviewed" not in each]

    def restore(self) -> None:
        self.orders.choose(self.desk.view.spike_order)
        with QSignalBlocker(self.tabs):
            self.tabs.setCurrentIndex(self.desk.view.spike_page)

    def _forget(self) -> None:
        for part in (self.reading, self.gallery, self.clusters, self.heads, self._fittings):
            part.forget()
        self._fits.clear()
        self.evidence.say("")
        self._fitting = self._last = self._marked = None
        self._ordered = self._prepared = self._opened = self._selected = self._offered = object()

    def hideEvent(self, event: QHideEvent) -> None:
        super().hideEvent(event)
        self.gallery.rest()

    def refresh(self) -> None:
        desk, review, item = self.desk, self.review, self.review.item
        self._prepared = None
        names = listing([desk.graph.original(each).label for each in review.missing_runs], 3)
        text = f"The list does not cover {names}." if names else ""
        self.notice.say(text, "Search and add", review.add_missing_runs)
        selected = desk.graph.get(desk.focus.selected)
        before, self._selected = self._selected, selected and desk.graph.original(selected).number
        if selected and before != self._selected and self.displays(desk, selected):
            if not selected.holds(Spikes):
                self.clusters.row = desk.focus.row
                self._show_page(CLUSTERS)
            elif self.tabs.currentIndex() == CLUSTERS:
                self._show_page(READ)
        before, self._opened = self._opened, item and desk.graph.original(item).number
        if not review.moment or (before != self._opened and review.row is None):
            self._start()

    def _start(self) -> None:
        """Go to the first spike that waits for a verdict."""
        spikes = self.review.spikes
        assert spikes is not None
        rows = sorted_rows(spikes, self.orders.value)
        first = next((each for each in rows if spikes.verdicts[each] == CANDIDATE), 0)
        if rows or not self.review.moment:
            self.review.go_to(spikes.moment(first) if rows else Moment(0, 0.0))

    def _show_page(self, page: int) -> None:
        with QSignalBlocker(self.tabs):
            self.tabs.setCurrentIndex(page)
        self.desk.remember("spike page", page)

    def _turn(self, page: int) -> None:
        self._show_page(page)
        self.clusters.shows_spike = False
        self.desk.changed.emit()  # The warnings above the workspace are the page's.
        focused = {GALLERY: self.gallery, CLUSTERS: self.clusters.table}.get(
            page, self.reading.strip
        )
        focused.setFocus()

    def _read(self) -> None:
        self.tabs.setCurrentIndex(READ)
        self._follow(anew=True)

    def _follow(self, *_: object, anew: bool = False, traces_first: bool = False) -> None:
        if self.isVisible() and self.desk.study:
            try:
                self.follow_cursor(anew, traces_first)
            except WorkbenchError:  # The workspace says what is cleared or damaged.
                self.desk.changed.emit()

    def follow_cursor(self, anew: bool = False, traces_first: bool = False) -> None:
        if self._is_turning:  # It is followed once, when it has arrived.
            return
        review, page = self.review, self.tabs.currentIndex()
        spikes, moment, in_hand = review.spikes, review.moment, review.row
        if spikes is None or moment is None:
            return
        if (state := (self.desk.graph, len(spikes.runs))) != self._prepared:
            self._prepared, self._fitting = state, self._fittings.current()
            self.heads.refresh(review.runs[0])
            self.reading.refresh()
        assert self._fitting
        self._keep_order(spikes)
        self._pages.setCurrentIndex(page)
        coming = self._coming(spikes, moment, in_hand)
        if page == READ and traces_first:  # Before the maps, and before the loaders compete.
            self.reading.follow(moment, [], anew)
            self._describe(spikes, moment, in_hand)
            self._paint_now()
            self.reading.prepare(list(map(spikes.moment, coming)))
        elif page == READ:
            self.reading.follow(moment, list(map(spikes.moment, coming)), anew)
        if page == GALLERY:
            self.gallery.show_spikes(spikes, self.order, self._fitting)
            self.gallery.choose(in_hand)
        else:
            self.gallery.rest()
        if page == CLUSTERS:
            self.clusters.refresh(self.heads.head)
        self._describe(spikes, moment, in_hand)
        if self._shows_average:
            self.evidence.heading.setText(self.clusters.title)
            self._show_evidence(self.clusters.average)
        else:
            self._show_fit(spikes, moment, in_hand, coming)

    @property
    def _shows_average(self) -> bool:
        return self.tabs.currentIndex() == CLUSTERS and not self.clusters.shows_spike

    def _keep_order(self, spikes: Spikes) -> None:
        """A new type must not move the spike under the reader's hands, so it sorts only anew."""
        if (state := (self._opened, len(spikes), self.orders.value)) != self._ordered:
            assert self._fitting
            self._ordered, places = state, self.gallery.places(spikes, self._fitting)
            self.order = sorted_rows(spikes, self.orders.value, places)

    def _sort(self, order: str) -> None:
        self.desk.remember("spike order", order)
        self._ordered = None
        if order == "side":  # The gallery fits each spike for that.
            self.tabs.setCurrentIndex(GALLERY)
        self._follow()

    def _sides_known(self) -> None:
        if self.orders.value == "side":
            self._ordered = None
        self._follow()

    def _coming(self, spikes: Spikes, moment: Moment, in_hand: int | None) -> list[int]:
        """The spikes that the next keys may go to, the likeliest first."""
        rows = [beside(spikes, self.order, in_hand, moment, step) for step in (1, -1)]
        if in_hand is not None:
            first = after_a_verdict(spikes, self.order, in_hand, [in_hand])
            rows.insert(0, first)
            if first is not None:
                rows.insert(2, after_a_verdict(spikes, self.order, first, [in_hand, first]))
        return [each for each in dict.fromkeys(rows) if each is not None]

    def _describe(self, spikes: Spikes, moment: Moment, in_hand: int | None) -> None:
        in_hand = None if self._shows_average else in_hand
        run = f"run {moment.run + 1}"
        place, verdict = f"Between spikes  ·  {run}  ·  {moment.time:.3f} s", ""
        if in_hand is not None:
            score, note = spikes.scores[in_hand], spikes.notes[in_hand]
            parts = [
                f"Spike {self.order.index(in_hand) + 1} of {len(spikes)}",
                run,
                f"{spikes.moment(in_hand).time:.3f} s",
                f"score {score:.1f}" if score == score else "marked by hand",
            ]
            place, verdict = "  ·  ".join(parts), VERDICTS[spikes.verdicts[in_hand]]
            ink = theme.colour(ROLES[spikes.verdicts[in_hand]]).name()
            if (style := f"color: {ink}; font-weight: 600;") != self.verdict.styleSheet():
                self.verdict.setStyleSheet(style)
            self.types.choose(note.type)
            self.seen.offer([("Shows in…", "")] * (not note.seen) + _SEEN, note.seen)
        elif self._shows_average or not spikes:
            place = f"{len(spikes)} spikes in {len(spikes.runs)} run{'s' * bool(spikes.later_runs)}"
        self.place.setText(place)
        self.place.setToolTip(tooltip(self.desk.graph.original(self.review.runs[moment.run]).label))
        self.verdict.setText(verdict.capitalize())
        is_done = bool(spikes) and not (spikes.verdicts == CANDIDATE).any()
        self.progress.setText(
            "All reviewed: " * is_done + self.review.tally().removesuffix(", 0 to review")
        )
        for each in (self.types, self.seen):
            each.setEnabled(in_hand is not None)
        self.commands["mark"].setEnabled(self.tabs.currentIndex() == READ)

    def request(self) -> FitRequest | None:
        """Return what is fitted now: the spike in hand, or else the sample at the cursor."""
        spikes, moment, in_hand = self.review.spikes, self.review.moment, self.review.row
        if not (self._fitting and spikes is not None and moment):
            return None
        if in_hand is not None:
            return FitRequest.of(self._fitting, spikes, in_hand)
        run = spikes.runs[moment.run]
        sample = max(min(round(moment.time * run.sfreq), run.n_samples - 1), 0)
        return FitRequest(self._fitting, Moment(moment.run, sample / run.sfreq))

    def _show_fit(
        self, spikes: Spikes, moment: Moment, in_hand: int | None, coming: list[int]
    ) -> None:
        request = self.request()
        assert request
        self._fits.want([request, *(FitRequest.of(request.fitting, spikes, k) for k in coming)])
        shown = self._fits.get(request)
        time = request.moment.time + (shown.time if isinstance(shown, Inspection) else 0)
        what = "Cursor" if in_hand is None else spikes.notes[in_hand].type.capitalize()
        pinned = " by hand" * (in_hand is not None and request.is_pinned)
        self.evidence.heading.setText(f"{what}, fitted at {time:.3f} s{pinned}")
        self._show_evidence(shown)
        self._offer_channels(self.desk.result(self.review.runs[moment.run]), request.channels)
        self.evidence.channels.setEnabled(in_hand is not None)

    def _show_evidence(self, shown: Inspection | str | None) -> None:
        for each in (self.evidence.channels, self.evidence.channels_label):
            each.setVisible(not self._shows_average)
        if isinstance(shown, Inspection):
            self.evidence.show_inspection(shown, self.heads.head)
        else:
            self.evidence.say("Fitting…" if shown is None else shown)

    def _offer_channels(self, recording: Recording, terms: tuple[str, ...]) -> None:
        if (state := (recording.sensors, terms)) == self._offered:
            return
        self._offered = state
        options: dict[str, tuple[str, ...]] = {"The usual channels": ()}
        if "both" in modalities(recording.sensors):
            options |= {"MEG": ("meg",), "MEG and EEG": ("meg", "eeg")}
        options |= {title: (term,) for title, term in selections(recording.sensors).items()}
        if terms not in options.values():
            options[f"{len(terms)} channels" if terms[3:] else ", ".join(terms)] = terms
        self.evidence.channels.offer(options.items(), terms)

    def _go_to(self, place: int | None) -> None:
        self._last = self._marked = None
        if place is not None and (spikes := self.review.spikes):
            self._is_turning = True
            try:
                self.review.go_to(spikes.moment(place))
            finally:
                self._is_turning = False
            self._follow(anew=True, traces_first=True)
            self._paint_now()

    def _paint_now(self) -> None:
        """Or the paint would wait for the tree and the forms to take up the saved verdict."""
        QApplication.sendPostedEvents(self.window(), QEvent.Type.UpdateRequest)

    def _returned(self) -> None:
        self._last = None
        self._follow(anew=True)

    def _jump(self, step: int) -> None:
        spikes, moment = self.review.spikes, self.review.moment
        if self.tabs.currentIndex() == CLUSTERS:
            self.clusters.step(step)
        elif spikes and moment:
            self._go_to(beside(spikes, self.order, self.review.row, moment, step))

    def _to_best(self) -> None:
        if self.tabs.currentIndex() != CLUSTERS:
            self._go_to(self.review.best_candidate())

    def _chosen(self) -> list[int]:
        """The rows that a key acts on: several selected spikes, or else the one in hand."""
        page, in_hand = self.tabs.currentIndex(), self.review.row
        if page == CLUSTERS:
            return self.clusters.spikes_chosen()
        several = self.gallery.chosen() if page == GALLERY else []
        return several if several[1:] else [] if in_hand is None else [in_hand]

    def _is_past_the_end(self) -> bool:
        """A key that was meant for a further spike must not overturn the last one's verdict."""
        if self._last and self._last == self.review.moment and not self._chosen()[1:]:
            self.desk.message.emit("info", _AT_THE_END)
            return True
        return False

    def _judge(self, verdict: int) -> None:
        spikes, rows, in_hand = self.review.spikes, self._chosen(), self.review.row
        if self.tabs.currentIndex() == CLUSTERS and not rows:
            self.desk.message.emit("info", _NONE_SELECTED)
            return
        if verdict == CANDIDATE:
            self._last = None
        if self._is_past_the_end() or not self.review.judge(rows, verdict) or verdict == CANDIDATE:
            return
        assert spikes
        if self.tabs.currentIndex() == CLUSTERS:
            before = self.review.moment
            self.clusters.step(1)
            self._last = before if self.review.moment == before else None
        elif self.review.moment == self._marked:  # Who pages through a run stays there.
            self._marked = None
        else:
            following = after_a_verdict(
                spikes, self.order, in_hand if in_hand in rows else rows[-1], rows
            )
            self._go_to(following)
            self._last = self.review.moment if following is None else None

    def _note(self, what: str, value: str) -> None:
        if what == "channels" or (value and not self._is_past_the_end()):
            self.review.note(self._chosen(), what, value)
        self._offered = None
        self._follow()

    def _next_seen(self) -> None:
        spikes, rows = self.review.spikes, self._chosen()
        seen = spikes.notes[rows[0]].seen if spikes and rows else ""
        self._note("seen", SEEN_IN[(SEEN_IN.index(seen) + 1) % len(SEEN_IN) if seen else 0])

    def _mark(self, snap: bool = True) -> None:
        self.review.mark(self.reading.shown if snap else None)
        self._last, self._marked = None, self.review.moment

    def _nudge(self, sign: int, seconds: float) -> None:
        """Move the spike in hand from where it is fitted, or else the cursor."""
        if (request := self.request()) and (spikes := self.review.spikes) is not None:
            shown = self._fits.get(request)
            step = max(seconds, 1 / spikes.runs[request.moment.run].sfreq)
            self._time_picked((shown.time if isinstance(shown, Inspection) else 0) + sign * step)

    def _time_picked(self, offset: float) -> None:
        if self._shows_average or not (request := self.request()):
            return
        (run, time), was_marked = request.moment, self._marked == self.review.moment
        if (in_hand := self.review.row) is None:
            self.review.go_to(
                Moment(run, min(max(time + offset, 0), self.reading.strip.durations[run]))
            )
        elif offset or not request.is_pinned:
            self.review.move(in_hand, time + offset)
            self._marked = self.review.moment if was_marked else None

    def _fill_more(self, menu: QMenu) -> None:
        review, desk = self.review, self.desk
        entry(menu, "Find spikes in all runs", partial(review.search, api.find_spikes))
        entry(menu, "Add more like this one", review.search_for_similar)
        entry(
            menu,
            "Find spikes with other settings…",
            partial(desk.step_wanted.emit, api.find_spikes, None),
        )
        menu.addSeparator()
        entry(menu, "Add candidates by kurtosis", partial(review.search, api.kurtosis_spikes))
        entry(menu, "Kurtosis traces…", partial(desk.step_wanted.emit, api.kurtosis_traces, None))
        if item := review.item:
            menu.addSeparator()
            entry(menu, "Export the list…", partial(export_item, self, desk, item))
