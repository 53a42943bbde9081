"""The window on a real X server that has no OpenGL, as over many remote desktops."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import pytest
from PySide6.QtCore import QPoint
from PySide6.QtWidgets import QApplication

from tests.support.watch import faults_of
from tests.support.window import User, where
from workbench import api
from workbench.gui import application
from workbench.gui.toolkit import dialogs
from workbench.gui.views.scene import Scene


@pytest.fixture
def plain_display():
    if not shutil.which("Xvfb"):
        pytest.skip("needs Xvfb")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1400x800x24", "-extension", "GLX"]
    command += ["-nolisten", "tcp", "-noreset"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            yield f":{int(server.stdout.readline())}"
        finally:
            server.terminate()


def says_why(user, scene):
    assert scene.plotter is None and "OpenGL" in scene.notice.text()
    assert (user.pixels(scene.notice).sum(axis=2) < 500).sum() > 300, "the words are painted"
    scene.customContextMenuRequested.emit(QPoint(5, 5))
    menu = QApplication.activePopupWidget()
    assert [each.text() for each in menu.actions()] == ["Save the numbers as CSV…"]
    menu.close()


def work_without_opengl(user, folder):
    user.open(folder)
    scenes = set()
    for title in ("Browse", "Average", "Field maps", "Dipoles", "Anatomy", "Sources"):
        for scene in user.workspace(title).findChildren(Scene):
            if scene.isVisible():
                says_why(user, scene)
                scenes.add(type(scene).__name__)
    assert scenes == {"HelmetView", "HeadScene", "CortexScene"}
    user.panel.player.record.trigger()
    assert "movie of the cortex cannot be made" in user.messages[-1]

    maps = user.workspace("Field maps")
    assert all(len(where(user.pixels(maps.flat), each)) > 500 for each in ("red", "blue"))
    before = len(user.desk.graph.holding(api.Dipoles))
    user.press("F")
    assert len(user.desk.graph.holding(api.Dipoles)) == before + 1

    report = user.workspace("Report")
    user.tab(report.tabs.tabBar(), "Preview")
    assert len(report.preview.pages) > 1
    with patch.object(dialogs, "ask_output", lambda *_: folder.with_name("report.pdf")):
        user.click(report.save)


@pytest.mark.slow
def test_2d_work_and_the_report_run_and_each_3d_pane_says_why(plain_display, built_demo, tmp_path):
    folder = shutil.copytree(built_demo, tmp_path / "demo.study")
    # Without GLX Qt turns to EGL, so that must find no driver.
    settings = {"DISPLAY": plain_display, "__EGL_VENDOR_LIBRARY_FILENAMES": str(tmp_path / "none")}
    done = subprocess.run(
        [sys.executable, "-X", "faulthandler", "-m", "tests.gui.shell.test_no_opengl", folder],
        cwd=Path(__file__).parents[3],
        env=os.environ | settings | {"QT_QPA_PLATFORM": "xcb"},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert (tmp_path / "report.pdf").read_bytes().count(b"/Subtype/Image") > 1


def main():
    application.prepare_qt()
    application.configure(QApplication([]))
    user = User()
    with faults_of((), print) as faults, application.guarding(user.window):
        work_without_opengl(user, Path(sys.argv[1]))
        user.close()
    assert not faults


if __name__ == "__main__":
    main()
