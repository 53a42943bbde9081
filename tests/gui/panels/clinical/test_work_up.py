import threading

import mne
import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QLabel

from tests.support.eeg_files import write_clinic_edf
from workbench import api
from workbench.core.feedback import checkpoint
from workbench.gui.panels.clinical.work_up import WorkUpDialog
from workbench.gui.toolkit import dialogs
from workbench.workup import running


def test_an_mri_among_the_added_files_goes_to_its_own_field(user, monkeypatch, tmp_path):
    run, t1, other = files = [tmp_path / each for each in ("a_raw.fif", "T1.nii", "TOF.nii")]
    for each in files:
        each.touch()
    user.step("Clinic", "Epilepsy work-up")
    dialog = user.window.findChild(WorkUpDialog)
    user.click(dialog.start_button)
    assert dialog.error.isVisible()
    monkeypatch.setattr(dialogs, "ask_files", lambda *_: [run, t1])
    user.click(dialog.add_button)
    assert dialog.runs.count() == 1 and dialog.mri.path == t1 and not dialog.error.isVisible()
    monkeypatch.setattr(dialogs, "ask_files", lambda *_: [run, other])
    user.click(dialog.add_button)
    assert dialog.runs.count() == 1 and dialog.mri.path == t1 and dialog.error.isVisible()
    dialog.reject()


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
        qtbot.waitUntil(
            lambda: activity.bar.parent().findChild(QLabel).text().endswith("searching run 2 of 2")
        )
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


@pytest.mark.slow
def test_a_later_run_is_cleaned_like_the_others_unless_it_lacks_channels(user, tmp_path):
    paths = [write_clinic_edf(tmp_path / f"{number}.edf", 8, seed=number) for number in (1, 2, 3)]
    fewer = mne.io.read_raw_edf(paths[2], preload=True, verbose="error")
    fewer.drop_channels(fewer.ch_names[:2]).save(tmp_path / "fewer_raw.fif", verbose="error")
    api.work_up(paths[:1], tmp_path / "visit.study")
    for path in (tmp_path / "visit.study", paths[1], tmp_path / "fewer_raw.fif"):
        user.open(path)
    user.desk.select(user.desk.graph[1])
    review = user.workspace("Spikes").review
    assert len(review.missing_runs) == 2
    review.add_missing_runs()
    user.wait()
    first, later = ([each.step for each in user.desk.graph.chain(run)] for run in review.runs)
    assert first == later and "rebuild-electrodes" in later
    assert any("Not added" in each and "fewer_raw.fif" in each for each in user.messages)
