"""From the key that accepts a spike until the next one has been painted, in the Spikes workspace.

The runs are the demo's three, with 306 MEG and 64 EEG channels, in a window of 1366 by 768 or the
size that the arguments give (width, height, spikes). The reader looks at each spike for half a
second.
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.benchmarks.harness import Row

_LOOK, _TARGET = 0.5, 0.1


def _study(folder):
    from workbench import api
    from workbench.core.data.spikes import Moment
    from workbench.demo import epilepsy

    with api.Study.create(folder / "spikes.study") as study:
        runs = [study.run("read", path) for path in epilepsy.write_runs(folder)]
        moments = [Moment(run, at) for run in range(3) for at in epilepsy.true_spikes(run)[0]]
        marks = study.run(api.mark_spikes, runs)
        study.adjust(marks, api.review_spikes, edit=[f"add {each}" for each in moments])
    return folder / "spikes.study"


def _seconds_in_the_window(size, count):
    from PySide6.QtCore import QEvent, QEventLoop, QObject, Qt, QTimer
    from PySide6.QtTest import QTest
    from PySide6.QtWidgets import QApplication

    from tests.benchmarks.browsing import PaintWatcher
    from tests.support.window import User
    from workbench.gui import application

    class Frames(QObject):
        """Notes when each repaint of the window has ended, and what the watchers showed then."""

        def eventFilter(self, window, event):
            if event.type() != QEvent.Type.UpdateRequest:
                return False
            window.event(event)
            frames.append((time.perf_counter(), {e: e.shown for e in (*panes, *fits)}))
            return True

    application.prepare_qt()
    application.configure(QApplication([]))
    user, times = User(size), {"traces": [], "fit": []}
    with tempfile.TemporaryDirectory() as folder:
        user.open(_study(Path(folder)))
        panel = user.workspace("Spikes")
        reading, evidence = panel.reading, panel.evidence
        panes = [
            PaintWatcher(pane, lambda pane=pane: pane.page and pane.page.request.start)
            for pane in reading.panes.values()
        ]
        fits = [
            PaintWatcher(view, lambda: evidence.shown and evidence.shown.evoked.name)
            for view in (*evidence.maps, *evidence.slices.views)
        ]
        frames, clock = [], Frames()
        user.window.installEventFilter(clock)
        for _ in range(count):
            frames.clear()
            begin = time.perf_counter()
            QTest.keyClick(QApplication.focusWidget() or user.window, Qt.Key.Key_Y)
            run, at = panel.review.moment
            wanted = reading.samples.start, f"Spike at {at * 1e3:.10g} ms of run {run + 1}"
            for name, watchers, shown in zip(times, (panes, fits), wanted, strict=True):
                # Asleep between events, as the program is: polling would contend with its threads.
                while any(each.shown != shown for each in watchers):
                    QApplication.processEvents(QEventLoop.ProcessEventsFlag.WaitForMoreEvents)
                    assert time.perf_counter() < begin + 120
                ends = (at for at, seen in frames if all(seen[e] == shown for e in watchers))
                times[name].append(next(ends, time.perf_counter()) - begin)
            looking = QEventLoop()
            QTimer.singleShot(round(_LOOK * 1e3), looking.quit)
            looking.exec()
        user.window.removeEventFilter(clock)
        user.close()
    return times


def measure():
    times = json.loads(
        subprocess.check_output([sys.executable, "-m", __name__], cwd=Path(__file__).parents[2])
    )
    traces, fit = times["traces"], times["fit"]
    note = f"median of {len(traces)} over three runs; the slowest took {max(traces) * 1e3:.0f} ms"
    yield Row(
        "Verdict to the next spike's four panes", statistics.median(traces), None, _TARGET, note
    )
    note = f"the slowest took {max(fit) * 1e3:.0f} ms"
    yield Row("Verdict to the next spike's maps and dipole", statistics.median(fit), note=note)


if __name__ == "__main__":
    width, height, count = [*map(int, sys.argv[1:]), *(1366, 768, 24)[len(sys.argv[1:]) :]]
    print(json.dumps(_seconds_in_the_window((width, height), count)))
