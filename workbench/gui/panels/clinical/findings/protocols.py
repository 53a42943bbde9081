"""Editing the site's mapping protocols."""

from functools import partial

from PySide6.QtWidgets import QMenu, QWidget

from workbench import api
from workbench.core.clinical.mapping.protocols import Protocol, settings_of
from workbench.core.errors import WorkbenchError
from workbench.gui.desk.desk import Desk
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.widgets import entry
from workbench.io.presets import built_in_presets, own_presets, presets, save_preset

_PROMPT = (
    "One setting a line, in ms, Hz and %: name, window, baseline, search, highpass, lowpass,\n"
    "hemisphere, least-snr, least-g, least-repeatability, dominance, band, segment, confidence."
)


def _title(name: str) -> str:
    return api.map_function.parameters["protocol"].titles.get(name, name)


def fill_protocols(owner: QWidget, desk: Desk, menu: QMenu) -> None:
    try:
        known, own = presets("protocols"), own_presets("protocols")
    except WorkbenchError as error:
        desk.complain(str(error))
        return
    for name in known:
        entry(menu, f"Edit {_title(name)}…", partial(_edit, owner, desk, name))
    menu.addSeparator()
    for name in own:
        verb = "Restore" if name in built_in_presets("protocols") else "Delete"
        entry(menu, f"{verb} {_title(name)}", partial(_save, desk, name, None))


def _edit(owner: QWidget, desk: Desk, name: str) -> None:
    text: str | None = "\n".join(presets("protocols")[name])
    prompt = _PROMPT
    while (text := dialogs.ask_lines(owner, _title(name), prompt, text or "")) is not None:
        lines = [line.strip() for line in text.splitlines() if line.strip()]
        try:
            Protocol(**settings_of(lines))
        except WorkbenchError as error:  # What was typed is offered again.
            prompt = f"{_PROMPT}\n\n{error}"
            continue
        if new := dialogs.ask_text(owner, "Protocol", "Save it as:", name):
            _save(desk, new, lines)
        return


def _save(desk: Desk, name: str, lines: list[str] | None) -> None:
    try:
        save_preset("protocols", name, lines)
    except WorkbenchError as error:
        desk.complain(str(error))
        return
    if lines is not None:
        use = "" if name in built_in_presets("protocols") else " Give its name as Preset."
        desk.message.emit(
            "info", f"The protocol {_title(name)} is saved, for the next Map function.{use}"
        )
