"""The bottom pane: the running jobs, and messages."""

from PySide6.QtCore import QSize, Qt, QTime, QTimer
from PySide6.QtWidgets import QGridLayout, QListWidget, QListWidgetItem, QProgressBar, QWidget

from workbench.gui.desk.desk import Desk
from workbench.gui.desk.workers import Worker
from workbench.gui.toolkit.banners import LOOKS, Banner
from workbench.gui.toolkit.theme import icon
from workbench.gui.toolkit.widgets import button, column, label, row, tooltip

_MOST_MESSAGES = 500
_TEXT = Qt.ItemDataRole.UserRole


class _JobBox(QWidget):
    """The progress of a worker's first job, and Cancel for them all."""

    def __init__(self, worker: Worker, width: int) -> None:
        super().__init__()
        self._worker = worker
        self._title, self.bar = label(), QProgressBar(textVisible=False, maximum=1000)
        self.cancel_button = button("Cancel", self._cancel)
        self.setLayout(row(column(None, self._title, self.bar, None), self.cancel_button, gap=8))
        self.setFixedWidth(width)
        self.hide()
        # Polling keeps a job of a few milliseconds from flashing a bar.
        self._timer = QTimer(self, interval=150)
        self._timer.timeout.connect(self._show_job)
        worker.started.connect(self._watch)

    def _watch(self) -> None:
        if not self._timer.isActive():
            self._timer.start()

    def _show_job(self) -> None:
        jobs = self._worker.jobs
        self.setVisible(bool(jobs))
        if not jobs:
            self._timer.stop()
            return
        title = jobs[0].part or jobs[0].title
        title = title if jobs[0].stop_asked_at is None else f"Stopping: {jobs[0].title}"
        self._title.setText(title + (f" (+{len(jobs) - 1})" if len(jobs) > 1 else ""))
        self.bar.setValue(round(1000 * jobs[0].fraction))

    def _cancel(self) -> None:
        for job in self._worker.jobs:
            job.cancel()


class ActivityPane(QWidget):
    """The log has what the workspace does not show, and the newest `error` lies over it.

    The `background` has a bar and a Cancel of its own.
    """

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk, self._told = desk, tuple[str, ...]()
        self.messages, self.error = QListWidget(), Banner(is_error=True, lines=2)
        self.messages.setIconSize(QSize(16, 16))
        self.messages.setWordWrap(True)
        self.messages.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.messages.setVerticalScrollMode(QListWidget.ScrollMode.ScrollPerPixel)
        self.messages.setMinimumHeight(44)
        self._job, self.background = _JobBox(desk.worker, 320), _JobBox(desk.cortex.worker, 220)
        self.bar, self.cancel_button = self._job.bar, self._job.cancel_button
        cell = QGridLayout()
        for part in (self.messages, self.error):
            cell.addWidget(part, 0, 0)
        # Last, so that the other bar's coming and going does not move its Cancel.
        self._row = row(cell, self._job, self.background, margin=2, gap=8)
        self._row.setStretch(0, 1)
        self.setLayout(self._row)
        desk.message.connect(self._add)
        desk.leaving.connect(self.messages.clear)  # They would be read as the next patient's.

    def sizeHint(self) -> QSize:
        return QSize(600, 52)

    def adopt(self, banner: Banner) -> None:
        """Give a banner about the whole study its place beside the log."""
        self._row.insertWidget(1, banner, 1)

    def withdraw(self, shown: tuple[str, ...]) -> None:
        """Keep the items' messages that are `shown` above the workspace out of the log."""
        texts = (text for item in self._desk.graph for text in item.warnings)
        self._told = tuple(text for text in texts if any(each.endswith(text) for each in shown))
        for place in reversed(range(self.messages.count())):
            if self.messages.item(place).data(_TEXT).endswith(self._told):
                self.messages.takeItem(place)

    def _add(self, level: str, text: str) -> None:
        if level != "error" and text.endswith(self._told):
            return
        picture = icon(*LOOKS.get(level, LOOKS["note"]))
        item = QListWidgetItem(picture, f"{QTime.currentTime().toString('HH:mm')}  {text}")
        item.setToolTip(tooltip(text))
        item.setData(_TEXT, text)
        last = self.messages.item(self.messages.count() - 1)
        if last and last.text() == item.text():
            return
        self.messages.addItem(item)
        if self.messages.count() > _MOST_MESSAGES:
            self.messages.takeItem(0)
        self.messages.scrollToBottom()
