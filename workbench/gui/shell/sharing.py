"""De-identifying in the window: the list of free text, and outputs that cannot be checked."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QHeaderView,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
    QWidget,
)

from workbench import api
from workbench.core.anatomy.face import FEWEST_SCANNED
from workbench.gui.desk.desk import Desk
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.widgets import label, tooltip
from workbench.gui.views.export import HEAD_POINT, T1_TITLE
from workbench.io import writers
from workbench.io.deidentify.gate import REMOVED
from workbench.io.files.access import writing
from workbench.io.tables.writing import write_table
from workbench.study.sharing import gate_of, refuse_inputs

TITLE = "Text to keep"
_ADVICE = (
    "People and files gave these texts, so they may name the patient. De-identified reports and "
    "exports hold only those that you tick."
)
_NOTHING = "This study holds no free text."
_FACE = "These numbers may draw the face. Switch De-identify off to save them."
_UNCHECKED = (
    "De-identify is on, but this is saved as it is, with any name, date or face in it. Save it "
    "all the same?"
)


def hides(desk: Desk) -> bool:
    """Return whether the study's De-identify switch is on."""
    return bool(desk.view.get("deidentify"))


def ask_output(
    parent: QWidget, desk: Desk, title: str, name: str, endings: Iterable[str], checked: bool
) -> Path | None:
    """Ask for a file that the study does not read.

    Unless its content is `checked` by the gate, the user must agree to it while de-identifying.
    """
    if hides(desk) and not checked and not dialogs.confirm(parent, title, _UNCHECKED):
        return None
    path = dialogs.ask_output(parent, title, "export" if hides(desk) else name, endings)
    if path and desk.study:
        try:
            refuse_inputs(desk.study, object, path)
        except api.FileError as error:
            desk.complain(str(error))
            return None
    return path


def _may_show_a_face(table: api.Table) -> bool:
    """The numbers of an MRI's slice, or of a scanned head shape, draw it as a picture would."""
    points = sum(HEAD_POINT in row[:1] for row in table.rows)
    return T1_TITLE in table.titles or points >= FEWEST_SCANNED


def save_numbers(
    desk: Desk, path: Path, titles: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    """Write a view's numbers, through the gate if the study is being de-identified."""
    if desk.study and hides(desk):
        table = api.Table(tuple(titles), tuple(map(tuple, rows)))
        if _may_show_a_face(table):
            desk.complain(_FACE)
            return
        with api.collecting_warnings() as told:
            writers.write(table, path, overwrite=True, gate=gate_of(desk.study))
        desk.message.emit("info", " ".join([f"Wrote {path}, de-identified.", *told]))
    else:
        with writing(path) as scratch:
            write_table(scratch, titles, rows)


class KeptTextDialog(QDialog):
    """`texts` map each free text to its neutral name."""

    def __init__(self, parent: QWidget, desk: Desk, texts: dict[str, str], kept: list[str]) -> None:
        super().__init__(parent)
        self.setWindowTitle(TITLE)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self._desk, self._texts = desk, list(texts)
        self.list = QTreeWidget()
        self.list.setHeaderLabels(["Keep", "Otherwise"])
        self.list.setRootIsDecorated(False)
        header = self.list.header()
        header.setStretchLastSection(False)
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        header.setSectionResizeMode(1, QHeaderView.ResizeMode.ResizeToContents)
        for text, neutral in texts.items():
            row = QTreeWidgetItem(self.list, [" ".join(text.split()), neutral or "left out"])
            row.setToolTip(0, tooltip(text))
            row.setCheckState(0, Qt.CheckState.Checked if text in kept else Qt.CheckState.Unchecked)
        advice = label(_ADVICE if texts else _NOTHING)
        advice.setWordWrap(True)
        choice = QDialogButtonBox.StandardButton
        self.buttons = QDialogButtonBox(choice.Ok | choice.Cancel)
        self.buttons.accepted.connect(self._save)
        self.buttons.rejected.connect(self.reject)
        layout = QVBoxLayout(self)
        for each in (advice, self.list, self.buttons):
            layout.addWidget(each)
        self.resize(560, 420)

    def _save(self) -> None:
        rows = map(self.list.topLevelItem, range(len(self._texts)))
        ticked = [row and row.checkState(0) == Qt.CheckState.Checked for row in rows]
        kept = [text for text, is_kept in zip(self._texts, ticked, strict=True) if is_kept]
        desk = self._desk
        desk.command(TITLE, lambda study: api.keep_text(study, kept), lambda _: desk.changed.emit())
        self.accept()


def choose_kept_text(parent: QWidget, desk: Desk, more: Iterable[str] = ()) -> None:
    """Show the study's free text, and `more` that its report has shown, to tick what may stay."""
    more = dict.fromkeys(more, REMOVED)

    def listed(study: api.Study) -> tuple[dict[str, str], list[str]]:
        texts, kept = gate_of(study).listing(as_if_unkept=True), api.kept_text(study)
        others = dict.fromkeys(kept, REMOVED) | more
        return texts | {text: new for text, new in others.items() if text not in texts}, kept

    desk.command(TITLE, listed, lambda found: KeptTextDialog(parent, desk, *found).open())
