"""A step in a process of its own."""

import os
from types import SimpleNamespace

import psutil
import pytest

from workbench import api
from workbench.core.errors import CancelledError
from workbench.core.feedback import reporting_to
from workbench.study.apart import run_apart

ERRAND = SimpleNamespace(
    name="errand", function=SimpleNamespace(__module__="tests.support.steps_apart")
)


def test_the_result_comes_from_another_process_with_progress_and_warnings(tmp_path):
    done = []
    with reporting_to(done.append), api.collecting_warnings() as warnings:
        table = run_apart(ERRAND, {"what": "answer", "note": tmp_path / "pid"})
    assert table.rows[0][0] == int((tmp_path / "pid").read_text()) != os.getpid()
    assert max(done) == 0.5 and warnings == ["Have a look."]


@pytest.mark.parametrize(("what", "cause"), [("refuse", "too thick"), ("die", "unexpectedly")])
def test_a_refusal_and_a_crash_are_told(tmp_path, what, cause):
    with pytest.raises(api.WorkbenchError, match=cause):
        run_apart(ERRAND, {"what": what, "note": tmp_path / "pid"})


def test_cancel_ends_a_process_that_reports_nothing_more(tmp_path):
    def cancel(done):
        if done:
            raise CancelledError

    with reporting_to(cancel), pytest.raises(CancelledError):
        run_apart(ERRAND, {"what": "linger", "note": tmp_path / "pid"})
    assert not psutil.pid_exists(int((tmp_path / "pid").read_text()))
