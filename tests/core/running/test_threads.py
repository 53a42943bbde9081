"""Rules for threads that hold whatever they are called, and however their work overlaps."""

import threading
from contextlib import ExitStack

import pytest

from workbench.core.feedback import reporting_to
from workbench.core.running import parallel
from workbench.core.running.at_work import threads_at_work
from workbench.core.running.interruptible import interruptible
from workbench.study.jobs import Job, JobQueue


@pytest.fixture
def two_threads(monkeypatch):
    monkeypatch.setattr(parallel, "thread_count", lambda: 2)


def _parts_as(name):
    """Into how many parts this thread spreads work, while it has that name."""
    thread = threading.current_thread()
    usual, thread.name = thread.name, name
    try:
        return len(parallel.spread(lambda part: part, 2))
    finally:
        thread.name = usual


def test_only_the_pools_own_threads_keep_work_from_it(two_threads):
    assert _parts_as("workbench-numerics_0") == 2
    assert list(parallel.in_order(_parts_as, ["renamed by a library"])) == [1]


def test_jobs_and_steps_are_at_work_and_other_threads_are_not(two_threads):
    def is_at_work(name):
        thread = threading.current_thread()
        usual, thread.name = thread.name, name
        try:
            return thread in threads_at_work()
        finally:
            thread.name = usual

    queue = JobQueue("any", lambda _: None)
    job = queue.submit(Job("", lambda: is_at_work("numerics")))
    assert job.finished.wait(30) and job.result is True
    queue.close()
    with reporting_to(lambda _: None):
        assert interruptible(lambda: is_at_work("numerics"))
    assert not is_at_work("workbench-study")
    assert list(parallel.in_order(is_at_work, ["workbench-study"])) == [False]


def test_blas_gets_its_threads_back_when_the_last_of_two_leaves():
    libraries = parallel._libraries().select(user_api="blas")
    if not libraries.info():
        pytest.skip("This system's BLAS has no limit to set")

    def counts():
        return {each["num_threads"] for each in libraries.info()}

    with libraries.limit(limits=2), ExitStack() as first, ExitStack() as second:
        first.enter_context(parallel.serial_blas())
        second.enter_context(parallel.serial_blas())
        first.close()
        assert counts() == {1}
        second.close()
        assert counts() == {2}
