"""One browser in a process of its own, driven by key presses. Prints its figures as JSON.

Pages are turned back to back, with no pause in which to read ahead, and each turn is timed from
the key press until the new page has been painted.
"""

import json
import statistics
import sys
import time
import warnings
from pathlib import Path

from PySide6.QtCore import QEvent, QObject, Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QDockWidget

from tests.benchmarks.harness import peak_memory
from workbench.gui.desk import display_filter
from workbench.gui.desk.filter_edges import Edges
from workbench.gui.shell.opening import open_path

SIZE = 1500, 900
TURNS = 11


class PaintWatcher(QObject):
    """`shown` is what `state()` was when the widget was last painted."""

    def __init__(self, widget, state):
        super().__init__(widget)
        self._state, self.shown = state, state()
        widget.installEventFilter(self)

    def eventFilter(self, _watched, event):
        if event.type() == QEvent.Type.Paint:
            self.shown = self._state()
        return False


def _turn_time(target, modifier, position, canvas):
    """The median seconds from a key to the end of the first paint at a new `position()`."""
    watcher = PaintWatcher(canvas, position)
    times = []
    for _ in range(TURNS):
        before, begin = position(), time.perf_counter()
        QTest.keyClick(target, Qt.Key.Key_Right, modifier)
        until(lambda before=before: abs(watcher.shown - before - 10) < 0.01)
        times.append(time.perf_counter() - begin)
    canvas.removeEventFilter(watcher)
    return statistics.median(times)


def until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        QApplication.processEvents()
        time.sleep(0.0002)
        assert time.monotonic() < deadline


def _our_window():
    from tests.support.window import User
    from workbench.gui import application
    from workbench.gui.shell import warm_up

    application.prepare_qt()
    application.configure(QApplication([]))
    user = User(SIZE)
    for dock in user.window.findChildren(QDockWidget):  # As wide as the peer's traces.
        dock.hide()
    warm_up.warm_up()
    return user


def _our_turn_time(user):
    traces = user.panel.traces

    return _turn_time(traces, Qt.KeyboardModifier.NoModifier, lambda: traces.limits[0], traces)


def ours(path):
    user, figures = _our_window(), {}
    user.open(Path(path))
    user.desk.cursor.select(["meg"])
    for band in ("unfiltered", "filtered"):
        if band == "filtered":
            display_filter.choose(user.desk, Edges(1, 40))
        for count in (306, 40):
            user.panel.change(count=count)
            user.panel.go_to(0)
            user.wait()
            assert len(user.panel.traces.look.titles) == count
            figures[f"{band} {count}"] = _our_turn_time(user)
    user.close()
    return figures


def peer(path):
    """The better of reading pages on demand and of preparing all of them in memory first."""
    import mne

    warnings.simplefilter("ignore")
    mne.set_log_level("error")
    mne.viz.set_browser_backend("qt")
    raw, figures = mne.io.read_raw_fif(path).pick("meg").load_data(), {}
    for band, edges in [("unfiltered", {}), ("filtered", {"highpass": 1, "lowpass": 40})]:
        for count in (306, 40):
            for precompute in (False, True):
                browser = raw.plot(
                    duration=10,
                    n_channels=count,
                    precompute=precompute,
                    use_opengl=False,
                    splash=False,
                    **edges,
                )
                browser.resize(*SIZE)
                settled = time.monotonic() + 1
                until(
                    lambda b=browser, p=precompute, s=settled: (
                        b.mne.data_precomputed >= p and time.monotonic() > s
                    )
                )
                seconds = _turn_time(
                    browser,
                    Qt.KeyboardModifier.ShiftModifier,
                    lambda b=browser: b.mne.t_start,
                    browser.mne.view.viewport(),
                )
                figures[f"{band} {count}"] = min(seconds, figures.get(f"{band} {count}", seconds))
                browser.close()
    return figures


def whole_job(path):
    """Open, page, show everything on one page, filter and average, all in the window."""
    from workbench import api

    user, begin = _our_window(), time.perf_counter()
    open_path(user.desk, Path(path))
    until(lambda: user.panel and user.panel.traces.page)
    user.panel.traces.repaint()
    first_page = time.perf_counter() - begin
    user.desk.adjust(api.Recording, api.filter_recording, lambda _: {"highpass": 1, "lowpass": 40})
    user.panel.change(count=306)
    user.wait()
    _our_turn_time(user)
    user.panel.change(length=user.panel.recording.duration)
    user.wait()
    user.form.run()
    user.wait()
    assert user.desk.evoked.trials > 100
    user.close()
    return {"first page": first_page, "memory": peak_memory()}


def reopened(folder):
    """Open a study on a recording, and count the large files that are digested meanwhile."""
    from workbench import api
    from workbench.io.files import digests

    user, digested, digest = _our_window(), [], digests._of_large
    digests._of_large = lambda *given: digested.append(given) or digest(*given)
    begin = time.perf_counter()
    open_path(user.desk, Path(folder))
    until(lambda: user.panel and user.panel.traces.page)
    user.panel.traces.repaint()
    first_page = time.perf_counter() - begin
    user.wait()
    assert {each.state for each in api.study_files(user.desk.study)} == {"present"}
    user.close()
    return {"first page": first_page, "digested": len(digested)}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](sys.argv[2])))
