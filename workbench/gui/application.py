"""Starting the program's window."""

import gc
import os
import signal
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from types import TracebackType

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QSurfaceFormat
from PySide6.QtWidgets import QApplication

from workbench.study.jobs import Job, explain


def prepare_qt() -> None:
    """What must be settled before the application object exists."""
    os.environ["QT_API"], os.environ["PYQTGRAPH_QT_LIB"] = "pyside6", "PySide6"
    QApplication.setAttribute(Qt.ApplicationAttribute.AA_DontCreateNativeWidgetSiblings)
    surface = QSurfaceFormat()
    surface.setRenderableType(QSurfaceFormat.RenderableType.OpenGL)
    surface.setVersion(3, 2)
    surface.setProfile(QSurfaceFormat.OpenGLContextProfile.CoreProfile)
    surface.setDepthBufferSize(24)
    surface.setSamples(0)
    QSurfaceFormat.setDefaultFormat(surface)


def configure(application: QApplication) -> None:
    application.setApplicationName("MEG Workbench")
    application.setStyle("Fusion")
    # By default a busy worker keeps the interpreter for 5 ms after each call into Qt.
    sys.setswitchinterval(0.0005)


def _collect_garbage() -> None:
    """Collection on a worker thread could destroy Qt objects there, so a timer does it here."""
    due = [count > limit for count, limit in zip(gc.get_count(), gc.get_threshold(), strict=True)]
    if due[0]:
        gc.collect(2 if all(due) else int(due[1]))


def run_window(path: Path | None, on_shown: Callable[[object], object] | None = None) -> int:
    prepare_qt()
    application = QApplication(sys.argv[:1])
    configure(application)
    from workbench.gui.opening import open_path
    from workbench.gui.warm_up import warm_up
    from workbench.gui.window import MainWindow

    window = MainWindow()

    def report(
        _kind: type[BaseException], error: BaseException, _trace: TracebackType | None
    ) -> None:
        if isinstance(error, Exception):
            window.desk.complain(explain(error))

    def start() -> None:
        if on_shown:
            window.repaint()
            on_shown(window)
        threading.Thread(target=Job("Warm up", warm_up).run, daemon=True).start()
        if path:
            open_path(window.desk, path)

    sys.excepthook = report
    signal.signal(signal.SIGINT, lambda *_: window.close())
    gc.disable()
    collector = QTimer(window, interval=500)
    collector.timeout.connect(_collect_garbage)
    collector.start()
    window.show()
    QTimer.singleShot(50, start)
    return application.exec()
