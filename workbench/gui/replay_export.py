"""Writing the recorded steps as a script or a recipe."""

from functools import partial
from typing import Literal

from PySide6.QtWidgets import QMenu, QWidget

from workbench import api
from workbench.gui import dialogs
from workbench.gui.desk import Desk
from workbench.gui.widgets import entry
from workbench.io.files import writing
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
        made.setEnabled(bool(len(desk.graph)))


def _export(parent: QWidget, desk: Desk, form: Form, item: Item | None) -> None:
    if not desk.study:
        return
    name = item.label.partition(".")[0] if item else desk.study.folder.stem
    if not (path := dialogs.ask_output(parent, f"Export a {form}", name, [_ENDINGS[form]])):
        return

    def write(study: api.Study) -> None:
        if path.resolve() in study.graph.files():
            raise api.FileError(
                f"The study reads {path}, so it is never written. Choose another name."
            )
        text = (api.script_text if form == "script" else api.recipe_text)(study, item)
        with writing(path) as scratch:
            scratch.write_text(text, encoding="utf-8")

    def written(_: None) -> None:
        desk.message.emit("info", f"Wrote {path}")
        if desk.view.get("deidentify"):
            desk.message.emit(
                "warning", f"A {form} is not de-identified: it holds file names and your own texts."
            )

    desk.command(f"Export {path.name}", write, written)
