"""Writing results to files that the user names."""

from PySide6.QtWidgets import QWidget

from workbench import api
from workbench.core.errors import listing
from workbench.core.record import RECORD_TAGS
from workbench.gui import dialogs
from workbench.gui.desk import Desk
from workbench.io import formats
from workbench.io.formats import WRITERS
from workbench.study.graph import Item
from workbench.study.plugins.catalogue import writer_endings

_USUAL_SUFFIXES = {
    "recording": "_raw",
    "averages": "-ave",
    "covariance": "-cov",
    "projections": "-proj",
    "transform": "-trans",
    "coregistration": "-trans",
    "forward": "-fwd",
    "source-space": "-src",
}


def export_item(parent: QWidget, desk: Desk, item: Item) -> None:
    """Write an item as the views show it, with its adjustments."""
    original, *_ = chain = desk.graph.chain(item)
    if desk.is_stale(chain[-1]):
        desk.complain(f"{original.label} is stale. Recompute it first.")
    else:
        export_result(parent, desk, original.label.partition(".")[0], desk.result(chain[-1]))


def export_result(parent: QWidget, desk: Desk, name: str, result: object) -> None:
    endings = dict.fromkeys([*WRITERS.get(type(result), ()), *writer_endings(type(result))])
    if not endings:
        desk.complain(f"There is no file format for {name}.")
        return
    name += _USUAL_SUFFIXES.get(RECORD_TAGS[type(result)], "")
    if not (path := dialogs.ask_output(parent, "Export", name, endings)):
        return
    # The dialog asked about the name that was typed, but X.stc stands for X-lh.stc and X-rh.stc.
    taken = [each.name for each in formats.outputs(type(result), path) if each.is_file()]
    question = f"Replace {listing(taken)}?"
    if taken and not path.exists() and not dialogs.confirm(parent, "Export", question):
        return

    def write(study: api.Study) -> None:
        if {each.resolve() for each in formats.outputs(type(result), path)} & study.graph.files():
            raise api.FileError(
                f"The study reads {path}, so it is never written. Choose another name."
            )
        api.write(result, path, overwrite=True)

    desk.command(f"Export {path.name}", write, lambda _: desk.message.emit("info", f"Wrote {path}"))
