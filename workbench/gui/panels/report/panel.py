"""The report's preview and controls, and the findings that wait for a verdict."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtWidgets import QCheckBox, QStackedWidget, QTabWidget, QToolBar, QWidget

from workbench import api
from workbench.core.errors import listing
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.workers import Worker
from workbench.gui.panels.clinical.findings import FindingsPage, fill_protocols
from workbench.gui.panels.clinical.findings.listing import FindingsList
from workbench.gui.panels.clinical.navigator import export_for_navigator
from workbench.gui.panels.report import menus
from workbench.gui.panels.report.choices import Choices, leave_out
from workbench.gui.panels.report.preview import Preview
from workbench.gui.panels.workspace import Panel
from workbench.gui.shell import sharing
from workbench.gui.shell.step_menus import fill_steps
from workbench.gui.toolkit.banners import PageBanner
from workbench.gui.toolkit.widgets import (
    Choice,
    button,
    column,
    holder,
    label,
    menu_button,
    row,
    toolbar,
    tooltip,
)
from workbench.report.contents import Contents
from workbench.report.drawing import Drawings
from workbench.report.template import Template
from workbench.study.graph import Item
from workbench.study.sharing import gate_of

_PREVIEW_DPI = 130
_PREVIEW, _FINDINGS, _LIST = range(3)
_NO_FINDINGS = (
    "There are no findings yet. Map a function, or cluster the accepted spikes under New. "
    "Single dipoles are accepted in the Dipoles workspace."
)


def _pages(
    contents: Contents, deidentify: bool, drawings: Drawings, stopped: set[str]
) -> list[bytes]:
    """The texts that de-identifying has replaced are added to `stopped`."""
    from workbench.report import compose, layout  # These load matplotlib.

    template = Template.load()
    gate = gate_of(contents.study) if deidentify else None
    document = compose.compose(contents, template, gate, kept=drawings)
    stopped.update(gate.replaced if gate else ())
    return layout.as_pages(document, template, _PREVIEW_DPI)


class ReportPanel(Panel):
    title, picture, step = "Report", "file-document-outline", "map-function"
    shows = (api.Findings, api.ReportNotes, api.PinnedView)
    missing = (
        "A report is written from a study. Open a recording, and accept the dipoles that hold."
    )

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self._worker = Worker(self, "report")
        self._drawings = Drawings()
        self._shown: object = None
        self._stopped: set[str] = set()
        self._selected: int | None = None
        self.preview, self.choices = Preview(), Choices(desk)
        self.notice = PageBanner(self.preview)
        self.tabs = QTabWidget(documentMode=True)
        self.tabs.tabBar().setDrawBase(False)
        self.tabs.addTab(holder(column(self._bar(), self.preview, gap=0)), "Preview")
        self.findings, self._findings = FindingsPage(desk), QStackedWidget()
        nothing = label(_NO_FINDINGS, "muted", wrap=True)
        nothing.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.map_button = button(
            "Map a function…", partial(desk.step_wanted.emit, api.map_function, None), primary=True
        )
        self._findings.addWidget(
            holder(column(None, nothing, row(None, self.map_button, None), None, margin=30, gap=14))
        )
        self._findings.addWidget(self.findings)
        self.results = Choice("The findings in view", lambda n: desk.select(desk.graph[n]), 28)
        self.new = menu_button("New", "plus", partial(fill_steps, desk, "Clinic"))
        self.protocols = menu_button("Protocols", "tune", partial(fill_protocols, self, desk))
        for each in (self.new, self.protocols):
            each.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self._findings_bar = toolbar(self.results, self.new, self.protocols)
        self.tabs.setCornerWidget(self._findings_bar)
        self.tabs.addTab(self._findings, "Findings")
        self.listing = FindingsList(
            desk, {e: self.findings.commands[e] for e in ("accept", "reject")}
        )
        self.tabs.addTab(self.listing, "All findings")
        self.tabs.currentChanged.connect(lambda: desk.changed.emit())  # For the inspector.
        self.setLayout(column(self.tabs))

    def _bar(self) -> QToolBar:
        desk = self.desk
        self.save = button("Save a draft…", partial(self._with_texts, menus.save))
        self.save.setToolTip(tooltip("Write the report as PDF or HTML, headed Draft"))
        self.finalise = button("Finalise…", partial(self._with_texts, menus.finalise), primary=True)
        self.finalise.setToolTip(tooltip("Keep the report for good, and save a PDF for signing"))
        self.final = menu_button(
            "Final reports", "lock-outline", partial(menus.fill_final, self, desk)
        )
        self.template = menu_button(
            "Template", "page-layout-header", partial(menus.fill_template, self, desk, self._redraw)
        )
        for each in (self.final, self.template):
            each.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.deidentify = QCheckBox("De-identify")
        self.deidentify.setToolTip(
            tooltip("Leave names, dates, paths, your text and the face out of reports and exports")
        )
        self.deidentify.clicked.connect(self._switch)
        self.kept_text = button("Text to keep…", self._choose_text)
        self.kept_text.setToolTip(tooltip("Tick the labels that may stay when de-identifying"))
        self.navigator = button("Navigator images…", partial(export_for_navigator, self, desk))
        self.navigator.setToolTip(tooltip("Burn all accepted findings into a copy of the MRI"))
        self.status = label(role="muted")
        bar = toolbar(
            self.save,
            self.finalise,
            self.template,
            self.deidentify,
            None,
            self.status,
            self.navigator,
        )
        self._kept_text = bar.insertWidget(bar.actions()[4], self.kept_text)
        self._finals = bar.insertWidget(bar.actions()[2], self.final)
        return bar

    def _with_texts(self, command: Callable[[QWidget, Desk], None]) -> None:
        """On some platforms a button takes no focus, so what is being typed is not saved yet."""
        self.choices.save_text()
        command(self, self.desk)

    @classmethod
    def subject(cls, desk: Desk) -> Item | None:
        return next(iter(desk.graph), None)

    @classmethod
    def in_view(cls, desk: Desk) -> list[Item]:
        item = FindingsPage.subject(desk) if desk.view.report_tab == _FINDINGS else None
        return [desk.graph.chain(item)[-1]] if item else []

    def restore(self) -> None:
        self._worker.forget()
        self._shown, self._drawings, self._selected = None, Drawings(), self.desk.focus.selected
        self._stopped = set()
        self.preview.show_pages([])
        self.choices.restore()
        chosen = self.desk.graph.get(self._selected)
        is_finding = bool(chosen and chosen.holds(api.Findings))
        tab = self.desk.view.report_tab
        self._turn_to(int(is_finding) if tab is None else tab)

    def _turn_to(self, tab: int) -> None:
        with QSignalBlocker(self.tabs):
            self.tabs.setCurrentIndex(tab)

    def refresh(self) -> None:
        desk = self.desk
        chosen = desk.graph.get(desk.focus.selected)
        is_new = chosen and chosen.number != self._selected and self.tabs.currentIndex() != _LIST
        if chosen and is_new and chosen.holds(*self.shows):
            self._turn_to(int(chosen.holds(api.Findings)))
        self._selected = desk.focus.selected
        desk.remember("report tab", self.tabs.currentIndex())
        self._findings_bar.setVisible(self.tabs.currentIndex() == _FINDINGS)
        if self.tabs.currentIndex() == _LIST:
            self.inspector = None
            self.listing.refresh()
        elif self.tabs.currentIndex() == _FINDINGS:
            self._show_findings()
        else:
            self._show_preview()

    def _show_findings(self) -> None:
        graph, items = self.desk.graph, self.in_view(self.desk)
        known = [(graph.title(e), e.number) for e in graph.holding(api.Findings) if not e.adjusts]
        self.results.offer(known, items and graph.original(items[0]).number)
        self.results.setEnabled(bool(known))
        self._findings.setCurrentIndex(len(items))
        self.inspector = self.findings.inspector if items else None
        for item in items:
            self.findings.show_item(item)

    def _switch(self) -> None:
        self.desk.remember("deidentify", self.deidentify.isChecked())
        self.desk.changed.emit()

    def _choose_text(self) -> None:
        sharing.choose_kept_text(self, self.desk, sorted(self._stopped))

    def _redraw(self) -> None:
        self._shown = None
        self._show_preview()

    def _show_preview(self) -> None:
        desk, self.inspector = self.desk, self.choices
        assert desk.study
        contents, hides = Contents(desk.study), sharing.hides(desk)
        self.deidentify.setChecked(hides)
        self._finals.setVisible(bool(api.final_reports(desk.study)))
        self._kept_text.setVisible(hides)
        state = contents.graph, hides, api.kept_text(desk.study)
        if self._shown == state:
            return
        if hides or contents.stale:  # Pages that no longer hold must not linger.
            self.preview.show_pages([])
        self._shown = state
        self.choices.show_contents(contents)
        for command in (self.save, self.finalise):
            command.setEnabled(not contents.stale)
        if stale := contents.stale:
            self._worker.forget()
            self._show_failure("")
            names = listing((f"“{each.label}”" for each in stale), 3)
            text = f"Stale: {names}. Recompute, or leave out what is stale."
            if due := [contents.last(each) for each in stale if not each.holds(api.PinnedView)]:
                self.notice.say(text, "Recompute", partial(desk.recompute, *due))
            else:
                text = f"{names} shows a result that has changed. Pin the view anew."
                self.notice.say(text, "Leave out", partial(leave_out, desk, stale))
            return
        self.notice.say("")
        self.status.setText("Drawing…")
        self.preview.show_pages(self.preview.pages, "Drawing the report…")
        work = partial(_pages, contents, hides, self._drawings, self._stopped)
        self._worker.replace(work, self._show_pages, self._show_failure)

    def _show_pages(self, pages: list[bytes]) -> None:
        self.preview.show_pages(pages)
        self.status.setText(f"{len(pages)} page{'s' * (len(pages) > 1)}")

    def _show_failure(self, text: str) -> None:
        self.preview.show_pages([], "There is no report to show.")
        self.status.setText("")
        self.notice.say(text)

    def follow_cursor(self) -> None:
        if self.findings.isVisible():
            self.findings.follow_cursor()
        elif self.listing.isVisible():
            self.listing.follow_cursor()

    def caveats(self) -> list[str]:
        if self.tabs.currentIndex() == _LIST:
            return self.listing.on_the_head.caveats()
        return self.findings.caveats() if self.in_view(self.desk) else []

    def release(self) -> None:
        self.findings.release()
        self.listing.on_the_head.release()
