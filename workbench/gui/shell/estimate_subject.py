"""Asking whose cortex an opened .stc file lies on: it holds only the numbers of its sources."""

import numpy as np
from PySide6.QtWidgets import QWidget

from workbench import api
from workbench.core.imaging.estimates.arithmetic import as_estimate
from workbench.core.imaging.estimates.geometry import has_positions
from workbench.gui.desk.desk import Desk
from workbench.gui.toolkit import dialogs
from workbench.study.edit import Edit
from workbench.study.graph import Item

_TEMPLATE, _FOLDER, _FILE = "template", "folder", "file"


def lacks_positions(desk: Desk, item: Item) -> bool:
    is_imaged = item.holds(api.SourceEstimate, api.SourceMap)
    return is_imaged and not has_positions(desk.result(item).sources)


def ask_subject(desk: Desk, item: Item) -> None:
    """Place the estimate where the user says, and show its peak. After a refusal, ask again."""
    window, on_cortex = desk.parent(), bool(desk.result(item).sources.vertices)
    if not isinstance(window, QWidget):
        return
    kinds = (api.Anatomy, api.Forward) if on_cortex else (api.Forward,)
    known = {str(each.number): each for kind in kinds for each in desk.resolver.originals(kind)}
    options = {key: desk.graph.title(each) for key, each in known.items() if _suits(desk, each)}
    if len(set(options.values())) < len(options):
        options = {key: f"{title} (item {key})" for key, title in options.items()}
    if on_cortex:
        options |= {
            _FOLDER: "A FreeSurfer subject's folder…",
            _TEMPLATE: "The template (fsaverage5)",
        }
    options[_FILE] = "A forward model's file…"
    prompt = "The file does not say whose brain its sources lie in. It was made with:"
    answer = dialogs.ask_choice(window, item.label, prompt, options)
    given = (
        dialogs.ask_folder(window, "The FreeSurfer subject")
        if answer == _FOLDER
        else dialogs.ask_file(window, "The forward model", "FIF (*.fif *.fif.gz)")
        if answer == _FILE
        else known.get(answer or "", answer)
    )
    if not given:
        return
    is_forward = answer == _FILE or (isinstance(given, Item) and given.holds(api.Forward))
    arguments = {"forward" if is_forward else "subject": given}

    def refused(text: str) -> None:
        desk.complain(text)
        ask_subject(desk, item)

    def place(edit: Edit) -> tuple[Item, float]:
        placed = edit.run(api.place_estimate, item, **arguments)
        estimate = as_estimate(edit.result(placed))
        peaks = [np.abs(values).max(axis=0) for _, values in estimate.blocks()]
        return placed, float(estimate.times[np.concatenate(peaks).argmax()])

    def show(found: tuple[Item, float]) -> None:
        desk.reveal(found[0])
        desk.cursor.set_latency(found[1])

    desk.edit(api.place_estimate.title, place, show, refused)


def _suits(desk: Desk, item: Item) -> bool:
    """A bare MRI has no cortex, and none can be fitted to it."""
    anatomy = desk.resolver.anatomy_in(item)
    return not anatomy or bool(anatomy.cortex) or "inner_skull" in anatomy.surfaces
