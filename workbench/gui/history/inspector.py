"""One recorded step: who ran it on what, and the form that changes it."""

from functools import partial
from typing import Any

from PySide6.QtWidgets import QBoxLayout, QCheckBox, QScrollArea, QWidget

from workbench.core.errors import StudyError, listing
from workbench.core.feedback import stage
from workbench.gui.desk.desk import Desk
from workbench.gui.forms.form import StepForm
from workbench.gui.history.texts import one_line, settings, step_title, when
from workbench.gui.toolkit.widgets import Notice, column, holder, label, tooltip
from workbench.study.edit import Edit
from workbench.study.graph import Item
from workbench.study.provenance import NOT_RECORDED, versions_of
from workbench.study.steps.step import Step, known_step


class Revision(StepForm):
    """It can bring all that follows up to date with the change."""

    def __init__(self, desk: Desk, step: Step[Any], item: Item) -> None:
        self.onward = QCheckBox()
        self.onward.setChecked(True)
        super().__init__(desk, step, item)
        self.heading.hide()
        later = desk.graph.descendants(item)
        self.onward.setText(f"Recompute what depends on it ({len(later)})")
        self.onward.setToolTip(tooltip(listing(each.label for each in later)))
        self.onward.setVisible(bool(later))
        self._recomputes = True
        self.onward.toggled.connect(partial(setattr, self, "_recomputes"))

    def _lay_out(self) -> None:
        super()._lay_out()
        layout = self.layout()
        assert isinstance(layout, QBoxLayout)
        layout.insertLayout(1, column(self.onward, margin=6))

    def _apply(self, revising: Item | None, values: dict[str, Any], edit: Edit) -> Item:
        assert revising
        later = edit.graph.descendants(revising) if self._recomputes else []
        share = 1 / (len(later) + 1)
        with stage(0, share):
            for source in revising.sources if self._recomputes else ():
                edit.recompute(edit.graph[source])
            item = edit.revise(revising, **values)
        for done, each in enumerate(later, start=1):
            with stage(done * share, (done + 1) * share):
                edit.recompute(each)
        return item

    def _finished(self, item: Item) -> None:
        self.desk.select(item)


class Inspector(QWidget):
    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk = desk
        self._shown: object = None
        self.form: Revision | None = None
        self._body = QWidget()
        self.heading, self.about = label("", "heading", wrap=True), label("", "muted", wrap=True)
        self.versions = label("", "muted", wrap=True)
        self.notice = Notice("warning")
        for each in (self.heading, self.about, self.versions):
            each.setMinimumWidth(1)
        top = column(self.heading, self.about, self.versions, self.notice, margin=6)
        self._column = column(top, gap=0)
        self._column.addWidget(self._body, 1)
        self.setLayout(self._column)
        self.setMinimumWidth(300)

    def show_item(self, item: Item | None) -> None:
        desk = self._desk
        self.heading.setText(one_line(item.label) if item else "")
        self.about.setText(self._origin(item) if item else "Choose a step to see or change it.")
        self.versions.setText(self._computed_by(item) if item else "")
        if item and desk.is_stale(item):
            self.notice.say("This result is stale.", "Recompute", partial(desk.recompute, item))
        else:
            self.notice.list_warnings(list(item.warnings) if item else [], 2)
        step = known_step(item.step) if item else None
        # What the user has typed stays until the step itself changes.
        state = item and (item, step, len(desk.graph.descendants(item)))
        if state != self._shown:
            self._shown = state
            self.form = Revision(desk, step, item) if item and step else None
            self._replace_body(self.form or _without_form(item))
        elif self.form:
            self.form.refresh()

    def _origin(self, item: Item) -> str:
        inputs = listing(one_line(self._desk.graph[number].label) for number in item.sources)
        made = f"Result {item.number}, by {step_title(item)}\n{item.author}, {when(item.created)}"
        return f"{made}\nFrom {inputs}" if item.sources else made

    def _computed_by(self, item: Item) -> str:
        study = self._desk.study
        try:
            versions = versions_of(study, item) if study else {}
        except StudyError:  # Its disk is gone, as the next change will tell.
            return ""
        if not versions:
            return f"Versions {NOT_RECORDED}"
        # No line ends between a name and its number.
        named = (f"{name}\u00a0{version}" for name, version in versions.items())
        return f"Computed by {'; '.join(named)}"

    def _replace_body(self, body: QWidget) -> None:
        self._column.removeWidget(self._body)
        self._body.hide()
        self._body.deleteLater()
        self._body = body
        self._column.addWidget(body, 1)


def _without_form(item: Item | None) -> QWidget:
    scroll = QScrollArea(widgetResizable=True)
    if item:
        lines = ["Its plugin is missing, so it cannot be changed.", "", *settings(item)]
        scroll.setWidget(holder(column(label("\n".join(lines), wrap=True), None, margin=6)))
    return scroll
