"""The Batch window, with real worker processes."""

from pathlib import Path

import numpy as np
import pytest
from PySide6.QtCore import QMimeData, QPointF, Qt, QUrl
from PySide6.QtGui import QDesktopServices, QDropEvent

from tests.support import batches, cohort
from tests.support.window import LEFT, PLAIN
from workbench import api
from workbench.gui.batch.group import GroupDialog
from workbench.gui.batch.window import BatchWindow

RECIPE = """format = 1
[steps.average]
step = "average"
recording = "recording"
event = ["1"]
window = [-100, 200]
"""


def _open(user):
    user.press("Ctrl+Shift+B")
    return user.window.findChild(BatchWindow)


def _drop(widget, *paths):
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(each) for each in paths])
    widget.dropEvent(QDropEvent(QPointF(), Qt.DropAction.CopyAction, data, LEFT, PLAIN))


def _states(batch):
    return [row[1] for row in batch.table.rows]


@pytest.fixture
def batch(user, tmp_path):
    """With a recipe and a folder, but no recordings."""
    window = _open(user)
    (tmp_path / "r.toml").write_text(RECIPE)
    _drop(window.form, tmp_path / "r.toml")
    user.type(window.form.out.box, str(tmp_path / "out"))
    return window


def test_what_is_lacking_or_wrong_is_named_before_any_work(user, batch, tmp_path):
    user.click(batch.run_button)
    assert "Add recordings" in batch.error.text
    _drop(batch.form, tmp_path / "a_raw.fif", tmp_path / "a_raw.fif")
    assert batch.form.paths == [tmp_path / "a_raw.fif"]
    user.type(batch.form.files, "trans")
    user.click(batch.run_button)
    assert "Own files: 'trans' should be like" in batch.error.text
    user.type(batch.form.files, "")
    (tmp_path / "r.toml").write_text(RECIPE.replace('= "average"', '= "averag"'))
    user.click(batch.run_button)
    assert "'average'" in batch.error.text and not (tmp_path / "out").exists()
    user.choose(batch.form.where, "Dask")
    user.click(batch.run_button)
    assert "scheduler's address" in batch.error.text


@pytest.mark.slow
def test_a_batch_shows_its_failure_and_leads_to_its_results(
    user, batch, answer, tmp_path, monkeypatch
):
    files = cohort.write_files(tmp_path / "data", 3)
    cohort.corrupt(files[1])
    answer(files)
    user.click(batch.form.add_files)
    user.click(batch.run_button)
    assert (
        _states(batch) == ["done", "failed", "done"] and batch.status.text() == "2 done, 1 failed"
    )
    user.click_row(batch.table, 1)
    assert "cut short" in batch.detail.toPlainText()
    opened = []
    monkeypatch.setattr(QDesktopServices, "openUrl", lambda url: opened.append(url) or True)
    user.click(batch.open_summary)
    assert "sub-03_raw" in Path(opened[0].toLocalFile()).read_text(encoding="utf-8")
    user.click_row(batch.table, 2)
    user.click(batch.open_study)
    assert user.desk.study.folder.name == "sub-03_raw.study" and user.desk.evoked

    user.click(_open(user).group)
    user.click(batch.findChild(GroupDialog).run_button)
    assert user.desk.study.folder.name == "group.study"
    *subjects, mean = (
        user.desk.result(e).conditions[0].data for e in user.desk.graph.holding(api.Averages)
    )
    assert len(subjects) == 2
    np.testing.assert_allclose(mean, np.mean(subjects, axis=0), rtol=1e-5, atol=1e-18)


@pytest.mark.slow
def test_a_cancelled_bids_batch_resumes_in_a_later_window(user, new_user, batch, answer, tmp_path):
    cohort.write_bids(tmp_path / "bids", 9)
    answer(tmp_path / "bids")
    user.click(batch.form.add_folder)
    user.type(batch.form.filters, "subject=1,2,3,4,5,6,7,8")

    def cancel(outcome):
        if outcome.state == "done":
            batch.job.cancel()

    batch._updated.connect(cancel, Qt.ConnectionType.DirectConnection)
    user.click(batch.run_button)
    assert "cancelled" in batch.notice.text and set(_states(batch)) == {"done", "waiting"}
    user.close()
    later = new_user()
    again = _open(later)
    assert again.run_button.text() == "Resume"
    later.click(again.run_button)
    assert _states(again)[0] == "done before" and again.status.text() == "8 done"


@pytest.mark.slow
def test_a_batch_runs_on_a_scheduler(user, batch, tmp_path):
    _drop(batch.form, *cohort.write_files(tmp_path / "data", 1))
    with batches.scheduler(tmp_path) as (address, _), batches.worker(address, tmp_path):
        batches.wait_for_workers(address, 1)
        user.choose(batch.form.where, "Dask")
        user.type(batch.form.scheduler, address)
        user.click(batch.run_button)
    assert _states(batch) == ["done"], batch.error.text
    user.click_row(batch.table, 0)
    user.click(batch.open_study)
    assert user.desk.evoked.times[-1] == pytest.approx(0.2, abs=0.005)
