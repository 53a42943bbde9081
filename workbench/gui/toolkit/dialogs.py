"""Asking for files and names."""

from collections.abc import Iterable
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QColorDialog, QFileDialog, QInputDialog, QMessageBox, QWidget

from workbench.gui.toolkit.preferences import preferences

MEG_FILES = (
    "MEG, EEG and MRI files (*.nii *.nii.gz *.mgz *.surf *.dcm *.zip *.tar *.tar.* *.fif *.fif.gz "
    "*.meg4 *.sqd *.con *.raw *.ave *.bin c,rf* e,rf* *pdf_* *_pdf *.dip *.bdip *.csv *.ica "
    "*.stc *.pos *.edf *.EDF *.bdf *.vhdr);;All files (*)"
)


def _last_folder() -> str:
    return str(preferences().value("folder", str(Path.home())))


def _chosen(text: str) -> Path | None:
    if not text:
        return None
    preferences().setValue("folder", str(Path(text).parent))
    return Path(text)


def ask_file(parent: QWidget, title: str, patterns: str = "All files (*)") -> Path | None:
    return _chosen(QFileDialog.getOpenFileName(parent, title, _last_folder(), patterns)[0])


def ask_files(parent: QWidget, title: str, patterns: str) -> list[Path]:
    texts = QFileDialog.getOpenFileNames(parent, title, _last_folder(), patterns)[0]
    return list(filter(None, map(_chosen, texts)))


def ask_folder(parent: QWidget, title: str, start: Path | None = None) -> Path | None:
    return _chosen(QFileDialog.getExistingDirectory(parent, title, str(start or _last_folder())))


def ask_output(parent: QWidget, title: str, name: str, endings: Iterable[str]) -> Path | None:
    """A file to write, with one of the `endings`. The user has agreed to replace what is there."""
    filters = {
        f"{ending.lstrip('.-').upper() or 'Folder'} (*{ending})": ending for ending in endings
    }
    safe = "".join(letter if letter.isalnum() or letter in " -_" else "_" for letter in name)
    text, chosen = QFileDialog.getSaveFileName(
        parent, title, str(Path(_last_folder(), safe)), ";;".join(filters)
    )
    missing = filters.get(chosen, next(iter(filters.values())))  # Empty for a folder.
    if text and missing and not text.lower().endswith(tuple(filter(None, filters.values()))):
        text += missing
        question = "A file of that name exists already. Replace it?"
        if Path(text).exists() and not confirm(parent, title, question):
            return None
    return _chosen(text)


def confirm(parent: QWidget, title: str, question: str) -> bool:
    return QMessageBox.question(parent, title, question) == QMessageBox.StandardButton.Yes


def ask_among(parent: QWidget | None, title: str, question: str, answers: list[str]) -> str | None:
    """The answer whose button was pressed; None for Cancel. The first is the default."""
    box = QMessageBox(QMessageBox.Icon.Warning, title, question, parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    buttons = [box.addButton(each, QMessageBox.ButtonRole.AcceptRole) for each in answers]
    box.addButton(QMessageBox.StandardButton.Cancel)
    box.setDefaultButton(buttons[0])
    box.exec()
    box.deleteLater()
    return next(
        (a for a, b in zip(answers, buttons, strict=True) if box.clickedButton() is b), None
    )


def ask_text(parent: QWidget, title: str, prompt: str, text: str = "") -> str | None:
    answer, accepted = QInputDialog.getText(parent, title, prompt, text=text)
    return answer.strip() or None if accepted else None


def ask_lines(parent: QWidget, title: str, prompt: str, text: str = "") -> str | None:
    answer, accepted = QInputDialog.getMultiLineText(parent, title, prompt, text)
    return answer if accepted else None


def ask_choice(
    parent: QWidget | None, title: str, prompt: str, options: dict[str, str]
) -> str | None:
    """The key of the title that was chosen."""
    titles = list(options.values())
    answer, accepted = QInputDialog.getItem(parent, title, prompt, titles, editable=False)
    return list(options)[titles.index(answer)] if accepted else None


def ask_colour(parent: QWidget, present: str) -> str | None:
    colour = QColorDialog.getColor(QColor(present or "white"), parent)
    return colour.name() if colour.isValid() else None
