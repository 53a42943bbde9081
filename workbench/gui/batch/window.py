"""Running a recipe on many recordings, while the main window stays free."""

import os
from collections import Counter
from dataclasses import replace
from functools import partial
from math import nan
from pathlib import Path
from typing import Any

from PySide6.QtCore import QSize, Qt, QTimer, QUrl, Signal
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QPlainTextEdit, QWidget

from workbench import api
from workbench.batch.folder import BatchFolder
from workbench.core.messages import rank_of, ranked_lines
from workbench.gui.batch.form import BatchForm
from workbench.gui.batch.group import GroupDialog
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.workers import Worker
from workbench.gui.shell.job_bar import JobBar
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import (
    Notice,
    action,
    button,
    column,
    holder,
    label,
    row,
    splitter,
)
from workbench.gui.views.table import Heading, Table
from workbench.study.jobs import Job
from workbench.study.storage.connection import is_study

_HEADINGS = Heading("Recording"), Heading("State"), Heading("Time (s)", ".1f"), Heading("Remarks")
_COLOURS = {"waiting": "faint", "running": "accent", "done": "dipole", "failed": "error"}
_BATCH, _SUMMARY = "Batch", "summary.html"
_NOTHING_YET = "The progress of each recording will show here."


def _row(outcome: api.Outcome) -> tuple[str, str, float, str]:
    state: str = outcome.state
    if state == "running":
        state = f"running, {outcome.fraction:.0%}"
    remark = outcome.cause or " ".join(outcome.doubts)
    return (
        outcome.case.name,
        "done before" if outcome.reused else state,
        outcome.seconds or nan,
        remark,
    )


