"""Starting a part of the work from outside its workspace, as that workspace's own button would."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeVar

from PySide6.QtWidgets import QTabWidget

from workbench import api
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.resting import analyse
from workbench.gui.panels.anatomy import AnatomyPanel
from workbench.gui.panels.anatomy.placing import open_and_place, place_on, use_template
from workbench.gui.panels.averaging import AveragePanel
from workbench.gui.panels.browse import BrowsePanel
from workbench.gui.panels.clinical import navigator, work_up
from workbench.gui.panels.clinical.spikes.panel import READ, SpikesPanel
from workbench.gui.panels.dipoles import DipolesPanel
from workbench.gui.panels.imaging import SourcesPanel
from workbench.gui.panels.report import ReportPanel
from workbench.gui.panels.workspace import Panel, Workspace
from workbench.gui.shell.menus import Menus
from workbench.gui.shell.step_menus import MenuCommand, show_form
from workbench.gui.toolkit import dialogs

P = TypeVar("P", bound=Panel)


class Starter:
    def __init__(
        self, desk: Desk, menus: Menus, tabs: QTabWidget, workspaces: Mapping[str, Workspace]
    ) -> None:
        self._desk, self._menus, self._tabs, self._workspaces = desk, menus, tabs, workspaces

    def menu_commands(self) -> dict[str, MenuCommand]:
        """Return the entries of the steps' menus that open no form, by their commands' names."""
        window, desk = self._tabs.window(), self._desk
        return {
            "clean": MenuCommand(
                "Clean the recording…", "Propose the usual chain, and run it.", self._clean
            ),
            "work-up": MenuCommand(
                f"{work_up.TITLE}…",
                "Prepare a visit's runs for the review of epileptic spikes.",
                partial(work_up.ask_work_up, window, desk),
            ),
            "findings": MenuCommand(
                "All findings",
                "List the findings, numbered as in the report.",
                partial(self._report, "All findings"),
            ),
            "report": MenuCommand(
                "Write the report",
                "Add your text, read the report, and save or finalise it.",
                partial(self._report, "Preview"),
            ),
            "navigator": MenuCommand(
                f"{navigator.TITLE}…",
                "Burn the accepted findings into a copy of the MRI.",
                partial(navigator.export_for_navigator, window, desk),
            ),
        }

    def take(self, step: api.NextStep) -> None:
        """Run a step that needs no choice. For one that does, show its data and its form."""
        desk = self._desk
        if item := step.item and desk.graph.get(step.item.number):
            desk.select(item, step.row)
        starts: dict[str, Callable[[], object]] = {
            **{name: each.start for name, each in self.menu_commands().items()},
            "add-files": self._menus.ask_file,
            "recompute": desk.recompute,
            "events": lambda: desk.list_events(item) if item else None,
            "average": partial(self._make, AveragePanel),
            "image": partial(self._make, SourcesPanel),
            "region-spectra": partial(analyse, desk, api.region_spectra, item),
            "fit-dipole": partial(self._form_in, DipolesPanel, step.command),
            "open-mri": self._open_mri,
            "coregister": self._coregister,
            "template": self._use_template,
            "review-spikes": self._read_spikes,
            "cluster-spikes": self._cluster,
            "review-findings": partial(self._review, item),
        }
        starts.get(step.command, partial(show_form, desk, step.command))()

    def _turn_to(self, kind: type[P]) -> P | None:
        """Return the workspace's panel, unless it has nothing to show."""
        workspace = self._workspaces[kind.title]
        self._tabs.setCurrentWidget(workspace)
        panel = workspace.panel
        return panel if isinstance(panel, kind) and panel.isVisible() else None

    def _make(self, kind: type[Panel]) -> None:
        self._turn_to(kind)
        kind.make(self._desk)

    def _form_in(self, kind: type[Panel], name: str) -> None:
        self._turn_to(kind)
        show_form(self._desk, name)

    def _clean(self) -> None:
        if not self._desk.item(api.Recording):
            self._desk.complain("Open a recording first. Averages cannot be cleaned.")
        elif panel := self._turn_to(BrowsePanel):
            panel.cleaning.propose.trigger()

    def _open_mri(self) -> None:
        for path in dialogs.ask_files(self._tabs, "Open an MRI", dialogs.MEG_FILES)[:1]:
            self._turn_to(AnatomyPanel)
            open_and_place(self._desk, path)

    def _coregister(self) -> None:
        if mri := self._desk.resolver.anatomy:
            place_on(self._desk, mri)
            self._turn_to(AnatomyPanel)

    def _use_template(self) -> None:
        use_template(self._desk)
        self._turn_to(AnatomyPanel)

    def _read_spikes(self) -> None:
        if panel := self._turn_to(SpikesPanel):
            panel.tabs.setCurrentIndex(READ)

    def _cluster(self) -> None:
        self._turn_to(SpikesPanel)
        self._desk.run_wanted.emit(api.cluster_spikes)

    def _review(self, item: api.Item | None) -> None:
        if item and SpikesPanel.displays(self._desk, item):
            self._turn_to(SpikesPanel)
        elif item and item.holds(api.Findings):
            self._report("Findings")
        else:
            self._turn_to(DipolesPanel)

    def _report(self, page: str) -> None:
        if panel := self._turn_to(ReportPanel):
            titles = [panel.tabs.tabText(place) for place in range(panel.tabs.count())]
            panel.tabs.setCurrentIndex(titles.index(page))
