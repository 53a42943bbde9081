"""What every workspace shares: it is built when first needed, and waits while hidden."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import ClassVar, Literal

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QStackedWidget, QWidget

from workbench import api
from workbench.core.data import DipoleModel, Dipoles, Recording
from workbench.core.dipoles.review import dipoles_of
from workbench.core.errors import WorkbenchError, listing
from workbench.core.messages import Note, by_rank, head_title, ranked_caveat
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.resting import AT_REST, analyse, lacks_events
from workbench.gui.desk.reviewing import later_coregistration, refit_with, refit_without
from workbench.gui.desk.workers import Worker
from workbench.gui.panels.clinical import work_up
from workbench.gui.shell.menus import Menus
from workbench.gui.toolkit.banners import Strip
from workbench.gui.toolkit.discarding import discard
from workbench.gui.toolkit.theme import icon, theme
from workbench.gui.toolkit.widgets import button, column, holder, label, row
from workbench.study.graph import Item
from workbench.study.messages import bearing_on
from workbench.study.steps.step import find_step
from workbench.study.storage.codec import DamagedError


class Panel(QWidget):
    """The content of a workspace.

    It needs a result of the first type that it `shows`, and says `missing` without one. `step`
    is the form that goes with it, and `maker` the step that makes what it needs. Its `inspector`,
    if it has one, stands beside the form, and in a wide window takes the `inspector_share` of it.
    An `optional` one has a tab only while it has a subject. While it is empty, it `offers_rest`:
    the analyses of a recording that need no events.
    """

    title: ClassVar[str]
    picture: ClassVar[str]
    shows: ClassVar[tuple[type, ...]]
    step: ClassVar[str]
    maker: ClassVar[str] = ""
    opens_files: ClassVar[bool] = False
    optional: ClassVar[bool] = False
    offers_work_up: ClassVar[bool] = False
    offers_rest: ClassVar[Literal["never", "without events", "always"]] = "never"
    inspector_share: ClassVar[float] = 0.0
    missing: ClassVar[str]

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self.desk = desk
        self.inspector: QWidget | None = None

    @classmethod
    def subject(cls, desk: Desk) -> Item | None:
        return desk.item(cls.shows[0])

    @classmethod
    def step_in_view(cls, desk: Desk) -> str:
        """The name of the step whose form goes with what is shown now, if any."""
        return cls.step

    @classmethod
    def make(cls, desk: Desk) -> None:
        """Make what the workspace needs, with the usual settings."""
        desk.run_wanted.emit(find_step(cls.maker))

    @classmethod
    def in_view(cls, desk: Desk) -> list[Item]:
        """The results whose messages stand above the workspace."""
        found = (
            desk.fit_in_hand() if kind in (Dipoles, DipoleModel) else desk.item(kind)
            for kind in cls.shows
        )
        return [each for each in found if each and cls.displays(desk, each)]

    @classmethod
    def displays(cls, desk: Desk, item: Item) -> bool:
        """Dipoles show beside the kind of data that they were fitted to; a file's in their
        table."""
        if item.holds(DipoleModel) and item.step == "read":
            return cls.shows[0] is Dipoles
        if not (item.holds(Dipoles) and item.holds(*cls.shows)):
            return item.holds(*cls.shows)
        data = desk.data_of(item)
        return data.holds(*cls.shows) if data else cls.shows[0] is Dipoles

    def refresh(self) -> None:
        """Show the present results and channel selection."""

    def follow_cursor(self) -> None:
        """Show the cursor's time; called often, so it must be quick."""

    def restore(self) -> None:
        """Take up the settings in `desk.view`, which are another study's now."""

    def caveats(self) -> list[str]:
        """What the user must know about the view, beside the messages of its results.

        Each is a warning, unless it is a `Note` or says whose head is shown.
        """
        return []

    def parts(self) -> list[QWidget]:
        """The panel and its inspectors, which the window may have taken over."""
        return [self, self.inspector] if self.inspector else [self]

    def release(self) -> None:
        """Give back what Qt does not free by itself."""


