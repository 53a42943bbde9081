"""Writing results to files that the user names."""

from PySide6.QtWidgets import QWidget

from workbench import api
from workbench.core.errors import listing
from workbench.core.record import RECORD_TAGS
from workbench.gui import dialogs
from workbench.gui.desk import Desk
from workbench.io.deidentify_results import deidentified
from workbench.io.writers import WRITERS, outputs
from workbench.steps.navigator import check_sitting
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
        return
    try:
        if item.holds(api.NavigatorImages):
            _check_sittings(desk, item)
    except api.InputError as error:
        desk.complain(str(error))
        return
    export_result(parent, desk, original.label.partition(".")[0], desk.result(chain[-1]))


def _check_sittings(desk: Desk, images: Item) -> None:
    """Plain dipoles do not carry their measurement, so only the study can tell."""
    for number in images.inputs.get("trans", ()):
        if isinstance(trans := desk.result(desk.graph[number]), api.Coregistration):
            fitted = (desk.data_of(desk.graph[each]) for each in images.inputs["dipoles"])
            check_sitting(trans, [desk.result(each).sensors for each in fitted if each])


def _opened(study: api.Study) -> list[object]:
    """The measurements and MRIs as they were read, whose headers say what must not get out."""
    items = study.graph.holding(api.Recording, api.Averages, api.Anatomy)
    return [*(study.result(item) for item in items if not item.sources), *study.graph.files()]


def export_result(parent: QWidget, desk: Desk, name: str, result: object) -> None:
    endings = dict.fromkeys([*WRITERS.get(type(result), ()), *writer_endings(type(result))])
    if not endings:
        desk.complain(f"There is no file format for {name}.")
        return
    deidentify, tag = bool(desk.view.get("deidentify")), RECORD_TAGS[type(result)]
    name = (tag if deidentify else name) + _USUAL_SUFFIXES.get(tag, "")
    title = "Export, de-identified" if deidentify else "Export"
    if not (path := dialogs.ask_output(parent, title, name, endings)):
        return
    # The dialog asked about the name that was typed, but X.stc stands for X-lh.stc and X-rh.stc.
    taken = [each.name for each in outputs(type(result), path) if each.is_file()]
    question = f"Replace {listing(taken)}?"
    if taken and not path.exists() and not dialogs.confirm(parent, "Export", question):
        return

    def write(study: api.Study) -> None:
        if {each.resolve() for each in outputs(type(result), path)} & study.graph.files():
            raise api.FileError(
                f"The study reads {path}, so it is never written. Choose another name."
            )
        written = deidentified(result, _opened(study)) if deidentify else result
        api.write(written, path, overwrite=True)

    done = f"Wrote {path}{', de-identified' * deidentify}"
    desk.command(f"Export {path.name}", write, lambda _: desk.message.emit("info", done))
