"""Help > Diagnostics: what `doctor` finds, ready to paste into a request for help."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QFontDatabase
from PySide6.QtWidgets import QApplication, QDialog, QPlainTextEdit, QWidget

from workbench import api
from workbench.gui.desk.desk import Desk
from workbench.gui.toolkit.widgets import Notice, button, column, label, row


class Diagnostics(QDialog):
    def __init__(self, parent: QWidget, desk: Desk) -> None:
        super().__init__(parent)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setWindowTitle("Diagnostics")
        self.verdict = label("Checking…")
        self.error, self.warnings = Notice("error"), Notice("warning")
        self.text = QPlainTextEdit(readOnly=True)
        self.text.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.text.setLineWrapMode(QPlainTextEdit.LineWrapMode.NoWrap)
        self.copy = button("Copy", self._copy)
        self.copy.setToolTip("Copy the text. It names your folders, and no patient.")
        self.copy.setEnabled(False)
        buttons = row(self.copy, None, button("Close", self.close))
        parts = (self.verdict, self.error, self.warnings, self.text, buttons)
        self.setLayout(column(*parts, margin=10, gap=8))
        self.resize(780, 620)
        self._desk = desk
        # In turn with the study's jobs, since it loads the plugins.
        self._job = desk.worker.submit("Check the installation", api.doctor)
        desk.worker.finished.connect(self._show)
        self.finished.connect(lambda _: self._job.cancel())

    def _show(self, job: object) -> None:
        if job is not self._job:
            return
        if self._job.error or self._job.cancelled:
            self.verdict.setText("The check did not finish.")
            self.error.say(self._job.error or "")
            return
        found: api.Diagnosis = self._job.result
        self.verdict.setText(found.verdict)
        self.verdict.setVisible(found.passed)
        self.error.say("" if found.passed else found.verdict)
        self.warnings.list_warnings(found.warnings)
        self.text.setPlainText(str(found))
        self.copy.setEnabled(True)
        self._desk.plugins_changed.emit()

    def _copy(self) -> None:
        QApplication.clipboard().setText(self.text.toPlainText())
