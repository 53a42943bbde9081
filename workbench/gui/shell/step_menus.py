"""The steps in the menus. A plugin is loaded only when one of its steps is chosen."""

from functools import partial

from PySide6.QtWidgets import QMenu

from workbench import api
from workbench.core.errors import WorkbenchError
from workbench.gui.desk.desk import Desk
from workbench.gui.toolkit.widgets import entry, menu_text, tooltip
from workbench.study.steps.step import PLUGINS, STEP_MENUS, find_step


def _choose(desk: Desk, name: str) -> None:
    try:
        desk.step_wanted.emit(find_step(name), None)
    except WorkbenchError as error:
        desk.complain(str(error))


def _add(desk: Desk, menu: QMenu, name: str, title: str, summary: str) -> None:
    menu.setToolTipsVisible(True)
    entry(menu, f"{title}…", partial(_choose, desk, name)).setToolTip(tooltip(summary))


def fill_steps(desk: Desk, title: str, menu: QMenu) -> None:
    """The steps of the menu `title`. In Plugins, a plugin with several has a menu of its own."""
    plugins = api.plugins()
    theirs = {step.name for plugin in plugins for step in plugin.steps if plugin.loaded}
    for step in list(api.STEPS.values()):
        if step.menu == title and step.name not in theirs:
            _add(desk, menu, step.name, step.title, step.summary)
    for old in menu.findChildren(QMenu):
        old.deleteLater()
    for plugin in (each for each in plugins if each.usable):
        steps = [
            each
            for each in plugin.steps
            if each.menu and (each.menu if each.menu in STEP_MENUS else PLUGINS) == title
        ]
        is_group = title == PLUGINS and len(steps) > 1
        own = menu.addMenu(menu_text(plugin.title.rstrip("."))) if is_group else menu
        for each in steps:
            _add(desk, own, each.name, each.title, each.summary)
