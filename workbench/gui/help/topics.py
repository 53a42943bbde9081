"""Which section of the manual explains a step, a workspace, a page or a dialog."""

import re
from functools import cache
from typing import Any

from PySide6.QtWidgets import QWidget

from workbench import places
from workbench.gui.help.pages import CONTENTS, resolve
from workbench.study.steps.step import Step

# By the names of classes: these import the forms, which import the help.
TOPICS = {
    "BrowsePanel": "use/window.md#browse",
    "ComponentsPage": "methods/cleaning/ica.md#in-the-window",
    "MovementPage": "methods/cleaning/head-tracking.md#the-plot",
    "ProjectionsPage": "methods/cleaning/artefacts.md#in-the-window",
    "SpikeList": "use/spikes.md#in-browse",
    "SpikesPanel": "use/spikes.md",
    "SpikeGallery": "use/spikes.md#the-gallery",
    "SpikeClusters": "use/spikes.md#clusters",
    "AveragePanel": "use/window.md#average",
    "FieldMapsPanel": "methods/forward/field-maps.md#the-workspace",
    "DipolesPanel": "use/window.md#dipoles",
    "ModelPage": "methods/dipoles/models.md#in-the-window",
    "AnatomyPanel": "use/window.md#anatomy",
    "CoregistrationPage": "methods/anatomy/coregistration.md#coregistration",
    "SurgeryPage": "methods/clinical/lesions-and-vessels.md#use",
    "SourcesPanel": "use/window.md#sources",
    "RhythmsPanel": "use/rhythms-window.md",
    "ClustersPage": "methods/spectral/spectra.md#cluster-tests",
    "GroupTestPage": "use/groups.md#in-the-window",
    "CoherencePage": "methods/spectral/spectra.md#coherence",
    "ConnectivityPage": "use/rhythms-window.md#connectivity",
    "RegionSpectraPage": "use/rhythms-window.md#spectra-of-regions",
    "LockingPage": "methods/spectral/phase-locking.md#in-the-window",
    "SeizurePage": "methods/clinical/seizures.md#in-the-window",
    "SpectraPage": "methods/spectral/spectra.md#spectra",
    "ReportPanel": "use/report.md",
    "FindingsList": "use/patient.md#the-list-of-findings",
    "KeptTextDialog": "use/deidentifying.md",
    "NavigatorDialog": "methods/clinical/navigator.md#use",
    "FindingsPage": "methods/clinical/mapping.md#in-the-window",
    "PluginsPanel": "use/window.md#plugins",
    "ApplyWindow": "use/history.md#applying-a-recipe",
    "BatchWindow": "use/history.md#running-a-batch",
    "Console": "use/window.md#the-python-console",
    "Details": "use/window.md#results",
    "Diagnostics": "use/install.md#doctor",
    "DiskUseDialog": "use/studies.md#clearing",
    "FigureDialog": "use/figures.md#in-the-window",
    "GroupDialog": "use/groups.md#group-results",
    "HistoryWindow": "use/history.md#steps",
    "PluginManager": "reference/writing-plugins.md#how-plugins-load",
    "ChainProposal": "use/window.md#cleaning",
    "WorkUpDialog": "guides/epilepsy.md#the-work-up",
    "RelinkDialog": "use/studies.md#relinking",
}


@cache
def step_topics() -> dict[str, str]:
    """Return the topic that the manual's tables of commands link each name to."""
    page = "reference/commands.md"
    text = (places.manual_folder() / page).read_text("utf-8")
    links = re.findall(r"\[`([a-z][\w-]*)`\]\((\S+?)\)", text)
    return {name: resolve(page, link) for name, link in links}


def _of_class(kind: type) -> str:
    """The page of a bundled plugin is explained where the plugin is."""
    *_, plugin, module = ["", *kind.__module__.split(".")]
    if module == "views" and (places.manual_folder() / f"methods/plugins/{plugin}.md").is_file():
        return f"methods/plugins/{plugin}.md#in-the-window"
    return TOPICS.get(kind.__name__, "")


def topic_of(widget: QWidget) -> "str | Step[Any]":
    """Return the step of the form that holds `widget`, or else the innermost view's topic."""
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
