"""From a move of the cursor until the new maps, the live dipole and its row have been painted."""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.benchmarks.harness import Row


def _seconds_in_the_window():
    from PySide6.QtCore import QEventLoop
    from PySide6.QtWidgets import QApplication

    from tests.benchmarks.browsing import SIZE, PaintWatcher
    from tests.support.window import User
    from workbench.demo import build_demo
    from workbench.gui import application

    application.prepare_qt()
    application.configure(QApplication([]))
    user, times = User(SIZE), []
    with tempfile.TemporaryDirectory() as folder:
        user.open(build_demo(Path(folder, "demo"))[0])
        panel, live = user.workspace("Dipoles"), user.desk.live
        user.press("L")
        assert len(live.dipole.channels) == 305
        assert "BEM" in live.dipole.head_model and "trials" in live.dipole.noise_model
        views = panel.flat, panel.comparison, panel.table.viewport()
        watchers = [
            PaintWatcher(view, lambda: live.dipole and live.dipole.time[0]) for view in views
        ]
        for latency in panel.evoked.times[70:130]:
            begin = time.perf_counter()
            user.desk.cursor.set_latency(latency)
            # Asleep between events, as the program is: polling would contend with the fit's thread.
            while any(each.shown != latency for each in watchers):
                QApplication.processEvents(QEventLoop.ProcessEventsFlag.WaitForMoreEvents)
            times.append(time.perf_counter() - begin)
        user.close()
    return statistics.median(times)


def measure():
    command = [sys.executable, "-m", __name__]
    seconds = float(subprocess.check_output(command, cwd=Path(__file__).parents[2]))
    yield Row("Cursor to new maps, fit and table row, 305 channels", seconds, target=0.03)


if __name__ == "__main__":
    print(_seconds_in_the_window())
