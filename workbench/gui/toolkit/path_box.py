"""A field for the name of a file or a folder."""

import os
from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QMimeData, Signal
from PySide6.QtGui import QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import QLineEdit, QToolButton, QWidget

from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.widgets import action, row

RECIPES = "Recipes (*.toml);;All files (*)"


def dropped_paths(data: QMimeData) -> list[Path]:
    return [Path(url.toLocalFile()) for url in data.urls() if url.isLocalFile()]


class PathBox(QWidget):
    """Typed, dropped or picked: a file that fits `patterns`, or a folder if `folders`."""

    changed = Signal()

    def __init__(
        self,
        title: str,
        patterns: str | None = "All files (*)",
        folders: bool = False,
        hint: str = "",
    ) -> None:
        super().__init__()
        self.box = QLineEdit(placeholderText=hint)
        self.box.setAcceptDrops(False)
        self.box.setAccessibleName(title)
        self.box.editingFinished.connect(self._announce)
        self._announced: Path | None = None
        self.buttons: list[QToolButton] = []
        if patterns:
            self._add(
                "Choose a file", "file-outline", lambda: dialogs.ask_file(self, title, patterns)
            )
        if folders:
            self._add(
                "Choose a folder", "folder-open-outline", lambda: dialogs.ask_folder(self, title)
            )
        self.setLayout(row(self.box, *self.buttons, gap=2))
        self.setAcceptDrops(True)

    def _add(self, text: str, picture: str, ask: Callable[[], Path | None]) -> None:
        self.buttons.append(made := QToolButton())

        def choose() -> None:
            if path := ask():
                self.set(path)

        made.setDefaultAction(action(self, text, choose, (), picture))

    @property
    def path(self) -> Path | None:
        text = self.box.text().strip()
        return Path(os.path.abspath(os.path.expanduser(text))) if text else None

    def set(self, path: Path | str | None) -> None:
        self.box.setText(str(path or ""))
        self._announced = None
        self._announce()

    def _announce(self) -> None:
        if self.path != self._announced:
            self._announced = self.path
            self.changed.emit()

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        event.setAccepted(len(dropped_paths(event.mimeData())) == 1)

    def dropEvent(self, event: QDropEvent) -> None:
        self.set(next(iter(dropped_paths(event.mimeData())), self.path))
