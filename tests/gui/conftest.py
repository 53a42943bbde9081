import os
import shutil
import tempfile
import threading
from pathlib import Path

import pytest
from filelock import FileLock
from PySide6.QtWidgets import QApplication
from shiboken6 import isValid

from tests.support.window import User
from workbench.demo import build_demo
from workbench.gui import application
from workbench.gui.toolkit import dialogs
from workbench.io.files.access import stamp

application.prepare_qt()


@pytest.fixture(scope="session", autouse=True)
def own_display():
    """Runs on one display take turns. A screenshot holds whatever lies over the window, and keys go
    to whichever window is active."""
    name = "".join(filter(str.isalnum, os.environ.get("DISPLAY", "")))
    with FileLock(Path(tempfile.gettempdir(), f"meg-workbench-display-{name}.lock"), mode=0o666):
        yield


@pytest.fixture(autouse=True)
def unasked(monkeypatch):
    """A question that no test expects must fail it, and not wait for ever."""

    def fail(_parent, _title, question, _answers):
        raise AssertionError(question)

    monkeypatch.setattr(dialogs, "ask_among", fail)


@pytest.fixture
def new_user(qapp, qtbot):
    """Opens windows, and fails the test on a leaked thread or window. qtbot reports exceptions."""
    application.configure(qapp)
    users = []
    yield lambda: users.append(User()) or users[-1]
    for user in users:  # Closing waits for every worker, also those of another window.
        if isValid(user.window):
            user.window.close()
    for user in users:
        user.close()
    ours = [t.name for t in threading.enumerate() if t.name.startswith("workbench-")]
    assert [name for name in ours if "numerics" not in name] == []
    assert [each for each in QApplication.topLevelWidgets() if each.isVisible()] == []


@pytest.fixture
def user(new_user):
    return new_user()


@pytest.fixture
def answer(monkeypatch):
    """Stand in for the next dialogs, which belong to the platform."""
    answers = []
    for name in (
        "ask_file",
        "ask_folder",
        "ask_output",
        "ask_text",
        "ask_lines",
        "ask_choice",
        "ask_among",
        "ask_colour",
    ):
        monkeypatch.setattr(dialogs, name, lambda *_: answers.pop(0))

    def files(*_):
        given = answers.pop(0)
        return given if isinstance(given, list) else [given] if given else []

    monkeypatch.setattr(dialogs, "ask_files", files)
    return lambda *given: answers.extend(given)


@pytest.fixture(scope="session")
def built_demo(tmp_path_factory):
    folder = build_demo(tmp_path_factory.mktemp("demo") / "demo.study", chapters=())[0]
    stamps = {path: stamp(path) for path in folder.glob("*.fif")}
    yield folder
    assert stamps == {path: stamp(path) for path in stamps}, "a test wrote to the shared recording"


def _link_or_copy(source, target):
    """Copying the recording for each test would write gigabytes."""
    (os.link if source.endswith(".fif") else shutil.copy2)(source, target)


@pytest.fixture
def demo(user, built_demo, tmp_path):
    """The user, with a copy of the demo open, as far as its source images."""
    user.open(shutil.copytree(built_demo, tmp_path / "demo.study", copy_function=_link_or_copy))
    return user
