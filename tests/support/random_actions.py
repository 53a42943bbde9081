"""One random thing after another that a person could do to the window."""

import random
import time
from collections import Counter, deque
from contextlib import chdir, contextmanager
from unittest.mock import patch

from PySide6.QtCore import QPoint, QPointF, Qt
from PySide6.QtGui import QAction, QContextMenuEvent, QDesktopServices, QKeySequence, QWheelEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import (
    QAbstractButton,
    QAbstractItemView,
    QAbstractSlider,
    QAbstractSpinBox,
    QApplication,
    QComboBox,
    QGraphicsView,
    QHeaderView,
    QLineEdit,
    QMenu,
    QMessageBox,
    QPlainTextEdit,
    QSplitterHandle,
    QTabBar,
    QToolButton,
    QWidget,
)
from shiboken6 import isValid

from workbench.gui.batch.window import BatchWindow
from workbench.gui.desk.workers import Worker
from workbench.gui.toolkit import dialogs
from workbench.gui.views.canvas import Canvas

_Button, _Held = Qt.MouseButton, Qt.KeyboardModifier
_HELD = [_Held.NoModifier] * 4 + [_Held.ShiftModifier, _Held.ControlModifier, _Held.AltModifier]
_TEXTS = ["", "0", "1", "2", "3", "8", "20", "40", "100", "-50", "0.5", "1,5", "nan", "inf", "x"]
_TEXTS += ["mag", "grad", "MEG 0113", "left", "<b>a&b", "1 2", "*", "(", "{0}%s"]
_KEYS = ["Left", "Right", "Up", "Down", "PgUp", "PgDown", "Home", "End", "Return", "Esc", "Tab"]
_KEYS += ["Space", "Del", "Shift+Left", "Shift+Down", "Ctrl+A", "+", "-"]
_ENDING_THE_ROUND = ("Quit", "Close study", "New study", "demo")
_PATIENCE = 1.0


