"""The bottom pane: the running job, and messages."""

from PySide6.QtCore import QSize, Qt, QTime, QTimer
from PySide6.QtWidgets import QListWidget, QListWidgetItem, QProgressBar, QWidget

from workbench.gui.desk.desk import Desk
from workbench.gui.toolkit.theme import icon
from workbench.gui.toolkit.widgets import button, column, holder, label, row, tooltip

_MOST_MESSAGES = 500
_ICONS = {"info": ("information-outline", "muted"), "warning": ("alert-outline", "warning")}


class ActivityPane(QWidget):
    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk = desk
        self.messages = QListWidget()
        self.messages.setIconSize(QSize(16, 16))
        self.messages.setWordWrap(True)
        self.messages.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.messages.setMinimumHeight(44)
        self._title, self.bar = label(), QProgressBar(textVisible=False, maximum=1000)
        self.cancel_button = button("Cancel", self._cancel)
        self._job = holder(
            row(column(None, self._title, self.bar, None), self.cancel_button, gap=8)
        )
        self._job.setFixedWidth(320)
        self._job.hide()
        self.setLayout(row(self.messages, self._job, margin=2, gap=8))
        # Polling keeps a job of a few milliseconds from flashing a bar.
        self._timer = QTimer(self, interval=150)
        self._timer.timeout.connect(self._show_job)
        desk.worker.started.connect(self._watch)
        desk.message.connect(self._add)
        desk.leaving.connect(self.messages.clear)  # They would be read as the next patient's.

    def sizeHint(self) -> QSize:
        return QSize(600, 52)

    def _watch(self) -> None:
        if not self._timer.isActive():
            self._timer.start()

    def _show_job(self) -> None:
        jobs = self._desk.worker.jobs
        self._job.setVisible(bool(jobs))
        if not jobs:
            self._timer.stop()
            return
        title = jobs[0].title if jobs[0].stop_asked_at is None else f"Stopping: {jobs[0].title}"
        self._title.setText(title + (f" (+{len(jobs) - 1})" if len(jobs) > 1 else ""))
        self.bar.setValue(round(1000 * jobs[0].fraction))

    def _cancel(self) -> None:
        for job in self._desk.worker.jobs:
            job.cancel()

    def _add(self, level: str, text: str) -> None:
        picture = icon(*_ICONS.get(level, ("alert-circle-outline", "error")))
        item = QListWidgetItem(picture, f"{QTime.currentTime().toString('HH:mm')}  {text}")
        item.setToolTip(tooltip(text))
        last = self.messages.item(self.messages.count() - 1)
        if last and last.text() == item.text():
            return
        self.messages.addItem(item)
        if self.messages.count() > _MOST_MESSAGES:
            self.messages.takeItem(0)
        self.messages.scrollToBottom()
