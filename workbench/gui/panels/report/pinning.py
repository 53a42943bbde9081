"""Pinning a view to the report."""

import hashlib
from collections.abc import Sequence

from PySide6.QtCore import QBuffer, QIODevice
from PySide6.QtWidgets import QWidget

from workbench import api
from workbench.gui.desk.desk import Desk
from workbench.gui.toolkit import dialogs
from workbench.io.files.access import writing
from workbench.study.edit import Edit
from workbench.study.graph import Item


def pin(desk: Desk, view: QWidget, name: str, in_view: Sequence[Item]) -> None:
    """The picture goes stale with the results `in_view`, but not with a review or a filter."""
    if not (study := desk.study):
        return
    if stale := [each for each in in_view if desk.is_stale(each)]:
        desk.complain(f"{desk.graph.original(stale[0]).label} is stale. Recompute it first.")
        return
    buffer = QBuffer()
    buffer.open(QIODevice.OpenModeFlag.WriteOnly)
    view.grab().save(buffer, "PNG")
    png = bytes(buffer.data().data())
    shows = [desk.graph.original(each).key for each in in_view]
    caption = dialogs.ask_text(view.window(), "Pin to the report", "Caption:", name)
    if not caption:
        return

    def change(edit: Edit) -> None:
        path = study.folder / "pinned" / f"view-{hashlib.sha256(png).hexdigest()[:12]}.png"
        path.parent.mkdir(exist_ok=True)
        with writing(path) as scratch:
            scratch.write_bytes(png)
        edit.run(api.pin_view, path, caption, shows=shows)

    desk.edit(
        "Pin a view",
        change,
        lambda _: desk.message.emit("info", f"Pinned to the report: {caption}"),
    )
