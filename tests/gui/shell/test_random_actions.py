"""Short runs of tests/support/monkey.py, whose command makes the long one."""

import logging
import warnings

import pytest
from PySide6.QtCore import QPoint, QTimer, qWarning
from PySide6.QtWidgets import QApplication, QLabel

from tests.support.monkey import romp
from tests.support.watch import Census, faults_of, growth
from workbench import api
from workbench.gui import application


def test_a_few_random_actions_meet_no_fault(user, simulated_raw, tmp_path):
    with api.Study.create(tmp_path / "small.study") as study:
        study.run(api.read, simulated_raw)
    faults, censuses, _ = romp(user, study.folder, tmp_path, 1, 1, 15, hasty=False)
    assert faults == {} and censuses[-1].stray_threads <= censuses[0].stray_threads


@pytest.mark.slow
def test_hasty_random_actions_on_the_demo_meet_no_fault(user, built_demo, tmp_path):
    faults, censuses, _ = romp(user, built_demo, tmp_path, 1, 2, 40)
    assert faults == {} and censuses[-1].stray_threads <= censuses[0].stray_threads


@pytest.mark.qt_no_exception_capture
def test_planted_faults_and_leaks_are_noticed(user):
    with faults_of(["the action"], lambda _: None) as faults, application.guarding(user.window):
        QTimer.singleShot(0, lambda: {}["in a slot"])
        user.desk.worker.submit("", lambda: {}["in a job"])
        user.wait()
        logging.getLogger("workbench.gui").error("only logged")
        warnings.warn("from Python", RuntimeWarning, stacklevel=1)
        qWarning("from Qt")
    for words in ("in a slot", "in a job", "only logged", "from Python", "from Qt"):
        assert any(words in fault.splitlines()[-1] for fault in faults)
    assert "in a slot" in user.window.error.text
    censuses = []
    for _ in range(5):
        QLabel(user.window.tree)
        censuses.append(Census.take(user.window, collect=False))
    assert growth(censuses) == ["QLabel in StudyTree: [1, 2, 3, 4, 5]"]


@pytest.mark.slow
def test_a_table_is_pinned_to_the_report(demo, answer):
    table = demo.workspace("Dipoles").listing.table
    table.customContextMenuRequested.emit(QPoint(5, 5))
    answer("All dipoles")
    demo.pick(QApplication.activePopupWidget(), "Pin to the report")
    assert demo.desk.current(api.PinnedView).caption == "All dipoles"


@pytest.mark.slow
def test_an_estimate_cannot_be_played_before_it_is_shown(demo):
    demo.window.tabs.setCurrentWidget(demo.window.workspaces["Sources"])
    assert not any(each.isEnabled() for each in demo.panel.player.actions)
    demo.wait()
    assert all(each.isEnabled() for each in demo.panel.player.actions)
