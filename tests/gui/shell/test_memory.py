"""What a closed study leaves behind."""

import gc
import weakref

from PySide6.QtCore import QEvent
from PySide6.QtWidgets import QApplication, QWidget

from workbench import api
from workbench.core.running.memory import record_cache
from workbench.study.jobs import Job, JobQueue


class Result:
    pass


def test_the_forms_of_the_study_before_are_freed(user):
    form = weakref.ref(user.window.forms.show_step(api.average))
    user.desk.restored.emit()
    assert form() in user.window.findChildren(QWidget)
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.collect()
    assert form() is None


def test_closing_a_study_empties_the_caches_of_records(user):
    cached, result = record_cache(2)(id), Result()
    cached(result)
    result = weakref.ref(result)
    assert result() is not None
    user.desk.close_study()
    assert result() is None


def test_a_queue_does_not_keep_its_last_job():
    queue = JobQueue("test", lambda _: None)
    job = queue.submit(Job("", Result))
    assert job.finished.wait(30)
    queue.close()
    result = weakref.ref(job.result)
    del job
    assert result() is None
