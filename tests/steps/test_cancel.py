"""Cancel leaves any step, also one that reports nothing, and nothing of it stays."""

import threading

import pytest

from tests.benchmarks import long_steps
from workbench import api
from workbench.core.feedback import aside, checkpoint, progress, reporting_to, stage, warn
from workbench.core.running import parallel
from workbench.core.running.interruptible import THREAD_NAME, interruptible
from workbench.study.jobs import Job

PATIENCE = 60


def _cancel_when(asked):
    def listener(_fraction):
        if asked():
            raise api.CancelledError

    return reporting_to(listener)


def _join_steps():
    for thread in threading.enumerate():
        if thread.name == THREAD_NAME:
            thread.join(PATIENCE)
            assert not thread.is_alive()


@pytest.mark.parametrize("reports_later", [False, True])
def test_a_step_held_in_a_library_is_left_and_stores_nothing(
    reports_later, simulated_raw, tmp_path, monkeypatch
):
    held, released, ended = threading.Event(), threading.Event(), []
    function = api.average.function

    def silent(**arguments):
        result = function(**arguments)
        held.set()
        released.wait(PATIENCE)
        if reports_later:
            progress(1.0)
        ended.append(True)
        return result

    with api.Study.create(tmp_path / "study") as study:
        recording = study.run(api.read, simulated_raw)
        before = study.history, sorted((study.folder / "arrays").glob("*"))
        with monkeypatch.context() as patch:
            patch.setattr(api.average, "function", silent)
            with _cancel_when(held.is_set), pytest.raises(api.CancelledError):
                study.run(api.average, recording)
        assert not ended
        released.set()
        _join_steps()
        assert bool(ended) != reports_later
        assert (study.history, sorted((study.folder / "arrays").glob("*"))) == before
        assert study.result(study.run(api.average, recording)).conditions


def test_results_warnings_progress_and_errors_pass_through():
    def work():
        warn("Look.")
        progress(0.5)
        return 7

    def staged():
        with stage(0.5, 1):
            return interruptible(work)

    job = Job("", staged)
    job.run()
    assert (job.result, job.warnings, job.fraction) == (7, ["Look."], 0.75)
    with reporting_to(lambda _: None), pytest.raises(api.FileError):
        interruptible(lambda: api.read("none.fif"))
    _join_steps()


def test_checkpoints_and_asides_leave_the_fraction_as_it_is():
    fractions = []
    with reporting_to(fractions.append):
        with stage(0.2, 0.6):
            progress(0.5)
        checkpoint()
        with aside():
            progress(0.9)
    assert fractions == pytest.approx([0.4] * 3)


def test_the_pool_stops_at_a_checkpoint_once_its_caller_has_left(monkeypatch):
    monkeypatch.setenv("MEG_WORKBENCH_THREADS", "2")
    held, released, stopped = threading.Event(), threading.Event(), threading.Event()

    def work(_item):
        held.set()
        released.wait(PATIENCE)
        try:
            checkpoint()
        except api.CancelledError:
            stopped.set()

    with _cancel_when(held.is_set), pytest.raises(api.CancelledError):
        list(parallel.in_order(work, [1]))
    released.set()
    assert stopped.wait(PATIENCE)


@pytest.fixture(scope="module")
def inputs():
    return long_steps.Inputs(seconds=20, spacing=14, dipoles=24)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        *("average", "covariance", "suggest-bads", "find-blinks", "ica", "sss", "head-positions"),
        *("spectrum, movement", "tfr", "cluster-test", "phase-locking", "bootstrap", "find-spikes"),
        *("forward", "image, LORETA", "lcmv", "spectral-map", "fit-dipole", "track-dipoles"),
    ],
)
def test_no_long_step_swallows_a_cancel(name, inputs):
    call, reports = long_steps.prepared(name, inputs), []

    def once(fraction):
        reports.append(fraction)
        if len(reports) == 1:
            raise api.CancelledError

    with reporting_to(once), pytest.raises(api.CancelledError):
        call()
