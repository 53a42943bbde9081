"""Writing results to files that the user names."""

import numpy as np
from PySide6.QtWidgets import QWidget

from workbench import api
from workbench.core.errors import listing
from workbench.core.record import RECORD_TAGS
from workbench.gui.desk.desk import Desk
from workbench.gui.shell.sharing import hides
from workbench.gui.toolkit import dialogs
from workbench.io.writers import WRITERS, outputs
from workbench.report.plots.registry import has_figure
from workbench.report.plots.writing import FIGURE_ENDINGS, write_result
from workbench.study.graph import Item
from workbench.study.plugins.catalogue import writer_endings
from workbench.study.sharing import gate_of, refuse_inputs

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
    if item.holds(api.NavigatorImages) and not _marks_the_list(desk, item):
        desk.complain(
            f"{original.label} does not mark the study's accepted findings as the report numbers "
            "and places them. Export them by Clinic > Navigator images."
        )
        return
    export_result(parent, desk, original.label.partition(".")[0], desk.result(chain[-1]))


def _marks_the_list(desk: Desk, item: Item) -> bool:
    images, accepted = desk.result(item), [each for each in desk.findings if each.number]
    places = [
        placing.anatomy.to_scanner.move(each.position, "mri")
        for each in accepted
        if (placing := each.placing) and placing.anatomy.to_scanner and each.position is not None
    ]
    return len(places) == len(accepted) == len(images) and np.allclose(
        places, images.positions, atol=1e-5
    )


def export_result(parent: QWidget, desk: Desk, name: str, result: object) -> None:
    kind = type(result)
    figures = FIGURE_ENDINGS if has_figure(kind) else ()
    endings = dict.fromkeys([*WRITERS.get(kind, ()), *writer_endings(kind), *figures])
    if not endings:
        desk.complain(f"There is no file format for {name}.")
        return
    deidentify, tag = hides(desk), RECORD_TAGS[type(result)]
    is_trials = isinstance(result, api.Recording) and result.trials and result.averaged == 1
    suffix = "-epo" if is_trials else _USUAL_SUFFIXES.get(tag, "")
    name = (tag if deidentify else name) + suffix
    title = "Export, de-identified" if deidentify else "Export"
    if not (path := dialogs.ask_output(parent, title, name, endings)):
        return
    # The dialog asked about the name that was typed, but X.stc stands for X-lh.stc and X-rh.stc.
    taken = [each.name for each in outputs(type(result), path) if each.is_file()]
    question = f"Replace {listing(taken)}?"
    if taken and not path.exists() and not dialogs.confirm(parent, "Export", question):
        return

    def write(study: api.Study) -> None:
        refuse_inputs(study, type(result), path)
        write_result(result, path, True, gate=gate_of(study) if deidentify else None)

    done = f"Wrote {path}{', de-identified' * deidentify}"
    desk.command(f"Export {path.name}", write, lambda _: desk.message.emit("info", done))
