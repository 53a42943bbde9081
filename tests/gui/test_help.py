"""Help leads to the right section, and the page of keys is true."""

import importlib
import pkgutil
import re
from collections import Counter

import pytest
from PySide6.QtCore import Qt
from PySide6.QtGui import QKeySequence, QTextDocument
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QDialog, QWidget

from tests.support.manual import text_of
from tests.support.plugins import HEADING, put
from workbench import api, gui
from workbench.gui.help.topics import TOPICS
from workbench.gui.help.window import HelpWindow
from workbench.gui.history.window import HistoryWindow
from workbench.gui.panels.page import Page
from workbench.gui.panels.paged import PagedPanel
from workbench.gui.shell.console import Console
from workbench.gui.toolkit.theme import theme


def manual_of(window):
    [manual] = [each for each in window.findChildren(HelpWindow) if each.isVisible()]
    return manual


def first_line(manual):
    view = manual.view
    corner = view.viewport().rect().topLeft()
    corner.setY(8)
    return view.cursorForPosition(corner).block().text()


@pytest.fixture
def press_in(qtbot):
    def press(window, key):
        assert QTest.qWaitForWindowExposed(window)
        window.activateWindow()
        # Qt's own wait would accept a child window, such as the manual.
        qtbot.waitUntil(lambda: QApplication.activeWindow() is window, timeout=30_000)
        QTest.keySequence(QApplication.focusWidget() or window, QKeySequence(key))

    return press


def test_f1_and_the_forms_button_open_the_section_in_view(user, press_in):
    user.workspace("Average")
    user.press("F1")
    manual = manual_of(user.window)
    assert (manual.topic, first_line(manual)) == ("use/window.md#average", "Average")
    form = user.step("Recording", "Filter")
    user.click(form.help)
    assert (manual.topic, first_line(manual_of(user.window))) == (
        "methods/basics.md#filters",
        "Filters",
    )
    user.trigger(manual.back)
    assert first_line(manual) == "Average"
    user.click(form.fields["lowpass"].boxes[0])
    press_in(user.window, "F1")
    assert manual.topic == "methods/basics.md#filters"


def test_f1_works_in_dialogs_also_modal_ones(user, press_in):
    user.press("Ctrl+Shift+P")
    console = user.window.findChild(Console)
    press_in(console, "F1")
    assert manual_of(user.window).topic == "use/window.md#the-python-console"
    manual_of(user.window).close()
    console.close()
    user.wait()
    console = Console(user.window, user.desk)
    console.setModal(True)
    console.show()
    press_in(console, "F1")
    assert manual_of(console).topic == "use/window.md#the-python-console"
    console.close()


@pytest.mark.slow
def test_search_links_pictures_and_themes(user):
    user.step("&Help", "&Manual")
    manual = manual_of(user.window)
    view = manual.view
    user.type(manual.search, "<b>phantom")
    QTest.keyClick(manual.search, Qt.Key.Key_Return)
    assert view.toPlainText().startswith("Search: <b>phantom\nNo section")
    user.type(manual.search, "PHANTOM check")
    QTest.keyClick(manual.search, Qt.Key.Key_Return)
    link = view.cursorRect(view.document().find("› Phantom")).center()
    user.click(view.viewport(), link)
    assert manual.topic == "methods/dipoles/fit.md#phantom-check"

    manual.open("guides/dipoles.md")
    source = re.search(r'<img src="(.+?)"', view.toHtml())[1]
    picture = view.document().resource(QTextDocument.ResourceType.ImageResource, source)
    assert 400 < picture.width() < view.viewport().width()
    assert view.horizontalScrollBar().maximum() == 0
    for name in ("dark", "light"):
        theme.apply(name)
        manual.open("index.md")
        colour = view.document().find("Write a plugin").charFormat().foreground().color()
        assert colour == theme.colour("accent")


def test_a_strangers_step_is_explained_from_its_declaration(user):
    source = '''
    @api.step("Odd <i>one")
    def odd_one(averages: api.Averages) -> api.Averages:
        """Keeps a < b."""
        return averages
    '''
    put("odd.py", source, HEADING)
    try:
        user.click(user.step("Plugins", "Odd").help)
        assert manual_of(user.window).view.toPlainText().startswith("Odd <i>one\nKeeps a < b.")
    finally:
        (api.plugins_folder() / "odd.py").unlink()
        api.plugins()


def window_classes():
    classes = {}
    for found in pkgutil.walk_packages(gui.__path__, "workbench.gui."):
        for name, kind in vars(importlib.import_module(found.name)).items():
            if isinstance(kind, type) and kind.__module__ == found.name:
                classes[name] = kind
    return classes


def test_every_workspace_and_dialog_has_a_topic_and_every_topic_a_class():
    classes = window_classes()
    assert set(TOPICS) - set(classes) == set()
    need_one = {
        name
        for name, kind in classes.items()
        if issubclass(kind, QDialog) or name.endswith(("Window", "Panel"))
        if not kind.__subclasses__()
    }
    assert need_one - set(TOPICS) == {"MainWindow", "HelpWindow"}


def listed_keys():
    sections = re.findall(
        r"^## (.+?)\n(.*?)(?=^## |\Z)", text_of("docs/reference/keys.md"), re.S | re.M
    )
    return {
        title: {
            key
            for row in re.findall(r"^\| (`.*?) \|", text, re.M)
            for key in row[1:-1].split("`, `")
        }
        for title, text in sections
    }


def keys_of(*widgets):
    actions = {action for widget in widgets for action in widget.actions()}
    return [key.toString() for action in actions for key in action.shortcuts()]


def within(widget):
    return [widget, *widget.findChildren(QWidget)]


def views_of(kind, desk):
    """A workspace's panel, and the pages that it makes only for a result."""
    package = kind.__module__.rpartition(".")[0]
    pages = [
        each
        for each in window_classes().values()
        if issubclass(kind, PagedPanel) and issubclass(each, Page) and not each.__subclasses__()
        if each.__module__.startswith(package)
    ]
    return [each(desk) for each in [kind, *pages]]


def test_the_page_of_keys_has_the_windows_keys_and_none_is_taken_twice(user, press_in):
    window = user.window
    real = {"Everywhere": keys_of(window), "The study's tree": keys_of(window.tree)}
    for title, workspace in window.workspaces.items():
        if not workspace.kind.optional:
            views = views_of(workspace.kind, user.desk)
            real[title] = keys_of(*(part for view in views for part in within(view)))
            for view in views:
                view.setParent(workspace)
                view.release()
            assert [key for key, n in Counter(real[title] + keys_of(window)).items() if n > 1] == []
    user.press("Ctrl+Shift+H")
    history = window.findChild(HistoryWindow)
    press_in(history, "F1")
    assert manual_of(window).topic == "use/history.md#steps"
    real |= {"History": keys_of(*within(history)), "The manual": keys_of(manual_of(window))}
    assert {title: set(keys) for title, keys in real.items()} == listed_keys()


def test_long_names_wrap_and_are_copied_whole(user):
    manual = HelpWindow(user.window)
    manual.show()
    manual.open("methods/validation.md")
    user.wait()
    assert manual.view.horizontalScrollBar().maximum() == 0
    manual.view.selectAll()
    copied = manual.view.createMimeDataFromSelection()
    assert re.search(r"test_\w{50,}", copied.text())
    manual.close()
