"""Writing the recorded steps as a script or a recipe."""

from functools import partial
from typing import Literal

from PySide6.QtWidgets import QMenu, QWidget

from workbench import api
from workbench.gui.desk.desk import Desk
from workbench.gui.shell import sharing
from workbench.gui.toolkit.widgets import allow, entry
from workbench.io.files.access import writing
from workbench.study.graph import Item

Form = Literal["script", "recipe"]
_ENDINGS: dict[Form, str] = {"script": ".py", "recipe": ".toml"}


def add_exports(menu: QMenu, parent: QWidget, desk: Desk, item: Item | None) -> None:
    """Entries for the whole study, or for one result with all that it was made from."""
    what = "this result's steps" if item else "the study"
    for form in _ENDINGS:
        made = entry(
            menu, f"Export {what} as a {form}…", partial(_export, parent, desk, form, item)
        )
        allow(made, bool(len(desk.graph)), "No step has run yet.")


def _export(parent: QWidget, desk: Desk, form: Form, item: Item | None) -> None:
    if not desk.study:
        return
    name = item.label.partition(".")[0] if item else desk.study.folder.stem
    title = f"Export a {form}"
    if not (path := sharing.ask_output(parent, desk, title, name, [_ENDINGS[form]], checked=False)):
        return

    def write(study: api.Study) -> None:
        text = (api.script_text if form == "script" else api.recipe_text)(study, item)
        with writing(path) as scratch:
            scratch.write_text(text, encoding="utf-8")

    desk.command(f"Export {path.name}", write, lambda _: desk.message.emit("info", f"Wrote {path}"))
