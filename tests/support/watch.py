"""Noticing what a user would not: faults that are only logged, and things that pile up."""

import gc
import logging
import sys
import threading
import traceback
import warnings
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from unittest.mock import patch

import psutil
from PySide6.QtCore import QEvent, QObject, QtMsgType, qInstallMessageHandler
from PySide6.QtWidgets import QApplication

from workbench.gui.desk.workers import Worker


@contextmanager
def faults_of(trail, say):
    """Logged errors, exceptions that nobody caught, and the warnings of Python and Qt."""
    faults = {}

    def note(text):
        if text not in faults:
            faults[text] = list(trail)
            say(f"FAULT after {faults[text]}\n{text}")

    def note_error(error):
        note("".join(traceback.format_exception(error, limit=-6)))

    def note_here(text):
        ours = [each for each in traceback.format_stack() if "workbench" in each.split(",")[0]]
        note("".join([*ours[-3:], str(text)]))

    class Handler(logging.Handler):
        def emit(self, record):
            note_error(record.exc_info[1]) if record.exc_info else note_here(record.getMessage())

    def from_qt(kind, _context, text):
        if kind not in (QtMsgType.QtDebugMsg, QtMsgType.QtInfoMsg):
            note_here(f"Qt: {text}")

    handler, earlier = Handler(logging.WARNING), qInstallMessageHandler(from_qt)
    logging.getLogger().addHandler(handler)
    try:
        with (
            warnings.catch_warnings(),
            patch.object(sys, "unraisablehook", lambda found: note_error(found.exc_value)),
            patch.object(threading, "excepthook", lambda found: note_error(found.exc_value)),
        ):
            warnings.showwarning = lambda message, *_: note_here(repr(message))
            yield faults
    finally:
        logging.getLogger().removeHandler(handler)
        qInstallMessageHandler(earlier)


def _kind(thing):
    return f"{type(thing).__name__} in {type(thing.parent()).__name__}"


@dataclass
class Census:
    """Qt's objects by class and parent, the threads that no worker owns, and resident bytes."""

    objects: Counter
    stray_threads: int
    memory: int

    @classmethod
    def take(cls, window, collect=True):
        if collect:
            gc.collect()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        loose = [each for each in QApplication.topLevelWidgets() if each.parent() is None]
        things = loose + [thing for each in loose for thing in each.findChildren(QObject)]
        threads = [each for each in threading.enumerate() if "numerics" not in each.name]
        stray = max(0, len(threads) - 1 - len(window.findChildren(Worker)))
        return cls(Counter(map(_kind, things)), stray, psutil.Process().memory_info().rss)

    def __str__(self):
        return (
            f"{self.objects.total()} objects, {self.stray_threads} stray threads, "
            f"{self.memory / 1e6:.0f} MB"
        )


def growth(censuses, megabytes=20):
    """What grew in each of the last four rounds. Pages are built and caches filled only once."""
    last = censuses[-5:]
    if len(last) < 5:
        return []
    series = {kind: [each.objects[kind] for each in last] for kind in last[-1].objects}
    series["Stray threads"] = [each.stray_threads for each in last]
    series[f"Memory / {megabytes} MB"] = [round(e.memory / 1e6 / megabytes, 1) for e in last]
    return [
        f"{kind}: {counts}"
        for kind, counts in series.items()
        if all(after >= before + 1 for before, after in pairwise(counts))
    ]
