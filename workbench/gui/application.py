"""Starting the program's window."""

import builtins
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QSurfaceFormat
from PySide6.QtWidgets import QApplication
from shiboken6 import isValid

from workbench.core.running.at_work import enlist, threads_at_work
from workbench.core.running.importing import import_in_turn
from workbench.gui.toolkit.preferences import preferences
from workbench.io.files.scratch import clear_leftovers, remove_own
from workbench.study.jobs import Job, explain

if TYPE_CHECKING:
    from workbench.gui.shell.window import MainWindow


def prepare_qt() -> None:
    """What must be settled before the application object exists."""
    # PySide's hook inspects each module that is imported, for a __feature__ that we do not use. On
    # a worker, that reaches into libraries which another thread has only half imported.
    builtins.__import__ = vars(builtins).get("__orig_import__", builtins.__import__)
    import_in_turn()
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


@contextmanager
def guarding(window: "MainWindow") -> Iterator[None]:
    """Show the errors that no slot caught, and collect garbage on this thread alone."""

    def report(
        _kind: type[BaseException], error: BaseException, _trace: TracebackType | None
    ) -> None:
        if isinstance(error, Exception):
            text = explain(error)
            if isValid(window):
                window.desk.complain(text)

    collector = QTimer(interval=500)
    collector.timeout.connect(_collect_garbage)
    collector.start()
    gc.disable()
    usual, sys.excepthook = sys.excepthook, report
    try:
        yield
    finally:
        sys.excepthook = usual
        collector.stop()
        gc.enable()


def _leave_if_held_up(status: int) -> None:
    """The study is closed and whole. Python would now wait for a job that cannot be interrupted,
    or take the libraries away from under the warm-up."""
    if threads_at_work():
        preferences().sync()
        logging.shutdown()
        remove_own()
        os._exit(status)


def start_warming_up() -> None:
    from workbench.gui.shell.warm_up import warm_up

    job = Job("Warm up", warm_up)
    warming = threading.Thread(target=job.run, name="workbench-warm-up", daemon=True)
    enlist(warming)
    warming.start()


def run_window(
    paths: Sequence[Path], on_shown: Callable[["MainWindow"], object] | None = None
) -> int:
    prepare_qt()
    clear_leftovers()
    application = QApplication(sys.argv[:1])
    configure(application)
    from workbench.gui.shell.opening import open_paths
    from workbench.gui.shell.window import MainWindow

    gc.freeze()  # The modules last, and searching them would hold up the window.
    window = MainWindow()

    def start() -> None:
        if on_shown:
            window.repaint()
            on_shown(window)
        start_warming_up()
        open_paths(window.desk, paths)

    for request in (signal.SIGINT, signal.SIGTERM):
        # Python runs a handler in the middle of any slot, where the study may be in use.
        signal.signal(request, lambda *_: QTimer.singleShot(0, window.close))
    with guarding(window):
        # With its title bar, a window as high as the screen would hang over the lower edge.
        is_tall = window.height() >= window.screen().availableSize().height()
        window.showMaximized() if is_tall else window.show()
        QTimer.singleShot(50, window, start)
        status = application.exec()
        _leave_if_held_up(status)
    return status
