"""Listing, enabling, disabling and reloading plugins."""

from collections.abc import Callable

from PySide6.QtCore import Qt, QUrl
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QDialog, QWidget

from workbench import api, places
from workbench.gui.desk.desk import Desk
from workbench.gui.toolkit.widgets import Notice, button, column, label, row
from workbench.gui.views.table import Heading, Table


def _state(plugin: api.Plugin) -> str:
    if not plugin.enabled:
        return "disabled"
    return "failed" if plugin.error else "loaded" if plugin.loaded else "not yet used"


class PluginManager(QDialog):
    def __init__(self, parent: QWidget, desk: Desk) -> None:
        super().__init__(parent)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setWindowTitle("Plugins")
        self._desk, self._plugins, self._row = desk, list[api.Plugin](), 0
        self.table = Table("Plugins", list(map(Heading, ["Name", "State", "From", "What"])))
        self.table.row_picked.connect(self._show)
        self.about, self.error = label(wrap=True), Notice("error")
        self.about.setMinimumWidth(1)
        self.switch = button("Disable", self._switch)
        self.reload = button("Reload", lambda: self._change("Reload", api.Plugin.reload))
        folder = button("Open your plugin folder", self._open_folder)
        buttons = row(self.switch, self.reload, folder, None, button("Close", self.close))
        self.setLayout(column(self.table, self.about, self.error, buttons, margin=10, gap=8))
        self.resize(760, 420)
        desk.plugins_changed.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        self._plugins = plugins = api.plugins()
        self.table.fill(
            [(each.name, _state(each), each.origin, each.title) for each in plugins],
            {place: each.error for place, each in enumerate(plugins) if each.error},
        )
        for each in (self.switch, self.reload):
            each.setEnabled(bool(plugins))
        if plugins:
            self._show(min(self._row, len(plugins) - 1))
            self.table.choose(self._row)

    def _show(self, place: int) -> None:
        self._row, plugin = place, self._plugins[place]
        commands = ", ".join(plugin.commands) or "none"
        self.about.setText(f"{plugin.location or plugin.module_name}\nCommands: {commands}")
        self.error.say(plugin.error or "")
        self.switch.setText("Disable" if plugin.enabled else "Enable")
        self.reload.setEnabled(plugin.enabled)

    def _switch(self) -> None:
        self._change(self.switch.text(), lambda plugin: plugin.enable(not plugin.enabled))

    def _change(self, verb: str, change: Callable[[api.Plugin], None]) -> None:
        """In turn with the study's jobs, one of which may be running the plugin's code."""
        desk, plugin = self._desk, self._plugins[self._row]
        desk.worker.submit(
            f"{verb} {plugin.name}",
            lambda: change(plugin),
            lambda _: desk.plugins_changed.emit(),
            desk.complain,
        )

    def _open_folder(self) -> None:
        folder = places.plugins_folder()
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            self.error.say(f"{folder} cannot be made: {error.strerror}.")
            return
        self.about.setText(f"Put a plugin's folder or its .py file into {folder}")
        QDesktopServices.openUrl(QUrl.fromLocalFile(folder))
