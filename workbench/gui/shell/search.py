"""The box that finds any entry of the menus by its name or by another word for it."""

from collections.abc import Iterator
from typing import NamedTuple

from PySide6.QtCore import QModelIndex, QPersistentModelIndex, QRect, QSize, QStringListModel, Qt
from PySide6.QtGui import QAction, QFocusEvent, QKeyEvent, QKeySequence, QPainter
from PySide6.QtWidgets import (
    QApplication,
    QCompleter,
    QLineEdit,
    QMainWindow,
    QMenu,
    QStyle,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QWidget,
)
from shiboken6 import isValid

from workbench import api
from workbench.gui.toolkit.theme import icon, theme
from workbench.gui.toolkit.widgets import action, tooltip
from workbench.study.plugins.commands import step_wordings
from workbench.study.steps.searching import CommandIndex, Wording
from workbench.study.steps.synonyms import SYNONYMS

KEY = "Ctrl+K"
_MOST, _WIDTH = 10, 560
_Index = QModelIndex | QPersistentModelIndex
WINDOW_SYNONYMS = {
    "Open file": "load; import; recording; MRI; T1; FIF; EDF; NIfTI",
    "Open a study or folder": "load; import; DICOM; CTF; FreeSurfer",
    "Open the demo": "example; sample data; tutorial; simulated",
    "Save study as": "copy; duplicate",
    "Export selected": "save result; write; convert; CSV; anonymise; de-identify",
    "Export a figure": "export picture; export image; save picture; save image; save plot; "
    "screenshot; PNG; SVG",
    "Pack the study": "archive; zip; backup; share; anonymise; de-identify",
    "Relink files": "missing files; moved files",
    "Disk use": "free space; clear cache",
    "Apply a recipe": "pipeline; replay",
    "Run a batch": "cohort; many subjects; BIDS; pipeline",
    "Quit": "exit",
    "Recompute stale": "update; refresh; rerun",
    "History": "provenance; audit trail",
    "Dark theme": "light theme; night mode; colours; appearance",
    "Browse": "raw data; traces; viewer; montage; Graph",
    "Average": "butterfly; waveforms; sensor layout; Xplotter",
    "Field maps": "topography; topomap; helmet; contour",
    "Dipoles": "live dipole; wizard",
    "Anatomy": "MRI; slices; head",
    "Sources": "brain; movie",
    "Rhythms": "oscillations",
    "Spikes": "epilepsy; spike review",
    "Python console": "script; terminal; shell",
    "Keys": "keyboard shortcuts; hotkeys",
    "Manual": "documentation; help",
    "About": "version",
}
"""By their titles, for the entries that the command line does not have."""


class MenuEntry(NamedTuple):
    """An entry, and the titles of the menus that lead to it."""

    action: QAction
    path: tuple[str, ...]

    @property
    def title(self) -> str:
        return _plain(self.action.text())

    @property
    def place(self) -> str:
        keys = self.action.shortcut().toString(QKeySequence.SequenceFormat.NativeText)
        return " > ".join(self.path) + f"   {keys}" * bool(keys)


def _plain(text: str) -> str:
    return "&".join(each.replace("&", "") for each in text.split("&&")).rstrip("…")


def _listed(actions: list[QAction], path: tuple[str, ...] = ()) -> Iterator[MenuEntry]:
    for each in (each for each in actions if each.text() and each.isVisible()):
        if isinstance(menu := each.menu(), QMenu):
            if not menu.property("unsearched"):
                menu.aboutToShow.emit()  # Most are filled as they open.
                yield from _listed(menu.actions(), (*path, _plain(each.text())))
        else:
            yield MenuEntry(each, path)


