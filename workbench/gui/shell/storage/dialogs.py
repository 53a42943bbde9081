"""The dialogs that relink a study's files and show its use of the disk."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDialog, QPushButton, QWidget
from shiboken6 import isValid

from workbench import api
from workbench.gui.desk.desk import Desk
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.widgets import Notice, button, column, label, row, tooltip
from workbench.gui.views.table import Heading, Table
from workbench.study.jobs import Job
from workbench.study.storage.disk_use import Clearing, size_text

_WAYS: dict[Clearing, tuple[str, str]] = {
    "unused": ("Clear unused", "Results that neither undo nor redo can bring back."),
    "earlier": ("Clear earlier", "Also those that only undo or redo would show."),
    "all": ("Clear all", "Also the present ones of 100 kB or more that can be recomputed."),
}


class _StudyDialog(QDialog):
    """Shows what `survey` finds, anew after each change, and closes with its study."""

    def __init__(
        self, parent: QWidget, desk: Desk, title: str, survey: Callable[[api.Study], Any]
    ) -> None:
        super().__init__(parent)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setWindowTitle(title)
        self._desk, self._study, self._graph, self._survey = desk, desk.study, desk.graph, survey
        self.summary, self.error = label("Looking…", wrap=True), Notice("error")
        self.outcome = label(role="muted", wrap=True)
        for each in (self.summary, self.outcome):
            each.setMinimumWidth(1)
        desk.changed.connect(self._follow)
        desk.worker.finished.connect(self._clear_if_cancelled)
        self._look()

    def _lay_out(self, table: Table, *buttons: QPushButton) -> None:
        close = button("Close", self.close)
        for each in (*buttons, close):
            each.setAutoDefault(False)
        parts = self.summary, table, self.error, self.outcome, row(*buttons, None, close)
        self.setLayout(column(*parts, margin=10, gap=8))
        self.resize(860, 480)

    def _show(self, found: Any) -> None:
        raise NotImplementedError

    def _look(self) -> None:
        self._desk.command(
            self.windowTitle(), self._survey, self._while_open(self._show), self._failed
        )

    def _follow(self) -> None:
        if self._desk.study is not self._study:
            self.close()
        elif self._desk.graph is not self._graph:
            self._graph = self._desk.graph
            self._look()

    def _change(self, title: str, work: Callable[[api.Study], str]) -> None:
        self.error.say("")
        self.outcome.setText(f"{title}…")
        self._desk.command(title, work, self._while_open(self.outcome.setText), self._failed)

    def _clear_if_cancelled(self, job: Job) -> None:
        if job.cancelled:
            self.outcome.clear()

    def _failed(self, text: str) -> None:
        if isValid(self):
            self.outcome.clear()
            self.error.say(text)
        else:
            self._desk.complain(text)

    def _while_open(self, slot: Callable[[Any], object]) -> Callable[[Any], object]:
        return lambda value: isValid(self) and slot(value)


class RelinkDialog(_StudyDialog):
    def __init__(self, parent: QWidget, desk: Desk) -> None:
        super().__init__(parent, desk, "Relink files", api.study_files)
        self.table = Table("Files", list(map(Heading, ["File", "State", "Used by", "Folder"])))
        self.table.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.search = button("Search a folder…", self._search, primary=True)
        self.choose = button("Choose the file…", self._choose)
        self.search.setToolTip(tooltip("Also searches every folder below it."))
        self._lay_out(self.table, self.search, self.choose)

    def _show(self, found: list[api.StudyFile]) -> None:
        files = sorted(found, key=lambda each: each.state == "present")
        lost = [each for each in files if each.state != "present"]
        self.table.fill(
            [
                (f.path.name, f.state, "results" if f.in_use else "undo", str(f.path.parent))
                for f in files
            ],
            {place: f"{each.path}: {each.state}" for place, each in enumerate(lost)},
        )
        self.summary.setText(
            f"Missing or changed: {len(lost)} of {len(files)}. Files are recognised by their "
            "content, whatever their names, so no result goes stale."
            if lost
            else "Every file that the study reads is in its place."
        )
        for each in (self.search, self.choose):
            each.setEnabled(bool(lost))

    def _search(self) -> None:
        self._relink(dialogs.ask_folder(self, "Search a folder"))

    def _choose(self) -> None:
        self._relink(dialogs.ask_file(self, "Choose the file"))

    def _relink(self, place: Path | None) -> None:
        if place:
            self._change("Relink", lambda study: f"Relinked {len(api.relink(study, place))}.")


class DiskUseDialog(_StudyDialog):
    def __init__(self, parent: QWidget, desk: Desk) -> None:
        super().__init__(parent, desk, "Disk use", api.disk_use)
        size = Heading("Size (MB)", ".2f", "An array that results share counts for each.")
        self.table = Table("Disk use", [Heading("Result"), size, Heading("State")])
        self._results: list[api.ResultSize] = []
        self.chosen = button("Clear selected", self._clear_chosen)
        self.ways = {
            what: button(title, partial(self._clear, what)) for what, (title, _) in _WAYS.items()
        }
        for what, each in self.ways.items():
            each.setToolTip(tooltip(_WAYS[what][1]))
            each.setEnabled(False)
        self.table.selectionModel().selectionChanged.connect(self._offer_chosen)
        self._offer_chosen()
        self._lay_out(self.table, self.chosen, *self.ways.values())

    def _show(self, found: api.DiskUse) -> None:
        self._results = sorted(found.results, key=lambda each: -each.size)
        self.table.fill(
            [(each.item.label, each.size / 1e6, _state(each)) for each in self._results]
        )
        self.summary.setText(
            f"The study takes {size_text(found.total)}. Of that, {size_text(found.files)} are "
            "recordings, pictures and finalised reports in its folder, which are never cleared."
        )
        for what, each in self.ways.items():
            each.setText(f"{_WAYS[what][0]} ({size_text(found.clearable[what])})")
            each.setEnabled(found.clearable[what] > 0)
        self._offer_chosen()

    def _chosen_items(self) -> list[api.Item]:
        chosen = (self._results[place] for place in self.table.chosen())
        return [each.item for each in chosen if not (each.kept or each.cleared)]

    def _offer_chosen(self) -> None:
        self.chosen.setEnabled(bool(self._chosen_items()))

    def _clear_chosen(self) -> None:
        self._clear(self._chosen_items())

    def _clear(self, what: Clearing | list[api.Item]) -> None:
        question = "The results must then be recomputed from the study's files. Clear them?"
        if what == "unused" or dialogs.confirm(self, "Clear results", question):
            self._change(
                "Clear", lambda study: f"Freed {size_text(api.clear_results(study, what))}."
            )


def _state(result: api.ResultSize) -> str:
    if result.cleared:
        return "Cleared: recompute it"
    return f"Kept: {result.kept}" if result.kept else "Can be recomputed"