class Workspace(QWidget):
    inspector_changed = Signal()
    step_changed = Signal()
    told = Signal(object)

    def __init__(self, kind: type[Panel], desk: Desk, menus: Menus) -> None:
        super().__init__()
        self.kind, self._desk = kind, desk
        self.panel: Panel | None = None
        self._cleared: Item | None = None
        self._step = kind.step
        self.notice = Strip()
        self._picture, self.explanation = label(), label(role="muted", wrap=True)
        for part in (self._picture, self.explanation):
            part.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.next_button = button("", self._take_next_step, primary=True)
        self.file_button = button("Open a file…", menus.ask_file, primary=True)
        self.folder_button = button("Open a folder…", menus.ask_folder)
        self._demo_button = button("Try the demo", menus.open_demo)
        self._openers = holder(row(self.file_button, self.folder_button, self._demo_button))
        self.work_up_button = button(f"{work_up.TITLE}…", partial(work_up.ask_work_up, self, desk))
        self.rest_buttons = {
            step.name: button(step.title, partial(analyse, desk, step))
            for step in (api.region_spectra, api.connectivity)
        }
        offers = self.work_up_button, self.next_button, *self.rest_buttons.values(), self._openers
        for each in offers:  # All at once would be so wide as to squeeze the tree.
            each.hide()
        buttons = row(None, *offers, None)
        self._empty = holder(
            column(None, self._picture, self.explanation, buttons, None, margin=30, gap=14)
        )
        self._pages = QStackedWidget()
        self._pages.addWidget(self._empty)
        self.setLayout(column(self.notice, self._pages, gap=0))
        for signal in (desk.changed, desk.opening, desk.cursor.selected, theme.changed):
            signal.connect(self._refresh)
        desk.cursor.moved.connect(self._cursor_moved)
        desk.live.changed.connect(self._follow_cursor)
        desk.restored.connect(self._restore)
        desk.left.connect(self._discard_panel)

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        self._refresh()

    @property
    def inspector(self) -> QWidget | None:
        return (
            self.panel.inspector
            if self.panel and self._pages.currentWidget() is self.panel
            else None
        )

    def _refresh(self) -> None:
        if not self.isVisible():
            return
        if self._desk.is_opening:
            self._show_empty("Reading the study…", offers=False)
            self._show_notice(None)
            return
        item = self.kind.subject(self._desk)
        if item:
            self._guarded(self._show_panel)
        else:
            self._show_empty(self.kind.missing)
        self._show_notice(item)
        self.inspector_changed.emit()
        before, self._step = self._step, self.kind.step_in_view(self._desk)
        if self._step != before:
            self.step_changed.emit()

    def _show_panel(self) -> None:
        if self.panel is None:
            self.panel = self.kind(self._desk)
            self._pages.addWidget(self.panel)
            self.panel.restore()
        self._pages.setCurrentWidget(self.panel)
        self.panel.refresh()
        self.panel.follow_cursor()

    def _cursor_moved(self) -> None:
        if not self._desk.live.is_imminent:  # Otherwise the views follow with it, in one paint.
            self._follow_cursor()

    def _follow_cursor(self) -> None:
        if self.panel and self.panel.isVisible():
            self._guarded(self.panel.follow_cursor)

    def _restore(self) -> None:
        if self.panel:
            self.panel.restore()

    def _discard_panel(self) -> None:
        """The next study gets a new panel, so that no list or plot can keep a patient's data."""
        panel, self.panel = self.panel, None
        self._show_empty(self.kind.missing)
        self._show_notice(None)
        self.inspector_changed.emit()
        if panel:
            for worker in (each for part in panel.parts() for each in part.findChildren(Worker)):
                worker.close()
            panel.release()
            self._pages.removeWidget(panel)
            for part in panel.parts():
                discard(part)

    def _guarded(self, show: Callable[[], None]) -> None:
        try:
            show()
        except DamagedError as error:
            self._show_empty(str(error), self._desk.graph.get(error.number))
        except WorkbenchError as error:
            self._show_empty(str(error))

    def _show_empty(self, text: str, cleared: Item | None = None, offers: bool = True) -> None:
        maker = find_step(self.kind.maker) if self.kind.maker and offers else None
        ready = bool(maker and maker.subject and any(map(self._desk.item, maker.subject.inputs)))
        self._cleared = cleared
        self.next_button.setText("Recompute" if cleared else maker.title if maker else "")
        self.next_button.setVisible(bool(cleared) or (ready and text == self.kind.missing))
        self._openers.setVisible(offers and not cleared and (not ready or self.kind.opens_files))
        self.work_up_button.setVisible(self.kind.offers_work_up and text == self.kind.missing)
        self._demo_button.setVisible(self._desk.study is None)  # It would close the study.
        self._picture.setPixmap(icon(self.kind.picture, "faint").pixmap(72, 72))
        self.explanation.setText(text)
        self._offer_rest(text == self.kind.missing)
        self._pages.setCurrentWidget(self._empty)

    def _offer_rest(self, is_missing: bool) -> None:
        when = self.kind.offers_rest if is_missing and self._desk.item(Recording) else "never"
        is_at_rest = when != "never" and lacks_events(self._desk)
        for each in self.rest_buttons.values():
            each.setVisible(is_at_rest or when == "always")
        if is_at_rest:
            self.next_button.hide()
            self.explanation.setText(AT_REST)

    def _take_next_step(self) -> None:
        if self._cleared:
            self._desk.recompute(self._cleared)
        else:
            self.kind.make(self._desk)

    def _show_notice(self, item: Item | None) -> None:
        """Say what is doubtful about the results in view, and what was done for them."""
        desk = self._desk
        shown = self.kind.in_view(desk) if item else []
        # A dipole's own warning comes before that of the data beside it.
        shown = sorted(shown, key=lambda each: -len(desk.graph.ancestry(each)))
        caveats = self.panel.caveats() if self.panel and item else []
        remarks = [ranked_caveat(each) if head_title(each) else each for each in caveats]
        messages = bearing_on(desk.graph, shown, remarks)
        if stale := [each for each in shown[::-1] if desk.is_stale(each)]:
            name = desk.graph.original(stale[0]).label
            text = f"“{name}” is stale: what it was computed from has changed."
            if stale[0].number not in desk.graph.stale:
                text = f"“{name}” was cleared from the study, or is damaged."
            self.notice.tell([text, *messages], "Recompute", lambda: desk.recompute(*stale))
        elif old := [each for each in shown if desk.why_outdated(each)]:
            text = f"“{old[0].label}”: {desk.why_outdated(old[0])}"
            self.notice.tell([text, *messages], "Recompute", lambda: desk.recompute(*old))
        else:
            reasons, title, refit = self._refit(shown)
            self.notice.tell(by_rank([*reasons, *messages]), title, refit)
        self.told.emit(self.notice.messages)

    def _refit(self, shown: list[Item]) -> tuple[list[str], str, Callable[[], None]]:
        """An offer to fit again, after its reasons: without suspect channels, or on the MRI."""
        desk = self._desk
        for item in (each for each in shown if each.holds(Dipoles, DipoleModel)):
            with suppress(WorkbenchError):
                if names := dipoles_of(desk.result(item)).suspects:
                    refit = partial(refit_without, desk, item, names)
                    return [], f"Refit without {listing(names, 2)}", refit
                if found := later_coregistration(desk, item):
                    reason = Note("This was fitted in the template's skull, without the MRI.")
                    return [reason], "Refit on the MRI", partial(refit_with, desk, item, found)
        return [], "", lambda: None

    def release(self) -> None:
        if self.panel:
            self.panel.release()
