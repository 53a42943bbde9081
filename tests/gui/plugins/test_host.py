import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest

from workbench import api, places
from workbench.gui.panels.plugins import FactsPage
from workbench.gui.shell.console import Console
from workbench.gui.shell.plugins.manager import PluginManager

COUNTER = '''"""Counter"""
from workbench import api

API_VERSION = "1.0"


@api.record("counter.count")
class Count:
    number: int


@api.facts(Count)
def count_facts(count: Count) -> dict:
    return {"number": count.number}


@api.step("Count conditions")
def count_conditions(averages: api.Averages, more: int = 0) -> Count:
    """Count them."""
    return Count(len(averages.conditions) + more + BONUS)


BONUS = 0
'''
VIEWS = """from workbench.api import gui

from . import Count


@gui.page
class CountPage(gui.Page):
    shows = (Count,)

    def __init__(self, desk):
        super().__init__(desk)
        self.text = gui.label()
        self.setLayout(gui.column(self.text))

    def show_item(self, item):
        self.text.setText(str(12 // self.desk.result(item).number))
"""


@pytest.fixture
def counter():
    folder = places.plugins_folder() / "counter"
    folder.mkdir(parents=True)
    (folder / "__init__.py").write_text(COUNTER)
    (folder / "views.py").write_text(VIEWS)
    (folder.parent / "broken.py").write_text('API_VERSION = "1.0"\nimport no_such_module\n')
    yield folder
    folder.parent.rename(folder.parent.with_name("gone"))
    api.plugins()


def plugins_menu(user):
    return next(each for each in user.window.menuBar().actions() if each.text() == "Plugins").menu()


def manager_at(user, name):
    user.pick(plugins_menu(user), "Manage")
    [manager] = [each for each in user.window.findChildren(PluginManager) if each.isVisible()]
    user.click_row(manager.table, [each[0] for each in manager.table.rows].index(name))
    return manager


@pytest.mark.slow
def test_a_plugin_is_loaded_by_its_menu_entry_and_shows_its_own_view(demo, counter):
    tabs, place = demo.window.tabs, list(demo.window.workspaces).index("Plugins")
    assert not tabs.isTabVisible(place) and not api.plugin_of("counter.count").loaded
    demo.click(demo.step("Plugins", "Count conditions").run_button)
    assert tabs.currentIndex() == place and demo.panel.page.text.text() == "6"
    assert tabs.tabBar().sizeHint().width() <= tabs.width()
    demo.fill("more", "-2")
    demo.click(demo.form.run_button)
    assert isinstance(demo.panel.page, FactsPage)
    assert "view failed" in demo.panel.page.trouble.text
    assert demo.panel.page.table.rows == [("number", "0")]
    demo.press("Ctrl+Z", "Ctrl+Z")
    assert not tabs.isTabVisible(place)


def test_the_manager_reloads_disables_and_names_errors(demo, counter):
    demo.click(demo.step("Plugins", "Count conditions").run_button)
    (counter / "__init__.py").write_text(COUNTER.replace("BONUS = 0", "BONUS = 1"))
    manager = manager_at(demo, "counter")
    demo.click(manager.reload)
    manager.close()
    demo.click(demo.form.run_button)
    assert demo.panel.page.text.text() == "4"
    manager = manager_at(demo, "counter")
    demo.click(manager.switch)
    assert ("counter", "disabled") in [each[:2] for each in manager.table.rows]
    assert demo.form.step is api.fit_dipole and "disabled" in demo.panel.page.trouble.text
    demo.click(manager.switch)
    assert demo.panel.page.text.text() == "4"
    manager.close()
    manager = manager_at(demo, "broken")
    demo.click(manager.reload)
    assert "no_such_module" in manager.error.text
    manager.close()


def test_the_console_works_on_the_open_study(demo):
    demo.press("Ctrl+Shift+P")
    console = demo.window.findChild(Console)

    def run(*lines):
        for line in lines:
            demo.type(console.line, line)
            QTest.keyClick(console.line, Qt.Key.Key_Return)
            demo.wait()
        return console.output.toPlainText().splitlines()[-1]

    count = len(demo.desk.graph)
    assert run("study.result(averages).names[0]") == "'Tone'"
    assert (
        run(
            "for t in (90, 100):",
            "    x = study.run(api.fit_dipole, averages, t, condition='Tone')",
            "",
            "t",
        )
        == "100"
    )
    assert len(demo.desk.graph) == len(demo.window.tree.nodes) == count + 2
    assert run("api.fit_dipole(study.result(averages), 9000, condition='Tone')").startswith(
        "InputError: The time"
    )
    assert run("averages").startswith("<item ")
    assert "Tone" in run("study.result(averages)") + console.output.toPlainText()[-600:]
    assert "array(" not in console.output.toPlainText()
    assert run("print('<b>')") == "<b>"
    assert run("1 / 0").startswith("ZeroDivisionError")
    assert run("1 +").startswith("SyntaxError")
    assert "Close this window" in run("raise SystemExit")
    QTest.keyClick(console.line, Qt.Key.Key_Up)
    assert console.line.text() == "raise SystemExit"
    console.close()
