"""The open study and the state that the panels share."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from PySide6.QtCore import QObject, Qt, QTimer, Signal
from PySide6.QtGui import QColor

from workbench import api
from workbench.core.data import (
    Anatomy,
    Array,
    Averages,
    Coregistration,
    Covariance,
    DipoleModel,
    Dipoles,
    Events,
    Evoked,
    Findings,
    Recording,
    Sensors,
    Transform,
)
from workbench.core.data.condition_colours import ConditionColours
from workbench.core.data.modalities import (
    Modality,
    modalities,
    modality_selected,
    usual_modality,
    with_modality,
)
from workbench.core.dipoles.review import dipoles_of
from workbench.core.errors import InputError, WorkbenchError
from workbench.core.messages import by_rank, doubts_among, notes_among, rank_of
from workbench.core.running.memory import release_memory
from workbench.core.signal.events.triggers.ports import stimulus_rows
from workbench.gui.desk.cortex_making import CortexMaker
from workbench.gui.desk.cursor import Cursor, is_quiet, peak_latency
from workbench.gui.desk.focus import Focus
from workbench.gui.desk.live_fit import LiveFit
from workbench.gui.desk.results import NO_RESULTS, ReadResults
from workbench.gui.desk.view_state import ViewState
from workbench.gui.desk.workers import Failed, FinishingWorker, Then, Worker
from workbench.gui.toolkit.preferences import remember_path
from workbench.gui.toolkit.theme import theme
from workbench.study.edit import Edit
from workbench.study.graph import Graph, Item
from workbench.study.jobs import Job
from workbench.study.messages import first_told
from workbench.study.patient.colours import condition_colours
from workbench.study.patient.findings import ListedFinding, findings_of
from workbench.study.patient.resolver import CORTEX_STEP, Context, Resolver
from workbench.study.storage.connection import is_study
from workbench.study.storage.store import Change, author, now

T = TypeVar("T")


class Desk(QObject):
    """The window's open study, its cursor and what is in view.

    All changes go through one worker, in the order in which the user asked for them.

    `view` holds what the panels want restored with the study; `restored` says that it was.
    A study is `leaving` before it closes; once it has `left`, nothing of it may stay in a widget.
    While `is_browsing`, a step that takes a recording or averages is given the recording; while
    the workspace `shows_selection`, forms take the selected channels.
    """

    changed = Signal()
    leaving = Signal()
    left = Signal()
    opening = Signal()
    restored = Signal()
    revealed = Signal(object)
    message = Signal(str, str)
    step_wanted = Signal(object, object)
    run_wanted = Signal(object)
    wizard_wanted = Signal()
    plugins_changed = Signal()
    _previewed = Signal(object, object, object)

    cursor: Cursor

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.study: api.Study | None = None
        self.graph = Graph({})
        self.focus, self.cursor = Focus(), Cursor(self)
        self.view = ViewState()
        # Views wait while it is set: the study's results are being read.
        self.is_opening = False
        self._results = self._after_job = NO_RESULTS
        self.live = LiveFit(self)
        self.is_browsing = self.shows_selection = False
        self._resolver = Resolver(self.graph, self.result)
        self._findings: tuple[Graph, list[ListedFinding]] = self.graph, []
        self._preview: Any = None
        self._previewed.connect(self._show_preview, Qt.ConnectionType.QueuedConnection)
        self.worker = FinishingWorker(self, "study", self._read_after_job)
        self._reader, self._namer = Worker(self, "results"), Worker(self, "atlas")
        self.worker.finished.connect(self._job_finished)
        self.cortex = CortexMaker(self, self)
        self.cortex.changed.connect(self.changed)
        self.cortex.message.connect(self.message)
        self._outdated: dict[str, str] = {}
        self._save_failure, self._faults = "", _faults_of(None)
        self.plugins_changed.connect(lambda: self._outdated.clear())
        self.plugins_changed.connect(self.changed)
        self.changed.connect(self._read_again)
        self.cursor.selected.connect(self._follow_selection)
        self._save_timer = QTimer(self, singleShot=True, interval=1500)
        self._save_timer.timeout.connect(self.save_view)
        for signal in (self.changed, self.cursor.moved, self.cursor.selected):
            signal.connect(self._save_timer.start)

    def item(self, kind: type) -> Item | None:
        """Return the item in view that holds a result of the type `kind`, or None."""
        found, selected = self.focus.item(self.graph, kind), self.graph.get(self.focus.selected)
        shown = self.item(Recording) if found and kind is Events else None
        if found and shown and not self.graph.time_axes(found) & self.graph.time_axes(shown):
            return self.resolver.context(shown).events
        if found and kind is Events:  # Heartbeats show only while they are in hand.
            in_hand = self.graph.ancestry(self.graph.chain(selected)[-1]) if selected else []
            return found if found in in_hand else self.resolver.context(found).events or found
        return self.resolver.head_of(found) if found and kind is Anatomy else found

    @property
    def resolver(self) -> Resolver:
        """The resolver that tells what belongs together among the items that the views show."""
        if self._resolver.graph is not self.graph:
            self._resolver = self._resolver.for_graph(self.graph)
        return self._resolver

    @property
    def context(self) -> Context | None:
        """The context of the averages in view, or else of the recording."""
        data = self.item(Averages) or self.item(Recording)
        return self.resolver.context(data) if data else None

    @property
    def findings(self) -> list[ListedFinding]:
        """The study's list, without what is cleared or damaged: the views say that themselves."""
        if self._findings[0] is not self.graph:
            self._findings = self.graph, findings_of(self.resolver, skip_unreadable=True)
        return self._findings[1]

    @property
    def colours(self) -> ConditionColours:
        """The place of each of the study's conditions among the theme's series of colours."""
        return condition_colours(self.graph, self.result)

    def colours_of(self, names: Iterable[str]) -> list[QColor]:
        """Return the colours that these conditions have in every view."""
        return [theme.series(place) for place in self.colours.of(names)]

    def listed(self, item: Item) -> dict[int, ListedFinding]:
        """Return the entries of the list of findings for an item, by its rows."""
        last = self.graph.chain(item)[-1].number
        return {each.row: each for each in self.findings if each.item.number == last}

    def preview(self, edit: Edit, path: Path, recording: Recording) -> None:
        """Show a recording until the edit has made it an item. Call it from the edit's thread."""
        item = Item(edit.next_number, path.name, "read", 1, {"path": path}, {}, (), "", "recording",
                    False, (), author(), now())  # fmt: skip
        self._previewed.emit(edit.graph, item, recording)

    def _show_preview(self, graph: Graph, item: Item, recording: Recording) -> None:
        if self.study and self.study.graph is graph and self.worker.jobs:
            self.graph, self._preview = graph.changed({item.number: item}), recording
            self.reveal(item)

    def result(self, item: Item) -> Any:
        """Return an item's result from memory. A worker has read it before the item is shown.

        Read here are only an item that no view has been told of, such as one that was undone, and
        the largest results of a study that is too large to hold in memory.
        """
        assert self.study
        if not item.key and self._preview:
            return self._preview
        if (found := self._results.by_key.get(item.key)) is None:
            return self.study.stored(item)
        if isinstance(found, Exception):
            raise found.with_traceback(None)
        return found

    def _read_after_job(self) -> None:
        """On the worker's thread."""
        if study := self.study:
            results = ReadResults.of(study, study.graph)
            for kinds in ((Averages, Findings), (Anatomy, Coregistration)):
                results.prepared_for(results.new_since(self._results, *kinds))
            self._after_job = results

    def _read_again(self) -> None:
        """A disk may have come back, or a copy of a recording gone. A job reads for itself."""
        if (study := self.study) and not self.worker.jobs:
            graph, first = self.graph, self._first_averages() if self.is_opening else None
            self._reader.replace(
                lambda: ReadResults.of(study, graph).prepared_for(first), self._reread
            )

    def _first_averages(self) -> Item | None:
        """Those that will be in view once the study is open."""
        focus = Focus(self.view)
        if (last := self._last_in_hand()) and self.view.latency is None:
            focus.select(last)
        return focus.item(self.graph, Averages)

    def _last_in_hand(self) -> Item | None:
        return self.graph.get(self.focus.selected) or next(reversed(self.graph.in_order), None)

    def _reread(self, results: ReadResults) -> None:
        if results.graph is self.graph:
            self._show(results)

    def _show(self, results: ReadResults) -> None:
        """Put a graph in view together with its results."""
        faults = _faults_of(self.study)
        is_same = results.graph is self.graph and results.matches(self._results)
        is_new = self.is_opening or not is_same or faults != self._faults
        if self.is_opening and (head := results.new_since(self._results, Anatomy)):
            self._namer.replace(partial(results.prepared_for, head))  # No view waits for it.
        self.graph, self._results, self._faults = results.graph, results, faults
        if self.is_opening:
            self._restore()
        if is_new:
            self.changed.emit()

    def current(self, kind: type[T]) -> T | None:
        """Return the result in view of the type `kind`, or None."""
        item = self.item(kind)
        return self.result(item) if item else None

    def is_stale(self, item: Item) -> bool:
        """Return whether the item needs recomputing."""
        return item.number in self.graph.stale or bool(self.study and self.study.is_damaged(item))

    def why_outdated(self, item: Item) -> str:
        """Return why recomputing the item may give other numbers, or ""."""
        if self.study and item.key not in self._outdated:
            self._outdated[item.key] = self.study.why_outdated(item)
        return self._outdated.get(item.key, "")

    @property
    def evoked(self) -> Evoked | None:
        """The average of the condition in view, or None."""
        averages = self.current(Averages)
        if averages is None:
            return None
        known = self.focus.condition in averages.names
        return averages.condition(self.focus.condition) if known else averages.conditions[0]

    def selected_rows(self, sensors: Sensors) -> Array | None:
        """Return the rows of the selected channels; None if these sensors have none."""
        try:
            return api.select(sensors, self.cursor.channels) if self.cursor.channels else None
        except InputError:
            return None

    def modality(self, sensors: Sensors) -> Modality:
        """Return whether sources are sought in MEG, EEG or both, as far as `sensors` allow."""
        chosen = self.view.modality
        return chosen if chosen in modalities(sensors) else usual_modality(sensors)

    def set_modality(self, modality: Modality) -> None:
        """Seek sources in MEG, EEG or both. A selection of the other kind alone is given up."""
        if modality != self.view.modality:
            self.view.modality = modality
            if self._selected_modality() not in (None, modality) and modality != "both":
                self.cursor.select(())
            self.changed.emit()

    def modelled_channels(self, sensors: Sensors, terms: Sequence[str] = ()) -> list[str]:
        """Return the `channels` with which a step models the selection `terms` as switched."""
        return with_modality(sensors, terms, self.modality(sensors))

    def _selected_modality(self) -> Modality | None:
        with suppress(WorkbenchError):
            data = self.current(Averages) or self.current(Recording)
            if data and self.cursor.channels:
                return modality_selected(data.sensors, self.cursor.channels)
        return None

    def _follow_selection(self) -> None:
        """Channels that the switch would leave out turn it."""
        if self.view.modality != "both" and (selected := self._selected_modality()):
            self.set_modality(selected)

    def set_condition(self, name: str) -> None:
        """Put the condition of that name in view."""
        if name != self.focus.condition:
            self.focus.condition = name
            self.changed.emit()

    def select(self, item: Item, row: int = 0) -> None:
        """Show an item; a dipole brings along its condition and its time."""
        visit, in_view = self.resolver.visit_of(item), self.context
        is_new = item.holds(Averages) and not item.adjusts and item.number not in self.focus.latest
        if visit and in_view and in_view.visit is not visit:  # A coregistration brings its visit.
            self.focus.select(self.graph.runs_of(item)[0])
        if item.holds(Covariance) and not self.item(Averages) and (data := self.data_of(item)):
            self.focus.select(data)  # It is shown beside an average.
        self.focus.select(item)
        self.focus.row = row
        with suppress(WorkbenchError):  # The views say what is wrong with it.
            if item.holds(Dipoles, DipoleModel):
                dipoles = dipoles_of(self.result(item))
                if self.is_fitted_to(item, Recording):
                    if dipoles.run is not None and (runs := self.graph.runs_of(item))[1:]:
                        self.focus.turn_to(runs[dipoles.run[row]])
                    self.cursor.set_moment(dipoles.time[row])
                elif len(dipoles):
                    self.focus.condition = dipoles.condition or self.focus.condition
                    self.cursor.set_latency(dipoles.time[row])
            elif (evoked := self.evoked) and (
                not 0 < self.cursor.latency <= evoked.times[-1]
                or (is_new and is_quiet(evoked, self.cursor.latency))
            ):
                self.go_to_peak()
        self.changed.emit()

    def go_to_peak(self) -> None:
        """Move the cursor to the peak of the average in view."""
        if evoked := self.evoked:
            self.cursor.set_latency(peak_latency(evoked))

    def data_of(self, item: Item) -> Item | None:
        """Return the averages or the recording, unadjusted, that an item was last computed from."""
        data = self.resolver.data_of(item)
        return data and self.graph.original(data)

    def is_fitted_to(self, item: Item, kind: type) -> bool:
        """Return whether the item was computed from data of the type `kind`."""
        data = self.data_of(item)
        return bool(data and data.holds(kind))

    def fit_in_hand(self) -> Item | None:
        """Return the dipoles or the model last chosen among those of the measurement in view."""
        fits = [item for kind in (Dipoles, DipoleModel) if (item := self.item(kind))]
        recent = (self.graph.chain(each)[-1] for each in self.focus.latest_first(self.graph))
        return next((item for item in recent if item in fits), None)

    def row_of(self, item: Item) -> int:
        """Return which of an item's dipoles is in hand."""
        selected = self.graph.get(self.focus.selected)
        return self.focus.row if selected in self.graph.chain(item) else 0

    def list_events(self, recording: Item) -> None:
        """Find the events of a new recording that has triggers or trials, behind its first page."""
        content = self.result(recording)
        if content.trials or content.events or stimulus_rows(content.sensors):
            self.command(api.find_events.title, lambda study: study.run(api.find_events, recording))

    def reveal(self, item: Item) -> None:
        """Select an item and turn to the workspace that shows it."""
        self.select(item)
        self.revealed.emit(item)

    def remember(self, name: str, value: Any) -> None:
        """Keep a JSON value with the study, outside its history. `view.get(name)` returns it."""
        self.view[name] = value
        self._save_timer.start()

    def edit(
        self,
        title: str,
        change: Callable[[Edit], Any],
        then: Then | None = None,
        failed: Failed | None = None,
    ) -> None:
        """Make one undoable change, off the GUI thread."""

        def work(study: api.Study) -> Any:
            with study.edit(title) as edit:
                return change(edit)

        self.command(title, work, then, failed)

    def command(
        self,
        title: str,
        work: Callable[[api.Study], Any],
        then: Then | None = None,
        failed: Failed | None = None,
    ) -> None:
        """Run `work(study)` on the worker.

        `then` gets its result, and `failed` its error's message.
        """
        if study := self.study:
            self.worker.submit(title, lambda: work(study), then, failed or self.complain)

    def adjustment(self, kind: type, step: api.Step[Any]) -> dict[str, Any]:
        """Return the parameters with which `step` has adjusted the result in view, if it has."""
        item = self.item(kind)
        present = item and self.graph.adjustment(item, step.name)
        return present.settings(step) if present else {}

    def adjust(
        self, kind: type, step: api.Step[Any], change: Callable[[dict[str, Any]], dict[str, Any]]
    ) -> None:
        """Adjust the result in view. `change` gives new parameters from those in force by then."""
        if item := self.item(kind):

            def apply(edit: Edit) -> None:
                present = edit.graph.adjustment(item, step.name)
                edit.adjust(item, step, **change(present.settings(step) if present else {}))

            self.edit(step.title, apply)

    def complain(self, text: str) -> None:
        """Show an error message to the user."""
        self.message.emit("error", text)

    def undo(self) -> None:
        """Take back the study's last change."""
        self.command("Undo", api.Study.undo, partial(self._report_move, "Undid"))

    def redo(self) -> None:
        """Make the last undone change again."""
        self.command("Redo", api.Study.redo, partial(self._report_move, "Redid"))

    def _report_move(self, verb: str, change: Change | None) -> None:
        if change:
            self.message.emit("info", f"{verb}: {change.title}")

    def use(self, item: Item) -> None:
        """Select an item, and choose it for its visit or its run unless it is in use already."""
        if self.resolver.context(item).is_in_use():
            self.select(item)
        else:
            self.command(f"Use {item.label}", lambda study: study.use(item), self.select)

    def recompute(self, *items: Item) -> None:
        """Bring these items up to date, or all that are stale.

        A cortex is left to the background, unless one of the others needs it.
        """
        graph = self.graph
        due = items or [e for e in graph if self.is_stale(e) and not graph.descendants(e)]
        cortices = [each for each in due if each.step == CORTEX_STEP]
        needed = [each for each in items if each not in cortices]
        needed += [graph[n] for each in cortices for n in each.sources if n in graph.stale]

        def work(study: api.Study) -> None:
            if not items:
                with study.edit("Recompute") as edit:
                    edit.recompute_all(but=cortices)
            elif needed:
                study.recompute(*needed)

        def remake(_: object) -> None:
            for each in cortices:
                self.cortex.remake(each)

        self.command("Recompute", work, remake)

    def _job_finished(self, job: Job) -> None:
        warnings, shown = list(job.warnings), self.graph
        if self.study and (results := self._after_job).study is self.study:
            for item in results.graph:
                old = self.graph.get(item.number)
                if old is None or old.key != item.key:
                    warnings += first_told(results.graph, item)
            before = self.graph
            self._show(results)
            self.cortex.follow(before)
        told = tuple(job.warnings)  # A work-up tells its items' warnings itself, with their runs.
        warnings = [e for e in warnings if e in told or not any(t.endswith(e) for t in told)]
        ranked = by_rank(warnings)
        for text in (*notes_among(ranked), *doubts_among(ranked)):  # The log shows its last lines.
            self.message.emit(rank_of(text), text)
        if job.cancelled:
            is_kept = any(each.key and shown.get(each.number) != each for each in self.graph)
            outcome = "What it had finished is kept." if is_kept else "Nothing has changed."
            self.message.emit("info", f"{job.title} was cancelled. {outcome}")

    def create(self, folder: Path) -> None:
        """Make a new study in `folder`, and switch to it."""
        self._switch_to(lambda: api.Study.create(folder))

    def say_where_saved(self) -> None:
        """Tell the user the study's folder, and add it to the recent files."""
        if self.study:
            remember_path(self.study.folder)
            self.message.emit("info", f"The study is saved at each change, in {self.study.folder}")

    def open_study(self, folder: Path) -> None:
        """Open the study in `folder`, in place of the present one."""
        if study := self.study:
            is_open = study.folder == folder.resolve()
            if is_open and not study.read_only:
                return
            if is_open or not is_study(study.folder):  # Moved or not, it may hold the lock.
                self.close_study()
        self._switch_to(lambda: api.Study.open(folder, wait_for_digests=False))

    def _switch_to(self, opener: Callable[[], api.Study]) -> None:
        try:
            study = opener()
        except WorkbenchError as error:
            self.complain(str(error))
            return
        self.close_study()
        self.study, self.graph, self.is_opening = study, study.graph, True
        self.view = ViewState.restored(study.setting("view"))
        self.focus, self._resolver = Focus(self.view), Resolver(self.graph, self.result)
        if study.history:
            remember_path(study.folder)
        if study.graph.in_order:
            self._read_again()
            self.opening.emit()
        else:
            self._show(ReadResults.of(study, study.graph))

    def _restore(self) -> None:
        view, cursor = self.view, self.cursor
        cursor.set_latency(view.latency or 0.0)
        cursor.set_moment(view.moment)
        cursor.set_frequency(view.frequency)
        cursor.select(view.channels)
        cursor.point = None if view.point is None else np.array(view.point)
        to_mni = view.point_to_mni
        cursor.to_mni = Transform("mri", "mni", np.array(to_mni)) if to_mni else None
        last = self._last_in_hand()
        if last and (is_new := view.latency is None):  # A script made it.
            self.select(last)
        self.is_opening = False  # Any earlier, a workspace would be built only to be left.
        self.restored.emit()
        # A group's study has no recording to browse.
        if last and is_new and any(each.step == "from-study" for each in self.graph):
            self.revealed.emit(last)

    def save_view(self) -> None:
        """Save the cursor and the settings of the view with the study."""
        if self.study and not self.study.read_only and not self.is_opening:
            view, cursor = self.view, self.cursor
            view.latency, view.moment = cursor.latency, cursor.moment
            view.frequency, view.channels = cursor.frequency, cursor.channels
            view.point = None if cursor.point is None else cursor.point.tolist()
            view.point_to_mni = cursor.to_mni.matrix.tolist() if cursor.to_mni else None
            self.focus.save_to(view)
            try:
                self.study.set_setting("view", view.saved())
                self._save_failure = ""
            except WorkbenchError as error:
                if str(error) != self._save_failure:  # Not again at each move of the cursor.
                    self._save_failure = str(error)
                    self.complain(self._save_failure)

    def close_study(self) -> None:
        """Cancel the jobs, save the view and close the study."""
        if was_open := self.study is not None:
            self.leaving.emit()
        self.worker.cancel_all()
        self.cortex.leave()  # Afterwards, since a segmentation may just have finished.
        self._reader.cancel_all()
        self._namer.cancel_all()
        self.live.forget()
        self.save_view()
        if self.study:
            self.study.close()
        self.study, self.graph, self.focus, self.view = None, Graph({}), Focus(), ViewState()
        self._results = self._after_job = NO_RESULTS
        self.is_opening = False
        self._resolver, self._findings = Resolver(self.graph, self.result), (self.graph, [])
        self._preview = None
        self._outdated.clear()
        if was_open:
            self.cursor.point = self.cursor.to_mni = None
            self.left.emit()
        self.changed.emit()
        self.cursor.select(())
        release_memory()

    def close(self) -> None:
        """Close the study, and stop the worker for good."""
        self.close_study()
        self._save_timer.stop()
        self.worker.close()
        self.cortex.worker.close()
        self._reader.close()
        self._namer.close()


def _faults_of(study: api.Study | None) -> tuple[str | None, list[Item]]:
    """What even a job that failed may have brought to light."""
    return (study.read_only, list(filter(study.is_damaged, study.graph))) if study else (None, [])