class SearchBox(QLineEdit):
    """`found` are the entries in the list below it. A disabled one's status tip says why it is."""

    def __init__(self, window: QMainWindow) -> None:
        super().__init__()
        self._window = window
        self._before: QWidget | None = None
        self.commands: dict[MenuEntry, Wording] = {}
        self.plugins: list[api.Plugin] = []
        """Found once for all the menus, while the box has them filled."""
        self.found: list[MenuEntry] = []
        self._index: CommandIndex[MenuEntry] | None = None
        self.focus_key = action(window, "&Find a command…", self._take_focus, KEY, "magnify")
        self.setPlaceholderText(f"Find a command ({KEY})")
        self.setToolTip(tooltip("By its name or another word for it: ECD, MaxFilter, epoch, PSD"))
        self.addAction(icon("magnify"), QLineEdit.ActionPosition.LeadingPosition)
        self.setFixedWidth(215)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)  # Letters are the workspaces' keys.
        self._rows = QStringListModel(self)
        self._completer = QCompleter(self._rows, self)
        self._completer.setWidget(self)
        self._completer.setCompletionMode(QCompleter.CompletionMode.UnfilteredPopupCompletion)
        self._completer.setMaxVisibleItems(_MOST)
        popup = self._completer.popup()
        assert popup
        self.popup = popup
        popup.setItemDelegate(_TwoLines(self))
        self._completer.activated[QModelIndex].connect(self._start)  # type: ignore[index]
        self.textEdited.connect(self._search)

    def _take_focus(self) -> None:
        if not self.hasFocus():
            self._before = QApplication.focusWidget()
        self.setFocus(Qt.FocusReason.ShortcutFocusReason)
        self.selectAll()

    def _gather(self) -> CommandIndex[MenuEntry]:
        self.plugins = api.plugins()
        try:
            steps = step_wordings(self.plugins)
            entries = list(_listed(self._window.menuBar().actions()))
        finally:
            self.plugins = []
        self.commands = {}
        for each in entries:
            name, others = each.action.objectName(), WINDOW_SYNONYMS.get(each.title, "")
            synonyms = (name, *SYNONYMS.get(name, ())) if name else tuple(others.split("; "))
            known = steps.get(name) or Wording("", synonyms)
            self.commands[each] = known._replace(title=each.title)
        return CommandIndex(
            {
                each: words._replace(summary=f"{words.summary} {' '.join(each.path)}")
                for each, words in self.commands.items()
                if each.action is not self.focus_key
            }
        )

    def _search(self) -> None:
        if not (self._index and self.popup.isVisible()):  # The menus may have changed meanwhile.
            self._index = self._gather()
        self.found = self._index.find(self.text())[:_MOST]
        self._rows.setStringList([each.title for each in self.found] or ["No command is found"])
        if self.text().strip():
            self._completer.complete(QRect(self.width() - _WIDTH, 0, _WIDTH, self.height()))
            self.popup.setCurrentIndex(self.popup.model().index(0, 0))
        else:
            self.popup.hide()

    def remark(self, listed: MenuEntry) -> str:
        """Return why an entry is disabled, or else what it does."""
        if not listed.action.isEnabled():
            return listed.action.statusTip()
        others = ", ".join(self.commands[listed].synonyms[bool(listed.action.objectName()) :])
        return self.commands[listed].summary or (f"Also: {others}" if others else "")

    def _start(self, index: QModelIndex) -> None:
        chosen = self.found[index.row()] if self.found and index.isValid() else None
        if chosen and chosen.action.isEnabled():
            self._leave()
            chosen.action.trigger()
        else:
            self._search()  # The list stays, with the reason in it.

    def _leave(self) -> None:
        self.popup.hide()
        self.clear()
        self.clearFocus()
        if self._before and isValid(self._before):
            self._before.setFocus()
        self._before = None

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() == Qt.Key.Key_Escape:
            self._leave()
        else:
            super().keyPressEvent(event)

    def focusOutEvent(self, event: QFocusEvent) -> None:
        super().focusOutEvent(event)
        if event.reason() != Qt.FocusReason.PopupFocusReason and not self.popup.isVisible():
            self.clear()


class _TwoLines(QStyledItemDelegate):
    """The title with its place in the menus, and below them the remark."""

    def __init__(self, box: SearchBox) -> None:
        super().__init__(box)
        self._box = box

    def sizeHint(self, option: QStyleOptionViewItem, index: _Index) -> QSize:
        return QSize(_WIDTH // 2, 2 * option.fontMetrics.height() + 8)

    def paint(self, painter: QPainter, option: QStyleOptionViewItem, index: _Index) -> None:
        box, metrics, align = self._box, option.fontMetrics, Qt.AlignmentFlag
        listed = box.found[index.row()] if index.row() < len(box.found) else None
        if listed and option.state & QStyle.StateFlag.State_Selected:
            painter.fillRect(option.rect, theme.colour("selection"))
        space = option.rect.adjusted(8, 4, -8, -4)

        def write(text: str, role: str, where: Qt.AlignmentFlag, taken: int = 0) -> None:
            painter.setPen(theme.colour(role))
            text = metrics.elidedText(text, Qt.TextElideMode.ElideRight, space.width() - taken)
            painter.drawText(space, where, text)

        is_on = bool(listed and listed.action.isEnabled())
        place = listed.place if listed else ""
        remark = box.remark(listed) if listed else "Try another word. F1 opens the manual."
        taken = metrics.horizontalAdvance(place) + 12
        write(index.data(), "text" if is_on else "muted", align.AlignTop, taken)
        write(place, "accent" if is_on else "muted", align.AlignTop | align.AlignRight)
        write(remark, "warning" if listed and not is_on else "muted", align.AlignBottom)
