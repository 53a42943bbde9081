import re

from PySide6.QtWidgets import QApplication

from workbench.gui.shell.diagnostics import Diagnostics


def _opened(user):
    menu = next(each for each in user.window.menuBar().actions() if each.text() == "&Help").menu()
    user.pick(menu, "&Diagnostics")
    return user.window.findChild(Diagnostics)


def test_it_names_the_renderer_and_copies_the_text(user):
    dialog = _opened(user)
    assert dialog.verdict.text() == "The numerical self-test passed."
    assert not (dialog.error.isVisible() or dialog.warnings.isVisible())
    user.click(dialog.copy)
    assert re.search(r"\n  available +\d\.\d.* on \w+", QApplication.clipboard().text())


def test_a_failed_self_test_stands_out(user, monkeypatch):
    monkeypatch.setattr("workbench.diagnostics.self_test.welch", None)
    dialog = _opened(user)
    assert dialog.error.isVisible() and "FAILED" in dialog.error.text
