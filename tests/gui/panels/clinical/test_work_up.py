import threading

import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest

from tests.support.eeg_files import write_clinic_edf
from workbench import api
from workbench.core.feedback import checkpoint
from workbench.gui.panels.clinical.work_up import WorkUpDialog
from workbench.workup import running


@pytest.mark.slow
def test_the_open_runs_are_worked_up_after_a_cancel(user, tmp_path, monkeypatch, qtbot):
    for number in (1, 2):
        user.open(write_clinic_edf(tmp_path / f"{number}.edf", 8, seed=number))
    reached, search = threading.Event(), running.search_run

    def stall(study, run):
        while run.label == "2.edf":
            reached.set()
            checkpoint()
            threading.Event().wait(0.01)
        search(study, run)

    user.workspace("Spikes")
    user.click(user.window.workspace.work_up_button)
    dialog = user.window.findChild(WorkUpDialog)
    assert [dialog.runs.item(k).checkState() for k in (0, 1)] == [Qt.CheckState.Checked] * 2
    with monkeypatch.context() as patched:
        patched.setattr(running, "search_run", stall)
        QTest.mouseClick(dialog.start_button, Qt.MouseButton.LeftButton)
        activity = user.window.activity
        qtbot.waitUntil(lambda: reached.is_set() and activity.bar.value() > 400, timeout=60_000)
        user.click(activity.cancel_button)
    assert user.messages[-1].endswith("was cancelled. What it had finished is kept.")
    [first] = user.desk.graph.holding(api.Spikes)

    user.workspace("Browse")
    user.step("Clinic", "Epilepsy work-up")
    [dialog] = [each for each in user.window.findChildren(WorkUpDialog) if each.isVisible()]
    user.click(dialog.start_button)
    assert user.panel.title == "Spikes" and user.desk.graph[first] == first
    assert len(user.desk.result(user.panel.review.item).runs) == 2
    assert any("2 runs" in each for each in user.messages)
