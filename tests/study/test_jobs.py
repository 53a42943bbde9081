import threading

from workbench import api
from workbench.core.feedback import reporting_to
from workbench.study.jobs import Job, JobQueue


def test_a_cancelled_step_changes_nothing(study, items, monkeypatch):
    started, asked, finished = threading.Event(), threading.Event(), []
    function, before = api.average.function, study.history

    def held(**arguments):
        started.set()
        asked.wait()
        function(**arguments)
        raise AssertionError("Averaging ran to its end.")

    monkeypatch.setattr(api.average, "function", held)
    queue = JobQueue("test", finished.append)
    first = queue.submit(Job("Average", lambda: study.revise(items.averages, event="1")))
    second = queue.submit(Job("Next", lambda: threading.current_thread().name))
    assert started.wait(60)
    first.cancel()
    asked.set()
    assert second.finished.wait(60)
    queue.close()
    assert (first.cancelled, first.error, finished) == (True, None, [first, second])
    assert second.result.startswith("test")
    assert study.history == before


def test_progress_only_rises(simulated_raw):
    fractions = []
    with reporting_to(fractions.append):
        api.average(simulated_raw, lowpass=40)
    assert fractions == sorted(fractions)
    assert 0 <= fractions[0] < fractions[-1] <= 1


def test_a_job_keeps_its_warnings_and_explains_its_error(tmp_path, caplog):
    jobs = [
        Job("", lambda: api.warn("Look.")),
        Job("", lambda: api.read(tmp_path / "none.fif")),
        Job("", lambda: 1 / 0),
    ]
    for job in jobs:
        job.run()
    assert (jobs[0].warnings, jobs[0].error) == (["Look."], None)
    assert "none.fif does not exist" in jobs[1].error
    assert jobs[2].error.startswith("Unexpected ZeroDivisionError")
    assert "Traceback" in caplog.text
