"""Using the real window as a person does: clicks, keys, and a look at the pixels."""

import time

import numpy as np
from PySide6.QtCore import QEvent, QPoint, QPointF, Qt, QTimer
from PySide6.QtGui import QImage, QKeySequence
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QToolButton
from shiboken6 import isValid

from workbench.core.errors import InputError
from workbench.core.running.at_work import threads_at_work
from workbench.gui.desk.workers import Worker
from workbench.gui.shell.opening import open_path
from workbench.gui.shell.window import MainWindow

LEFT, PLAIN = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier


class User:
    def __init__(self, size=(1366, 768)):
        self.window = MainWindow()
        self.desk, self._at_work, self.not_awaited = self.window.desk, None, []
        # A cortex takes minutes. A test that wants one gives a stand-in of its own.
        self.desk.cortex.follows, self.desk.cortex.execute = False, _no_cortex
        self.window.resize(*size)
        self.window.show()
        self.window.activateWindow()
        assert QTest.qWaitForWindowActive(self.window)

    def close(self):
        if not isValid(self.window):
            return
        self.window.close()
        for thread in threads_at_work():
            thread.join(30)  # The window does not wait for one that is inside a library.
        self.window.deleteLater()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)

    def _is_busy(self):
        """Searching the window is slow and holds up its workers, so what was at work is asked
        first."""
        if not (self._at_work and isValid(self._at_work) and _is_at_work(self._at_work)):
            parts = (each for kind in (Worker, QTimer) for each in self.window.findChildren(kind))
            awaited = (each for each in parts if each not in self.not_awaited)
            self._at_work = next(filter(_is_at_work, awaited), None)
        return self._at_work is not None

    def wait(self):
        """Until every job and view has finished, but for the workers that are `not_awaited`."""
        deadline, calm = time.monotonic() + 120, 0
        while calm < 3:
            QApplication.processEvents()
            time.sleep(0.004)
            calm = 0 if self._is_busy() else calm + 1
            assert time.monotonic() < deadline, "the window never came to rest"

    @property
    def panel(self):
        return self.window.workspace.panel

    @property
    def form(self):
        return self.window.forms.form

    @property
    def messages(self):
        """Those above the workspace, and then the log."""
        return [*self.window.workspace.notice.messages, *self.log]

    @property
    def log(self):
        shown = self.window.activity.messages
        return [shown.item(row).text() for row in range(shown.count())]

    def open(self, path):
        open_path(self.desk, path)
        self.wait()

    def click(self, widget, at=None, modifiers=PLAIN):
        assert widget.isVisible() and widget.isEnabled()
        QTest.mouseClick(widget, LEFT, modifiers, _point(at) if at is not None else QPoint())
        self.wait()

    def drag(self, widget, points, modifiers=PLAIN):
        QTest.mousePress(widget, LEFT, modifiers, _point(points[0]))
        for point in points[1:]:
            QTest.mouseMove(widget, _point(point))
        QTest.mouseRelease(widget, LEFT, modifiers, _point(points[-1]))
        self.wait()

    def press(self, *keys):
        for each in keys:
            self.window.activateWindow()
            assert QTest.qWaitForWindowActive(self.window)
            QTest.keySequence(QApplication.focusWidget() or self.window, QKeySequence(each))
            self.wait()

    def trigger(self, action):
        """Click the tool button of an action."""
        self.click(
            next(
                each
                for each in action.associatedObjects()
                if isinstance(each, QToolButton) and each.isVisible()
            )
        )

    def type(self, box, text):
        self.click(box)
        QTest.keySequence(box, QKeySequence("Ctrl+A"))
        QTest.keyClick(box, Qt.Key.Key_Delete)
        QTest.keyClicks(box, text)
        self.wait()

    def fill(self, name, *texts):
        for box, text in zip(self.form.fields[name].boxes, texts, strict=True):
            self.type(box, text)

    def fit_as_xfit(self):
        """Fill the form with the options of the reference fits."""
        self.fill("sphere", "0", "0", "40")
        self.choose(self.form.fields["noise"].choice, "Fixed")

    def choose(self, combo, title):
        row = combo.findText(title, Qt.MatchFlag.MatchStartsWith)
        assert row >= 0 and combo.isVisible(), [combo.itemText(k) for k in range(combo.count())]
        combo.showPopup()
        combo.view().setCurrentIndex(combo.model().index(row, 0))
        QTest.keyClick(combo.view(), Qt.Key.Key_Return)
        self.window.activateWindow()  # Without a window manager, the closed list would stay active.
        self.wait()

    def pick(self, menu, title):
        """Choose the entry of a menu that starts with `title`."""
        menu.popup(self.window.mapToGlobal(QPoint(200, 100)))
        entry = next(each for each in menu.actions() if each.text().startswith(title))
        menu.setActiveAction(entry)
        QTest.keyClick(menu, Qt.Key.Key_Return)
        self.wait()

    def tab(self, bar, title):
        place = [bar.tabText(k) for k in range(bar.count())].index(title)
        self.click(bar, bar.tabRect(place).center())

    def workspace(self, title):
        self.tab(self.window.tabs.tabBar(), title)
        return self.panel

    def step(self, menu, title):
        """Open a step's form from the menu bar."""
        entries = self.window.menuBar().actions()
        top = next(each for each in entries if each.text() == menu).menu()
        top.aboutToShow.emit()
        inner = (each.menu() for each in top.actions() if each.menu())
        holding = (sub for sub in inner if any(e.text().startswith(title) for e in sub.actions()))
        self.pick(next(holding, top), title)
        return self.form

    def click_row(self, table, row):
        self.click(table.viewport(), table.visualRect(table.model().index(row, 0)).center())

    def screenshot(self):
        """What the screen shows, 3D included."""
        self.wait()
        self.window.repaint()
        QTest.qWait(60)
        return self.window.screen().grabWindow(self.window.winId())

    def pixels(self, widget):
        """The widget's part of the screen, as (height, width, 3) integers."""
        corner = self.window.mapFromGlobal(widget.mapToGlobal(QPoint()))
        part = self.screenshot().copy(corner.x(), corner.y(), widget.width(), widget.height())
        image = part.toImage().convertToFormat(QImage.Format.Format_RGBX8888)
        values = np.frombuffer(image.constBits(), np.uint8).reshape(image.height(), -1, 4)
        return values[:, : image.width(), :3].astype(int)


def _no_cortex(_step, _arguments):
    raise InputError("This test makes no cortex.")


def _is_at_work(part):
    if isinstance(part, Worker):
        return bool(part.jobs)
    return part.isActive() and part.isSingleShot() and part.interval() < 500


def _point(at):
    if isinstance(at, QPoint | QPointF):
        return QPointF(at).toPoint()
    return QPoint(round(float(at[0])), round(float(at[1])))


def where(pixels, colour):
    """The (x, y) of the pixels in which "red", "green" or "blue" clearly leads."""
    lead = ["red", "green", "blue"].index(colour)
    others = np.delete(pixels, lead, axis=2).max(axis=2)
    return np.argwhere(pixels[..., lead] - others > 35)[:, ::-1]
