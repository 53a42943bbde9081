"""Which section of the manual explains a step, a workspace, a page or a dialog."""

import re
from functools import cache
from typing import Any

from PySide6.QtWidgets import QWidget

from workbench import places
from workbench.gui.help.pages import CONTENTS
from workbench.study.steps.step import Step

# By the names of classes: these import the forms, which import the help.
TOPICS = {
    "BrowsePanel": "window.md#browse",
    "ComponentsPage": "ica.md#in-the-window",
    "MovementPage": "head-movement.md#the-plot",
    "ProjectionsPage": "artefacts.md#in-the-window",
    "SpikeList": "spikes.md#in-browse",
    "AveragePanel": "window.md#average",
    "FieldMapsPanel": "field-maps.md#the-workspace",
    "DipolesPanel": "window.md#dipoles",
    "ModelPage": "dipole-models.md#in-the-window",
    "AnatomyPanel": "window.md#anatomy",
    "CoregistrationPage": "coregistration.md#coregistration",
    "SurgeryPage": "lesions-and-vessels.md#use",
    "SourcesPanel": "window.md#sources",
    "RhythmsPanel": "rhythms-window.md",
    "ClustersPage": "spectra.md#cluster-tests",
    "CoherencePage": "spectra.md#coherence",
    "LockingPage": "phase-locking.md#in-the-window",
    "SpectraPage": "spectra.md#spectra",
    "ReportPanel": "report.md",
    "FindingsList": "patient.md#the-list-of-findings",
    "KeptTextDialog": "deidentifying.md",
    "NavigatorDialog": "navigator.md#use",
    "FindingsPage": "preoperative-mapping.md#in-the-window",
    "PluginsPanel": "window.md#plugins",
    "ApplyWindow": "history.md#applying-a-recipe",
    "BatchWindow": "history.md#running-a-batch",
    "Console": "window.md#the-python-console",
    "Details": "window.md#results",
    "Diagnostics": "install.md#doctor",
    "DiskUseDialog": "studies.md#clearing",
    "GroupDialog": "groups.md#group-results",
    "HistoryWindow": "history.md#steps",
    "PluginManager": "plugins/writing.md#how-plugins-load",
    "Proposal": "window.md#cleaning",
    "RelinkDialog": "studies.md#relinking",
}


@cache
def step_topics() -> dict[str, str]:
    """Where the manual's tables of commands link each name to."""
    text = (places.manual_folder() / "commands.md").read_text("utf-8")
    return dict(re.findall(r"\[`([a-z][\w-]*)`\]\((\S+?)\)", text))


def _of_class(kind: type) -> str:
    """The page of a bundled plugin is explained where the plugin is."""
    *_, plugin, module = ["", *kind.__module__.split(".")]
    if module == "views" and (places.manual_folder() / "plugins" / f"{plugin}.md").is_file():
        return f"plugins/{plugin}.md#in-the-window"
    return TOPICS.get(kind.__name__, "")


def topic_of(widget: QWidget) -> "str | Step[Any]":
    """The step of the form that holds `widget`, or else the innermost view that its window
    shows."""
    part: QWidget | None = widget
    while part and not part.isWindow():
        if isinstance(step := getattr(part, "step", None), Step):
            return step
        part = part.parentWidget()
    window = widget.window()
    shown = [window, *window.findChildren(QWidget)]  # A parent comes before its children.
    topics = (
        _of_class(kind if isinstance(kind := getattr(each, "kind", None), type) else type(each))
        for each in reversed(shown)
        if each.isVisible() and each.window() is window
    )
    return next(filter(None, topics), CONTENTS)
