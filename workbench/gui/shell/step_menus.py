"""The steps in the menus. A plugin is loaded only when one of its steps is chosen."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from PySide6.QtWidgets import QMenu

from workbench import api
from workbench.core.errors import WorkbenchError
from workbench.gui.desk.desk import Desk
from workbench.gui.toolkit.widgets import entry, menu_text, tooltip
from workbench.study.steps.menus import MENUS, PLUGINS, STEP_MENUS
from workbench.study.steps.step import find_step


class MenuCommand(NamedTuple):
    """An entry of a menu of steps."""

    title: str
    summary: str
    start: Callable[[], object]


def show_form(desk: Desk, name: str) -> None:
    try:
        desk.step_wanted.emit(find_step(name), None)
    except WorkbenchError as error:
        desk.complain(str(error))


def _add(menu: QMenu, name: str, command: MenuCommand) -> None:
    menu.setToolTipsVisible(True)
    made = entry(menu, command.title, command.start)
    made.setToolTip(tooltip(command.summary))
    made.setObjectName(name)


def fill_steps(
    desk: Desk,
    title: str,
    menu: QMenu,
    others: Mapping[str, MenuCommand] | None = None,
    plugins: Sequence[api.Plugin] = (),
) -> None:
    """Fill the menu `title` with its steps, and with the `others` that have a place in it.

    Plugins' steps come last. In Plugins, a plugin with several has a menu of its own.
    The `plugins` are looked for, unless they are given.
    """

    def command(name: str, title: str, summary: str) -> MenuCommand:
        return MenuCommand(f"{title}…", summary, partial(show_form, desk, name))

    for old in menu.findChildren(QMenu):
        old.deleteLater()
    plugins = plugins or api.plugins()
    theirs = {step.name for plugin in plugins for step in plugin.steps if plugin.loaded}
    steps = {
        each.name: command(each.name, each.title, each.summary)
        for each in list(api.STEPS.values())
        if each.menu == title and each.name not in theirs
    }
    for section in MENUS.get(title, ()):
        if not section.submenu:
            menu.addSeparator()  # Qt shows none at an end of the menu, and never two together.
        own = menu.addMenu(section.submenu) if section.submenu else menu
        for name in section.names:
            if found := steps.pop(name, None) or (others or {}).get(name):
                _add(own, name, found)
    menu.addSeparator()
    for name, found in steps.items():  # Declared in the console.
        _add(menu, name, found)
    for plugin in (each for each in plugins if each.usable):
        outlines = [
            each
            for each in plugin.steps
            if each.menu and (each.menu if each.menu in STEP_MENUS else PLUGINS) == title
        ]
        is_group = len(outlines) > (1 if title == PLUGINS else 3)
        own = menu.addMenu(menu_text(plugin.title.rstrip("."))) if is_group else menu
        for each in outlines:
            _add(own, each.name, command(each.name, each.title, each.summary))
