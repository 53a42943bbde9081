"""The window keeps answering, and shows nothing that is gone."""

import threading
import time

import pytest
from PySide6.QtCore import QPoint, Qt, QTimer
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QWidget

from tests.support.stalls import StallWatch
from workbench.gui.desk import sensor_maps
from workbench.gui.help import pages
from workbench.gui.help.window import HelpWindow, show_help
from workbench.gui.views.scene import Scene


@pytest.mark.slow
def test_maps_are_set_up_on_workers_and_what_covered_the_window_goes_after_3d(
    user, data, monkeypatch
):
    threads, usual = [], sensor_maps.HelmetMap
    monkeypatch.setattr(
        sensor_maps,
        "HelmetMap",
        lambda sensors: threads.append(threading.current_thread()) or usual(sensors),
    )
    user.open(data / "vectorview" / "left_auditory-ave.fif")
    panel = user.workspace("Field maps")
    assert any(each.plotter and each.isVisible() for each in panel.findChildren(Scene))
    assert threads and threading.main_thread() not in threads

    corner = user.window.tree.mapToGlobal(QPoint(20, 200))

    def on_screen():
        QTest.qWait(300)
        part = user.window.screen().grabWindow(0, corner.x() + 20, corner.y() + 20, 1, 1)
        return part.toImage().pixelColor(0, 0).name()

    before, cover = on_screen(), QWidget(None, Qt.WindowType.ToolTip)
    cover.setStyleSheet("background: #ff0000")
    cover.setGeometry(corner.x(), corner.y(), 40, 40)
    cover.show()
    assert on_screen() == "#ff0000"
    cover.close()
    assert on_screen() == before


@pytest.mark.slow
def test_a_long_page_comes_in_pieces_and_lands_on_its_heading(user):
    sections = pages.sections("reference/api.md")
    wanted = sections[len(sections) * 3 // 4]
    show_help(user.window, wanted.topic)
    view = user.window.findChild(HelpWindow).view
    assert view.document().characterCount() < 40_000
    user.wait()
    assert view.cursorForPosition(QPoint(0, 8)).block().text() == wanted.title
    blocks = map(view.document().findBlockByNumber, range(view.document().blockCount()))
    headings = [each.text() for each in blocks if each.blockFormat().headingLevel()]
    assert [each.strip(pages.MAY_BREAK) for each in headings] == [e.title for e in sections]


def test_the_watch_finds_a_stall_and_its_function(user, monkeypatch):
    with StallWatch().watching() as watch:
        monkeypatch.setattr(user.window, "setWindowTitle", lambda _: time.sleep(0.3))
        QTimer.singleShot(0, user.window._show_title)
        user.wait()
    [found] = [each for each in watch.stalls if each.culprit.endswith("MainWindow._show_title")]
    assert found.seconds >= 0.3 > found.cpu
