"""What a batch runs, on which recordings, and where."""

import json
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import (
    QFormLayout,
    QLineEdit,
    QListWidget,
    QListWidgetItem,
    QSpinBox,
    QWidget,
)

from workbench.core.errors import InputError
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.path_box import RECIPES, PathBox, dropped_paths
from workbench.gui.toolkit.preferences import preferences
from workbench.gui.toolkit.theme import icon
from workbench.gui.toolkit.widgets import Choice, action, button, column, label, row, tooltip
from workbench.io.bids.datasets import is_bids

_FILES_HELP = (
    "Each recording's own files, as role=pattern, separated by semicolons. A pattern may hold "
    "{name}, {stem}, {folder}, {subject} and *."
)
_FILTERS_HELP = (
    "Which recordings of a BIDS data set: subject, session, task, acquisition, run or "
    "processing, as task=tones; subject=01,02."
)


def _pairs(box: QLineEdit) -> dict[str, str]:
    pairs = {}
    for term in filter(str.strip, box.text().split(";")):
        name, _, value = map(str.strip, term.partition("="))
        if not (name and value) or name in pairs:
            raise InputError(
                f"{box.accessibleName()}: {term.strip()!r} should be like "
                f"{box.placeholderText()}, with each name once."
            )
        pairs[name] = value
    return pairs


def _line(title: str, hint: str, tip: str) -> QLineEdit:
    line = QLineEdit(placeholderText=hint)
    line.setAccessibleName(title)
    line.setToolTip(tooltip(tip))
    return line


class BatchForm(QWidget):
    """It remembers the last batch, so that one that was interrupted is resumed with a click."""

    def __init__(self) -> None:
        super().__init__()
        self.setAcceptDrops(True)
        self.recipe = PathBox("Recipe", RECIPES, hint="Made by File > Export the steps")
        self.out = PathBox("The folder for the studies", None, True, "A study for each recording")
        self.decisions = PathBox("Decisions", "Decisions (*.toml)", hint="No file of decisions")
        self.decisions.setToolTip(
            tooltip("A TOML file with a table [CASE.STEP] for each decision.")
        )
        self.files = _line("Own files", "trans={folder}/{stem}-trans.fif", _FILES_HELP)
        self.filters = _line("BIDS filter", "task=tones; run=1", _FILTERS_HELP)
        self.scheduler = _line("Scheduler", "tcp://host:8786", "Its workers must share the files.")
        self.jobs = QSpinBox(minimum=1, maximum=os.cpu_count() or 1, prefix="Processes: ")
        self.where = Choice("Where the work is done", lambda _: self._show_where(), 12)
        self.where.offer([("This computer", False), ("Dask scheduler", True)])
        self.inputs = QListWidget()
        self.inputs.setTextElideMode(Qt.TextElideMode.ElideLeft)
        self.inputs.setIconSize(QSize(16, 16))
        self.inputs.setSelectionMode(QListWidget.SelectionMode.ExtendedSelection)
        self.inputs.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        delete = action(self.inputs, "Remove", self._remove, "Del")
        delete.setShortcutContext(Qt.ShortcutContext.WidgetShortcut)
        self.add_files = button("Add files…", self._ask_files)
        self.add_folder = button("Add BIDS or folder…", self._ask_folder)
        self.remove = button("Remove", self._remove)
        self._lay_out()
        self._recall()
        self._show_where()

    def _lay_out(self) -> None:
        def grid(*rows: tuple[str, Any]) -> QFormLayout:
            made = QFormLayout()
            made.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
            made.setVerticalSpacing(5)
            for title, field in rows:
                made.addRow(title, field)
            return made

        below = grid(
            ("BIDS filter", self.filters),
            ("Own files", self.files),
            ("Decisions", self.decisions),
            ("Results in", self.out),
            ("Run on", row(self.where, self.jobs, self.scheduler)),
        )
        caption = label(
            "Recordings and BIDS data sets: add them, or drop them here.", "muted", True
        )
        buttons = row(self.add_files, self.add_folder, None, self.remove)
        self.setLayout(
            column(grid(("Recipe", self.recipe)), caption, self.inputs, buttons, below, gap=8)
        )

    def _show_where(self) -> None:
        self.jobs.setVisible(not self.where.value)
        self.scheduler.setVisible(self.where.value)

    @property
    def paths(self) -> list[Path]:
        return [Path(self.inputs.item(k).text()) for k in range(self.inputs.count())]

    def add(self, paths: list[Path]) -> None:
        present = set(self.paths)
        for path in dict.fromkeys(paths):
            if path not in present:
                entry = QListWidgetItem(icon("file-tree" if is_bids(path) else "pulse"), str(path))
                entry.setToolTip(tooltip(str(path)))
                self.inputs.addItem(entry)

    def _ask_files(self) -> None:
        self.add(dialogs.ask_files(self, "Add recordings", dialogs.MEG_FILES))

    def _ask_folder(self) -> None:
        if folder := dialogs.ask_folder(self, "Add a BIDS data set, or a recording's folder"):
            self.add([folder])

    def _remove(self) -> None:
        for each in self.inputs.selectedItems():
            self.inputs.takeItem(self.inputs.row(each))

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        event.setAccepted(bool(dropped_paths(event.mimeData())))

    def dropEvent(self, event: QDropEvent) -> None:
        for path in dropped_paths(event.mimeData()):
            self.recipe.set(path) if path.suffix.lower() == ".toml" else self.add([path])

    def arguments(self) -> dict[str, Any]:
        """Those of `api.run_batch`, or an `InputError` that says what is lacking."""
        scheduler = self.scheduler.text().strip() if self.where.value else None
        for value, lack in [
            (self.recipe.path, "Choose a recipe. File > Export the steps makes one from a study."),
            (self.paths, "Add recordings, or a BIDS data set."),
            (self.out.path, "Choose a folder for the results."),
            (scheduler != "", "Give the scheduler's address."),
        ]:
            if not value:
                raise InputError(lack)
        return {
            "recipe": self.recipe.path,
            "inputs": self.paths,
            "out": self.out.path,
            "jobs": 1 if scheduler else self.jobs.value(),
            "scheduler": scheduler,
            "files": _pairs(self.files),
            "decisions": self.decisions.path,
            "filters": {k: re.split(r"[,\s]+", v) for k, v in _pairs(self.filters).items()},
        }

    def _boxes(self) -> dict[str, QLineEdit]:
        paths = {"recipe": self.recipe, "out": self.out, "decisions": self.decisions}
        lines = {"files": self.files, "filters": self.filters, "scheduler": self.scheduler}
        return {name: each.box for name, each in paths.items()} | lines

    def remember(self) -> None:
        texts = {name: box.text() for name, box in self._boxes().items()}
        others = {"jobs": self.jobs.value(), "dask": self.where.value, "inputs": self.paths}
        preferences().setValue("batch", json.dumps(texts | others, default=str))

    def _recall(self) -> None:
        with suppress(ValueError, KeyError, TypeError):  # There is none, or it is damaged.
            last = json.loads(str(preferences().value("batch", "")))
            for name, box in self._boxes().items():
                box.setText(last[name])
            self.jobs.setValue(last["jobs"])
            self.where.choose(last["dask"])
            self.add(list(map(Path, last["inputs"])))
