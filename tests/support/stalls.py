"""Timing each turn of the GUI thread, in which the window answers no input."""

import sys
import threading
import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import wraps
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

from PySide6.QtCore import QAbstractEventDispatcher
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

import workbench
from tests.support import window
from workbench.gui.views.scene import Scene

_PRODUCT = str(Path(workbench.__file__).parent)
_SAMPLE_EVERY = 0.01
_WORTH_KEEPING = 0.03


@dataclass
class Stall:
    """One turn. `seconds` and the thread's `cpu` leave out VTK's `rendering`. `stacks` has the
    seconds spent in each stack of our own functions, outermost first."""

    seconds: float = 0.0
    cpu: float = 0.0
    rendering: float = 0.0
    stacks: Counter = field(default_factory=Counter)

    @property
    def culprit(self):
        """The innermost two of the functions in which it spent over half of its time."""
        within = Counter()
        for stack, seconds in self.stacks.items():
            within.update({stack[: depth + 1]: seconds for depth in range(len(stack))})
        most = [stack for stack, seconds in within.items() if seconds > self.stacks.total() / 2]
        return " > ".join(max(most, key=len)[-2:]) if most else "Qt's layout and several views"


class StallWatch:
    """While `watching`, times each input that a `User` gives and each turn of the event loop.
    What the walk itself computes between them does not count."""

    def __init__(self):
        self.stalls, self._turn, self._is_rendering = [], None, False
        self._began = self._sampled = self._cpu = 0.0

    @contextmanager
    def watching(self):
        inputs = {name: self.timed(getattr(QTest, name)) for name in dir(QTest) if _is_input(name)}
        loop = SimpleNamespace(
            processEvents=self.timed(QApplication.processEvents),
            focusWidget=QApplication.focusWidget,
            sendPostedEvents=QApplication.sendPostedEvents,
        )
        start, done = Scene._start, threading.Event()

        def start_observed(scene, available):
            with mock.patch.object(scene, "_add_compass", observing(scene)):
                start(scene, available)

        def observing(scene):
            def observe(add=scene._add_compass):
                for event, begins in (("StartEvent", True), ("EndEvent", False)):
                    scene.plotter.render_window.AddObserver(
                        event, lambda *_, begins=begins: self._rendering(begins)
                    )
                add()

            return observe

        sampler = threading.Thread(target=self._sample, args=[threading.get_ident(), done])
        awake = QAbstractEventDispatcher.instance().awake
        with ExitStack() as stack:
            stack.enter_context(
                mock.patch.multiple(window, QTest=SimpleNamespace(**inputs), QApplication=loop)
            )
            stack.enter_context(mock.patch.object(Scene, "_start", start_observed))
            awake.connect(self._next_turn)  # A dialog's own loop answers input too.
            stack.callback(awake.disconnect, self._next_turn)
            sampler.start()
            stack.callback(sampler.join)
            stack.callback(done.set)
            yield self

    def timed(self, call):
        @wraps(call)
        def timed_call(*arguments, **options):
            if self._turn:
                return call(*arguments, **options)
            self._begin()
            try:
                return call(*arguments, **options)
            finally:
                self._end()

        return timed_call

    def _begin(self):
        self._began = self._sampled = time.perf_counter()
        self._cpu, self._turn = time.thread_time(), Stall()

    def _account(self):
        now, cpu = time.perf_counter(), time.thread_time()
        if self._is_rendering:
            self._turn.rendering += now - self._began
        else:
            self._turn.seconds += now - self._began
            self._turn.cpu += cpu - self._cpu
        self._began, self._sampled, self._cpu = now, now, cpu

    def _end(self):
        self._account()
        turn, self._turn = self._turn, None
        if turn.seconds + turn.rendering > _WORTH_KEEPING:
            self.stalls.append(turn)

    def _next_turn(self):
        if self._turn:
            self._end()
            self._begin()

    def _rendering(self, begins):
        if self._turn:
            self._account()
        self._is_rendering = begins

    def _sample(self, thread, done):
        while not done.wait(_SAMPLE_EVERY):
            turn, now = self._turn, time.perf_counter()
            if turn and not self._is_rendering:
                # A call into Qt may keep the interpreter, so this stands for all since the last.
                turn.stacks[_stack(sys._current_frames()[thread])] += now - self._sampled
                self._sampled = now


def _is_input(name):
    return name.startswith(("mouse", "key", "qWait"))


def _is_imported(frame):
    """The code that started the process is a module too, whatever its name."""
    return bool(frame.f_back) and "importlib" in frame.f_back.f_code.co_filename


def _stack(frame):
    names = []
    while frame:
        code = frame.f_code
        if code.co_filename.startswith(_PRODUCT):
            names.append(code.co_qualname)
        elif code.co_name == "<module>" and _is_imported(frame):
            names[:] = [f"import {frame.f_globals['__name__']}"]
        frame = frame.f_back
    return tuple(names[::-1])
