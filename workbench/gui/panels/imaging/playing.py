"""Playing the estimates through time, on the screen or into a movie."""

from pathlib import Path

from PySide6.QtCore import QEvent, QObject, QTimer
from PySide6.QtGui import QImage
from PySide6.QtWidgets import QWidget

from workbench.core.data import Array
from workbench.gui.desk.desk import Desk
from workbench.gui.panels.imaging.display import SourceDisplay
from workbench.gui.shell import sharing
from workbench.gui.toolkit.widgets import action
from workbench.gui.views import movie


class Player(QObject):
    """It plays the span that the waveform plot is zoomed to. 3D draws on the GUI thread alone, so
    a movie is recorded a frame at a time, as it plays."""

    def __init__(self, panel: QWidget, desk: Desk, display: SourceDisplay) -> None:
        super().__init__(panel)
        self._panel, self._desk, self._display = panel, desk, display
        self.play = action(panel, "Play", self._toggle, "Space", "play-pause", checked=False)
        self.record = action(panel, "Save a movie…", self._record, picture="movie-outline")
        self.actions = self.play, self.record
        self._timer = QTimer(self, interval=movie.FRAME_MS)
        self._timer.timeout.connect(self._play_on)
        self._recorder = QTimer(self, singleShot=True, interval=0)
        self._recorder.timeout.connect(self._record_on)
        self._recording: tuple[Path, list[float], list[QImage]] | None = None
        panel.installEventFilter(self)
        self.set_playable(False)

    def set_playable(self, playable: bool) -> None:
        for each in self.actions:
            each.setEnabled(playable)
        if not playable:
            self.stop()

    def _times(self) -> Array:
        times = self._display.plot.shown_times
        return times[movie.frame_samples(0, len(times) - 1)]

    def _toggle(self) -> None:
        if self.play.isChecked():
            self._timer.start()
        else:
            self.stop()

    def _play_on(self) -> None:
        display, times = self._display, self._times()
        later = times[times > display.time_of(display.timed) + 1e-9]
        display.set_time(float(later[0] if len(later) else times[0]))

    def _record(self) -> None:
        self.stop()
        name, scene = self._display.active.item.label, self._display.scene
        if self._display.active.is_cortical and scene.plotter is None:
            self._desk.complain(f"A movie of the cortex cannot be made. {scene.notice.text()}")
            return
        if path := sharing.ask_output(
            self._panel, self._desk, "Save a movie", name, movie.ENDINGS, False
        ):
            self._recording = path, self._times().tolist(), []
            self.play.setChecked(True)
            self._desk.message.emit("info", "Recording the movie. Space cancels it.")
            self._recorder.start()

    def _record_on(self) -> None:
        assert self._recording
        desk, (path, times, frames) = self._desk, self._recording
        self._display.set_time(times[len(frames)])
        frames.append(self._display.frame())
        if len(frames) < len(times):
            self._recorder.start()
            return
        self.stop()
        desk.command(
            f"Save {path.name}",
            lambda _: movie.write_frames(frames, path),
            lambda _: desk.message.emit("info", f"Wrote {path}"),
        )

    def eventFilter(self, _watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Hide:
            self.stop()
        return False

    def stop(self) -> None:
        self.play.setChecked(False)
        self._timer.stop()
        self._recorder.stop()
        self._recording = None