class Monkey:
    def __init__(self, user, seed, scratch, files=()):
        self.user, self.window, self.random = user, user.window, random.Random(seed)
        self.scratch, self.files = scratch, list(files)
        self.trail, self.done = deque(maxlen=8), Counter()
        self._acts = {
            self.workspace: 6, self.tab: 6, self.tree: 7, self.button: 14, self.choose: 9,
            self.type: 7, self.row: 6, self.mouse: 14, self.wheel: 4, self.key: 6,
            self.shortcut: 6, self.menu_bar: 6, self.context_menu: 4, self.run_form: 3,
            self.undo: 4, self.redo: 2, self.resize: 0.5, self.theme: 0.3, self.history: 0.5,
        }  # fmt: skip

    @contextmanager
    def answering(self):
        """Stand in for the platform's dialogs and browser."""
        pick = self.random.choice

        def output(_parent, _title, _name, endings):
            path = self.scratch / f"out{self.done.total()}{pick(list(endings))}"
            self.files.append(path)
            return pick([path, path, None])

        def file(*_):
            return pick([None, *self.files])

        answers = {
            "ask_file": file,
            "ask_files": lambda *_: list(filter(None, [file(), file()])),
            "ask_folder": lambda *_: pick([None, self.scratch]),
            "ask_output": output,
            "ask_text": lambda *_, **__: pick(_TEXTS) or None,
            "ask_lines": lambda *_, **__: pick([None, *_TEXTS]),
            "ask_choice": lambda *given: pick([None, *given[-1]]),
            "ask_colour": lambda *_: pick([None, "#aa3377"]),
            "confirm": lambda *_: pick([True, False]),
        }
        with (
            patch.multiple(dialogs, **answers),
            patch.object(QMessageBox, "about"),
            patch.object(QDesktopServices, "openUrl"),
            chdir(self.scratch),
        ):
            yield

    def act(self, count, hasty):
        """Only an action that found something to act on counts."""
        goal = self.done.total() + count
        while self.done.total() < goal:
            others = self._other_windows()
            self.top = QApplication.activeModalWidget() or self.window
            if others and self.random.random() < 0.1:
                self._note("close", others[-1])
                others[-1].close()
            elif others and self.random.random() < 0.7:
                self.top = QApplication.activeModalWidget() or others[-1]
            act = self.random.choices(list(self._acts), list(self._acts.values()))[0]
            if isValid(self.top) and act() is not False:
                self.done[act.__name__] += 1
                self._settle(self.random.choice([0, _PATIENCE]) if hasty else 120)

    def _settle(self, patience):
        """Often the next action comes while work is under way. Long jobs are cancelled."""
        deadline = time.monotonic() + patience
        while popup := QApplication.activePopupWidget():
            popup.close()
        while True:
            QTest.qWait(1)
            if not self.window.busy or time.monotonic() > deadline:
                break
            time.sleep(0.01)
        if patience and self.user.desk.worker.jobs:
            self.window.activity.cancel_button.click()

    def rest(self):
        for each in self._other_windows():
            each.close()
        for worker in self.window.findChildren(Worker):
            for job in worker.jobs:
                job.cancel()
        self.user.wait()

    def _other_windows(self):
        found = (each for each in self.window.findChildren(QWidget) if each.isWindow())
        return [each for each in found if each.isVisible() and not isinstance(each, QMenu)]

    def _note(self, verb, widget, detail=""):
        self.trail.append(f"{verb} {type(widget).__name__} {detail}".strip())

    def _any(self, *kinds, fits=lambda _: True):
        found = [
            each
            for kind in kinds
            for each in self.top.findChildren(kind)
            if each.isVisible() and each.isEnabled() and each.window() is self.top and fits(each)
        ]
        return self.random.choice(found) if found else None

    def _spot(self, widget, beyond=0):
        ends = widget.width(), widget.height()
        return QPoint(*(self.random.randint(-beyond, end + beyond) for end in ends))

    def _view(self):
        found = self._any(QWidget, fits=_is_view)
        return found.viewport() if isinstance(found, QGraphicsView) else found

    def workspace(self):
        return self.top is self.window and self.tab(self.window.tabs.tabBar())

    def tab(self, bar=None):
        bar = bar or self._any(QTabBar, fits=lambda each: each is not self.window.tabs.tabBar())
        if not (bar and bar.count()):
            return False
        place = self.random.randrange(bar.count())
        self._note("tab", bar, bar.tabText(place))
        QTest.mouseClick(bar, _Button.LeftButton, pos=bar.tabRect(place).center())

    def tree(self):
        tree = self.window.tree
        if not (self.top is self.window and tree.nodes and tree.isVisible()):
            return False
        node = self.random.choice(list(tree.nodes.values()))
        tree.scrollToItem(node)
        self._note("click", tree, node.text(0))
        self._click(tree.viewport(), tree.visualItemRect(node).center(), _Held.NoModifier)

    def _click(self, widget, at, held):
        QTest.mouseClick(widget, _Button.LeftButton, held, at)
        if self.random.random() < 0.2 and isValid(widget) and widget.isVisible():
            QTest.mouseDClick(widget, _Button.LeftButton, held, at)
            if isValid(widget):
                QTest.mouseRelease(widget, _Button.LeftButton, held, at)

    def button(self):
        batch = self.top.run_button if isinstance(self.top, BatchWindow) else None
        found = self._any(QAbstractButton, fits=lambda b: b is not batch and _goes_on(b))
        if not found:
            return False
        self._note("click", found, found.text())
        if isinstance(found, QToolButton) and found.menu():  # A click would wait for the menu.
            return self._pick(found.menu())
        QTest.mouseClick(found, _Button.LeftButton, pos=QPoint(8, found.height() // 2))

    def choose(self):
        if not (box := self._any(QComboBox, fits=lambda each: each.count())):
            return False
        place = self.random.randrange(box.count())
        self._note("choose", box, box.itemText(place))
        box.showPopup()
        box.view().setCurrentIndex(box.model().index(place, 0))
        QTest.keyClick(box.view(), Qt.Key.Key_Return)

    def type(self):
        box = self._any(QLineEdit, QPlainTextEdit, fits=lambda each: not each.isReadOnly())
        if not box or isinstance(self.top, BatchWindow):  # Its fields name other computers.
            return False
        text = self.random.choice(_TEXTS)
        self._note("type", box, f"{box.accessibleName()} {text!r}")
        box.selectAll()
        QTest.keyClick(box, Qt.Key.Key_Backspace)
        QTest.keyClicks(box, text)
        QTest.keyClick(box, self.random.choice([Qt.Key.Key_Return, Qt.Key.Key_Tab]))

    def row(self):
        view = self._any(QAbstractItemView, fits=lambda each: each is not self.window.tree)
        if not view:
            return False
        at, model = self._spot(view.viewport()), view.model()
        if model.rowCount() and not isinstance(view, QHeaderView):
            index = model.index(self.random.randrange(model.rowCount()), 0)
            view.scrollTo(index)
            at = QPoint(self.random.choice([10, at.x()]), view.visualRect(index).center().y())
        self._note("click", view, at.toTuple())
        self._click(view.viewport(), at, self.random.choice(_HELD))

    def mouse(self):
        if not (view := self._view()):
            return False
        held, at = self.random.choice(_HELD), self._spot(view)
        self._note("mouse", view, f"{held.name} {at.toTuple()}")
        QTest.mouseMove(view, at)
        if self.random.random() < 0.5:
            return self._click(view, at, held)
        pressed = self.random.choice([_Button.LeftButton] * 5 + [_Button.MiddleButton])
        QTest.mousePress(view, pressed, held, at)
        for _ in range(self.random.randint(1, 4)):
            QTest.mouseMove(view, at := self._spot(view, beyond=30))
        QTest.mouseRelease(view, pressed, held, at)

    def wheel(self):
        if not (view := self._view()):
            return False
        at, held = self._spot(view), self.random.choice(_HELD)
        turn, times = QPoint(0, self.random.choice([-120, 120])), self.random.choice([1, 3, 40])
        self._note("wheel", view, f"{held.name} {times} x {turn.y()}")
        where = QPointF(at), QPointF(view.mapToGlobal(at))
        for _ in range(times):
            rest = _Button.NoButton, held, Qt.ScrollPhase.NoScrollPhase, False
            QApplication.sendEvent(view, QWheelEvent(*where, QPoint(), turn, *rest))

    def key(self):
        kinds = Canvas, QAbstractItemView, QAbstractSlider, QAbstractSpinBox
        if isinstance(self.top, BatchWindow) or not (target := self._any(*kinds)):
            return False
        target.setFocus()
        self._press(self.random.choice(_KEYS))

    def shortcut(self):
        keys = [
            keys.toString()
            for each in self.top.findChildren(QAction)
            if each.isEnabled() and _goes_on(each) and _is_in_view(each)
            for keys in each.shortcuts()
        ]
        if isinstance(self.top, BatchWindow) or not keys:
            return False
        self._press(self.random.choice(keys))

    def _press(self, keys, top=None):
        top = top or self.top
        top.activateWindow()
        QTest.qWaitForWindowActive(top, 500)
        if isValid(top):
            self._note("press", target := top.focusWidget() or top, keys)
            QTest.keySequence(target, QKeySequence(keys))

    def menu_bar(self):
        menus = [each.menu() for each in self.window.menuBar().actions()]
        return self.top is self.window and self._pick(self.random.choice(menus))

    def context_menu(self):
        found = self._any(QAbstractItemView) if self.random.random() < 0.5 else self._view()
        view = found.viewport() if isinstance(found, QAbstractItemView) else found
        if not view or isinstance(view, QAbstractSlider):  # Qt's own menu would wait for a choice.
            return False
        self._note("right-click", found)
        at = self._spot(view)
        event = QContextMenuEvent(QContextMenuEvent.Reason.Mouse, at, view.mapToGlobal(at))
        QApplication.sendEvent(view, event)
        return isinstance(menu := QApplication.activePopupWidget(), QMenu) and self._pick(menu)

    def _pick(self, menu):
        if not menu.isVisible():
            menu.popup(self.window.mapToGlobal(QPoint(200, 100)))
        entries = [
            each
            for each in menu.actions()
            if each.text() and each.isEnabled() and each.isVisible() and _goes_on(each)
        ]
        if entries:
            entry = self.random.choice(entries)
            self._note("pick", menu, entry.text())
            if entry.menu():
                return self._pick(entry.menu())
            menu.setActiveAction(entry)
            QTest.keyClick(menu, Qt.Key.Key_Return)

    def run_form(self):
        self._note("run", self.user.form, self.user.form.step.name)
        self._press("Ctrl+Return", self.window)

    def undo(self):
        self._press("Ctrl+Z", self.window)

    def redo(self):
        self._press("Ctrl+Y", self.window)

    def history(self):
        self._press("Ctrl+Shift+H", self.window)

    def theme(self):
        self._note("theme", self.window)
        self.window.menus.dark.trigger()

    def resize(self):
        self._note("resize", self.top)
        self.top.resize(self.random.randint(300, 1400), self.random.randint(200, 800))


def _goes_on(control):
    return not any(word in control.text().replace("&", "") for word in _ENDING_THE_ROUND)


def _is_in_view(action):
    return isinstance(action.parent(), QWidget) and action.parent().isVisible()


def _is_view(widget):
    """Whatever takes the mouse in a way of its own."""
    is_ours = not type(widget).__module__.startswith("PySide6")
    handles = any("mousePressEvent" in vars(kind) for kind in type(widget).__mro__[:2]) and is_ours
    kinds = Canvas, QGraphicsView, QAbstractSlider, QSplitterHandle
    is_3d = hasattr(widget, "render_window")
    return not isinstance(widget, QAbstractItemView) and (
        isinstance(widget, kinds) or handles or is_3d
    )
