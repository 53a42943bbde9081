"""Progress and Cancel, for a window that hides the main one's."""

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QProgressBar, QWidget

from workbench.gui.desk.workers import Worker
from workbench.gui.toolkit.widgets import button, label, row


class JobBar(QWidget):
    """Shown while `worker` has a job that takes a while."""

    def __init__(self, worker: Worker) -> None:
        super().__init__()
        self._worker = worker
        self._title, self.bar = label(), QProgressBar(textVisible=False, maximum=1000)
        self.cancel_button = button("Cancel", self.cancel)
        self.setLayout(row(self._title, self.bar, self.cancel_button, gap=10))
        self.hide()
        self._timer = QTimer(self, interval=150)
        self._timer.timeout.connect(self._show_job)
        worker.started.connect(self._watch)
        self._watch()

    def _watch(self) -> None:
        if not self._timer.isActive():
            self._timer.start()

    def _show_job(self) -> None:
        jobs = self._worker.jobs
        self.setVisible(bool(jobs))
        if jobs:
            self._title.setText(jobs[0].title)
            self.bar.setValue(round(1000 * jobs[0].fraction))
        else:
            self._timer.stop()

    def cancel(self) -> None:
        for job in self._worker.jobs:
            job.cancel()
