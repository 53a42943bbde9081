"""Applying a recipe to a recording."""

import shutil
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QCheckBox, QFormLayout, QListWidget, QStackedWidget, QWidget

from workbench import api, places
from workbench.core.feedback import collecting_warnings
from workbench.core.messages import by_rank, ranked_lines
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.workers import Worker
from workbench.gui.replay.questions import Questions
from workbench.gui.shell.job_bar import JobBar
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.path_box import RECIPES, PathBox
from workbench.gui.toolkit.preferences import preferences
from workbench.gui.toolkit.widgets import (
    Choice,
    Notice,
    action,
    button,
    column,
    label,
    row,
    tooltip,
)
from workbench.study.graph import Item

_BEGIN = "Choose a recipe and a recording. What belongs to one patient is never copied to another."


@dataclass(frozen=True)
class _Checked:
    recipe: api.Recipe
    case: api.Case
    questions: list[api.Question]
    channels: tuple[str, ...]


@dataclass(frozen=True)
class _Applied:
    folder: Path
    items: list[Item]
    notes: list[str]


def _check(path: Path, case: api.Case) -> _Checked:
    recipe = api.read_recipe(path)
    content = api.read(case.recording)
    channels = content.sensors.names if isinstance(content, api.Recording | api.Averages) else ()
    return _Checked(recipe, case, api.questions(recipe, case), tuple(channels))


def _apply(path: Path, case: api.Case, skip: bool, study: api.Study) -> _Applied:
    recipe = api.read_recipe(path)
    with collecting_warnings() as notes, study.edit(f"Apply {path.name}") as edit:
        items = list(api.apply_recipe(recipe, edit, case, skip).values())
    own = [text for item in items for text in item.warnings]
    return _Applied(study.folder, items, list(by_rank([*notes, *own])))


def _apply_anew(path: Path, case: api.Case, skip: bool) -> _Applied:
    """The open study is left alone until the new one is whole."""
    study = api.Study.create(places.new_study_folder(case.name))
    try:
        with study:
            return _apply(path, case, skip, study)
    except BaseException:
        shutil.rmtree(study.folder, ignore_errors=True)
        raise