class BatchWindow(QWidget):
    """Closing it only hides it: the batch goes on."""

    _updated = Signal(object)

    def __init__(self, parent: QWidget, desk: Desk) -> None:
        super().__init__(parent, Qt.WindowType.Window)
        self.setWindowTitle("Batch")
        self._desk, self.worker = desk, Worker(self, "batch")
        self.outcomes: dict[str, api.Outcome] = {}
        self._picked = 0
        self.form, self.table = BatchForm(), Table("Batch", _HEADINGS)
        self.table.setSelectionMode(Table.SelectionMode.SingleSelection)
        self.status = label(_NOTHING_YET, "muted")
        self.detail = QPlainTextEdit(readOnly=True)
        self.detail.setMaximumHeight(130)
        self.detail.setPlaceholderText("Choose a recording to see why it failed, or its messages.")
        self.job, self.error, self.notice = JobBar(self.worker), Notice("error"), Notice("warning")
        self.run_button = button("Run", self._run, primary=True)
        self.open_study = button("Open the study", self._open_study)
        self.open_summary = button("Open the summary", self._open_summary)
        self.group = button("Group results…", self._group)
        results = row(
            self.open_study, self.open_summary, self.group, None, button("Close", self.close)
        )
        left = holder(column(self.form, self.run_button, margin=6, gap=10))
        right = holder(
            column(self.status, self.table, self.detail, self.job, results, margin=6, gap=8)
        )
        self.setLayout(column(self.error, self.notice, splitter({left: 2, right: 3}), margin=6))
        self.resize(self.screen().availableSize().boundedTo(QSize(1120, 620)))
        action(self, "Close", self.close, "Esc")
        # A thousand recordings report at once; the table is filled a few times a second.
        self._soon = QTimer(self, singleShot=True, interval=100)
        self._soon.timeout.connect(self._refresh)
        self._updated.connect(self._note, Qt.ConnectionType.QueuedConnection)
        self.worker.finished.connect(self._finished)
        self.form.out.changed.connect(self._offer)
        self.table.row_picked.connect(self._pick)
        self.table.doubleClicked.connect(self._open_study)
        theme.changed.connect(self._refresh)
        self._offer()

    def _run(self) -> None:
        self.error.say("")
        self.notice.say("")
        try:
            arguments = self.form.arguments()
        except api.InputError as error:
            self.error.say(str(error))
            return
        self.form.remember()
        self.outcomes, self._picked = {}, 0
        work = partial(api.run_batch, **arguments, on_update=self._updated.emit)
        self.worker.submit(_BATCH, work, None, self.error.say)
        self._refresh()

    def _note(self, outcome: api.Outcome) -> None:
        self.outcomes[outcome.case.name] = outcome
        if not self._soon.isActive():
            self._soon.start()

    def _finished(self, job: Job) -> None:
        for name, each in self.outcomes.items():
            if each.state == "running":
                self.outcomes[name] = replace(each, state="waiting")
        self._refresh()
        if job.title != _BATCH:
            self.notice.say("")
            for text in job.warnings:
                self._desk.message.emit(rank_of(text), text)
            return
        stopped = ["The batch was cancelled. Resume repeats no finished work."] * job.cancelled
        self.notice.list_warnings(stopped + job.warnings)
        failed = job.error or any(each.state == "failed" for each in self.outcomes.values())
        text = f"Batch: {job.error or self.status.text()}"
        self._desk.message.emit("warning" if failed or stopped else "info", text)

    def _refresh(self) -> None:
        outcomes = list(self.outcomes.values())
        self.table.fill(
            list(map(_row, outcomes)),
            {k: each.cause for k, each in enumerate(outcomes) if each.state == "failed"},
            {k: theme.colour(_COLOURS[each.state]).name() for k, each in enumerate(outcomes)},
        )
        if counts := Counter[str](each.state for each in outcomes):
            order = ("done", "failed", "running", "waiting")
            self.status.setText(", ".join(f"{counts[s]} {s}" for s in order if counts[s]))
        else:
            self.status.setText(_NOTHING_YET)
        self.table.choose(self._picked)
        self._offer()

    def _pick(self, place: int) -> None:
        self._picked = place
        self._offer()

    def _chosen(self) -> api.Outcome | None:
        return next(iter(list(self.outcomes.values())[self._picked :]), None)

    def _offer(self) -> None:
        is_idle, out, chosen = not self.worker.jobs, self.form.out.path, self._chosen()
        self.form.setEnabled(is_idle)
        self.run_button.setEnabled(is_idle)
        is_begun = bool(out and os.path.isdir(BatchFolder(out).private))
        self.run_button.setText("Resume" if is_begun else "Run")
        self.open_summary.setEnabled(is_idle and bool(out and os.path.isfile(out / _SUMMARY)))
        self.group.setEnabled(self.open_summary.isEnabled())
        is_free = chosen and (is_idle or chosen.state in ("done", "failed"))
        self.open_study.setEnabled(bool(chosen and is_free and is_study(chosen.study)))
        told = ranked_lines(chosen.warnings) if chosen else []
        lines = [chosen.cause, *told, str(chosen.case.recording)] if chosen else []
        if (text := "\n".join(filter(None, lines))) != self.detail.toPlainText():
            self.detail.setPlainText(text)

    def _open_study(self) -> None:
        if self.open_study.isEnabled() and (chosen := self._chosen()):
            self._show_study(chosen.study)

    def _show_study(self, folder: Path) -> None:
        self._desk.open_study(folder)
        if main := self.parentWidget():
            self.hide()
            main.activateWindow()

    def _open_summary(self) -> None:
        if (out := self.form.out.path) and not QDesktopServices.openUrl(
            QUrl.fromLocalFile(out / _SUMMARY)
        ):
            self.notice.say(f"No browser opened. The page is {out / _SUMMARY}")

    def _group(self) -> None:
        if out := self.form.out.path:
            dialog = GroupDialog(self, out)
            dialog.wanted.connect(partial(self._make_group, out))
            dialog.show()

    def _make_group(self, out: Path, settings: dict[str, Any]) -> None:
        self.error.say("")
        work = partial(api.group_study, out, **settings)
        self.worker.submit("Group results", work, self._show_study, self.error.say)
        self._offer()
