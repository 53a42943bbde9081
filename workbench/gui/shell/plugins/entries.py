"""Starting a plugin of one's own, and trying a change to it, without leaving the window."""

from functools import partial

from PySide6.QtWidgets import QMenu, QWidget

from workbench import api
from workbench.gui.desk.desk import Desk
from workbench.gui.shell.plugins.manager import PluginManager
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.widgets import allow, entry
from workbench.study.steps.step import find_step

_PROMPT = "A working plugin is written for you to change. Its name, such as field_power:"


def add_plugin_entries(window: QWidget, desk: Desk, menu: QMenu) -> None:
    entry(menu, "New plugin…", partial(_start_one, window, desk))
    reloading = entry(menu, "Reload your plugins", partial(_reload, desk))
    allow(reloading, bool(_own()), "You have no plugin of your own, or none is enabled.")
    entry(menu, "Manage plugins…", lambda: PluginManager(window, desk).show())


def _own() -> list[api.Plugin]:
    return [each for each in api.plugins() if each.origin != "bundled" and each.enabled]


def _start_one(window: QWidget, desk: Desk) -> None:
    if not (typed := dialogs.ask_text(window, "New plugin", _PROMPT)):
        return
    name = "_".join(typed.lower().replace("-", " ").split())

    def write() -> tuple[object, api.Step[object]]:
        return api.new_plugin(name) / "__init__.py", find_step(name.replace("_", "-"))

    def show(made: tuple[object, api.Step[object]]) -> None:
        desk.plugins_changed.emit()
        desk.step_wanted.emit(made[1], None)
        desk.message.emit("info", f"Edit {made[0]}, then choose Plugins > Reload your plugins.")

    desk.worker.submit(f"Write the plugin {name}", write, show, desk.complain)


def _reload(desk: Desk) -> None:
    """In turn with the study's jobs, one of which may be running a plugin's code."""

    def reload() -> list[api.Plugin]:
        for plugin in _own():
            plugin.reload()
        return _own()

    def tell(plugins: list[api.Plugin]) -> None:
        desk.plugins_changed.emit()
        if working := [each.name for each in plugins if not each.error]:
            desk.message.emit("info", f"Reloaded: {', '.join(working)}.")
        if errors := [f"{each.name}: {each.error}" for each in plugins if each.error]:
            desk.complain("\n".join(errors))

    desk.worker.submit("Reload plugins", reload, tell, desk.complain)