class ApplyWindow(QWidget):
    def __init__(self, parent: QWidget, desk: Desk) -> None:
        super().__init__(parent, Qt.WindowType.Dialog)
        self.setWindowTitle("Apply a recipe")
        self._desk, self._checker = desk, Worker(self, "recipe")
        self._checked: _Checked | None = None
        self._is_running = False
        self.recipe = PathBox("Recipe", RECIPES)
        self.recording = PathBox("Recording", dialogs.MEG_FILES, folders=True)
        self.into = Choice("Where the results go")
        self.questions, self.notes = Questions(), QListWidget()
        self.notes.setWordWrap(True)
        self.notes.setSpacing(2)
        self.notes.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.pages = QStackedWidget()
        self.pages.addWidget(self.questions)
        self.pages.addWidget(self.notes)
        self.status = label(_BEGIN, wrap=True)
        self.cautions, self.error = Notice("warning"), Notice("error")
        self.skip = QCheckBox("Leave out steps that lack an answer")
        self.skip.setToolTip(tooltip("What depends on them is left out too. The study notes it."))
        self.apply_button = button("Apply", self._run, primary=True)
        grid = QFormLayout()
        grid.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        for title, field in (
            ("Recipe", self.recipe),
            ("Recording", self.recording),
            ("Into", self.into),
        ):
            grid.addRow(title, field)
        buttons = row(self.skip, None, button("Close", self.close), self.apply_button, gap=6)
        parts = (
            grid,
            self.status,
            self.cautions,
            self.pages,
            self.error,
            JobBar(desk.worker),
            buttons,
        )
        self.setLayout(column(*parts, margin=12, gap=10))
        self.resize(640, 600)
        action(self, "Close", self.close, "Esc")
        self.recipe.changed.connect(self._start_afresh)
        self.recording.changed.connect(self._start_afresh)
        self.questions.files_changed.connect(self._check)
        desk.worker.finished.connect(self._settle)

    def showEvent(self, event: QShowEvent) -> None:
        if not (event.spontaneous() or self._is_running):
            with QSignalBlocker(self.recipe), QSignalBlocker(self.recording):
                self.recipe.set(str(preferences().value("recipe", "")))
                self.recording.set(self._recording_in_view())
            self._start_afresh()

    def _recording_in_view(self) -> Path | None:
        item = self._desk.item(api.Recording) or self._desk.item(api.Averages)
        opened = self._desk.graph.ancestry(item) if item else []
        return next(
            (
                e.parameters["path"]
                for e in opened
                if e.step == "read" and e.holds(api.Recording, api.Averages)
            ),
            None,
        )

    def _start_afresh(self) -> None:
        """One patient's answers must not linger for the next."""
        desk, path = self._desk, self.recording.path
        self.questions.clear()
        targets: list[tuple[str, Path | None]] = [("A new study", None)]
        if desk.study and not desk.study.read_only:
            targets.append((f"The open study, {desk.study.folder.stem}", desk.study.folder))
        is_its_own = not len(desk.graph) or (path and path.resolve() in desk.graph.files())
        self.into.offer(targets, targets[-1][1] if is_its_own else None)
        self._check()

    def _check(self) -> None:
        self._checker.forget()
        self._checked = None
        self.pages.setCurrentWidget(self.questions)
        self.status.setText(_BEGIN)
        self.error.say("")
        self.cautions.say("")
        self.skip.hide()
        self._settle()
        recipe, recording = self.recipe.path, self.recording.path
        if recipe and recording:
            name = recording.name.partition(".")[0] or "Study"
            case = api.Case(name, recording, self.questions.files())
            self._checker.replace(partial(_check, recipe, case), self._ask, self.error.say)
        elif recipe:
            self._checker.replace(partial(api.read_recipe, recipe), None, self.error.say)

    def _ask(self, checked: _Checked) -> None:
        self._checked = checked
        preferences().setValue("recipe", str(self.recipe.path))
        self.questions.channels = checked.channels
        self.questions.ask(checked.questions)
        self.cautions.list_warnings(list(checked.recipe.cautions), 2)
        self.skip.setVisible(any(each.required for each in checked.questions))
        needs = "These belong to one patient. Give those of this one:"
        count = f"Steps: {len(checked.recipe.steps)}. "
        self.status.setText(count + (needs if checked.questions else "Nothing more is needed."))
        self._settle()

    def _settle(self) -> None:
        self._is_running = self._is_running and bool(self._desk.worker.jobs)
        self.apply_button.setEnabled(bool(self._checked) and not self._is_running)
        for each in (self.recipe, self.recording, self.into, self.questions):
            each.setEnabled(not self._is_running)

    def _run(self) -> None:
        desk, path = self._desk, self.recipe.path
        if not (self._checked and path):
            return
        if self.recording.path != self._checked.case.recording:  # On macOS a click takes no focus.
            self._start_afresh()
            return
        self.error.say("")
        try:
            case = replace(self._checked.case, decisions=self.questions.decisions())
        except api.InputError as error:
            self.error.say(str(error))
            return
        title, given = f"Apply {path.name}", (path, case, self.skip.isChecked())
        if self.into.value is None:
            desk.worker.submit(title, partial(_apply_anew, *given), self._tell, self._failed)
        elif desk.study and desk.study.folder == self.into.value:
            desk.command(title, partial(_apply, *given), self._tell, self._failed)
        else:
            self.error.say("That study is no longer open. Open it again, or choose a new study.")
        self._is_running = True
        self._settle()

    def _failed(self, text: str) -> None:
        self.error.say(text)
        self._desk.message.emit("refusal" if self.isVisible() else "error", text)

    def _tell(self, applied: _Applied) -> None:
        desk = self._desk
        desk.open_study(applied.folder)
        if applied.items and (last := desk.graph.get(applied.items[-1].number)):
            # In turn, so that the study's results have been read.
            desk.command("Open the study", lambda _: last, desk.reveal)
        desk.say_where_saved()
        self.notes.clear()
        self.notes.addItems(ranked_lines(applied.notes))
        self.pages.setCurrentWidget(self.notes)
        after = "Check these:" if applied.notes else "Nothing was decided anew or left undone."
        self.status.setText(f"Done. Results: {len(applied.items)}. {after}")
        self._checked = None
        self.skip.hide()
        self._settle()
