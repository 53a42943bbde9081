"""“What next?”, under the tree: where the patient stands, and the steps that go on from there."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import QSize, Qt
from PySide6.QtWidgets import QFrame, QGridLayout, QPushButton, QSizePolicy, QToolButton

from workbench import api
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.workers import Worker
from workbench.gui.toolkit.preferences import preferences
from workbench.gui.toolkit.theme import icon, theme
from workbench.gui.toolkit.widgets import button, column, holder, label, tooltip

_MARKS = {
    "done": ("check-circle", "accent"),
    "due": ("circle-half-full", "warning"),
    "none": ("circle-outline", "faint"),
}
_FOLDED, _STAGES, _OFFERS = "stages folded", 6, 3
_NO_STUDY = api.Standing((), (api.NextStep("add-files", "Open a recording", "No study is open."),))
_ANY_WIDTH = QSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)


class WhatNext(QFrame):
    """A worker finds the `standing`. The `buttons` are for its next steps, which `start` takes."""

    def __init__(self, desk: Desk, start: Callable[[api.NextStep], object]) -> None:
        super().__init__()
        self._desk, self._start = desk, start
        self._worker = Worker(self, "standing")
        self._asked: object = None
        self.standing = _NO_STUDY
        self.fold = QToolButton()
        self.fold.setText("What next?")
        self.fold.setToolTip(tooltip("Show or hide where the patient stands"))
        self.fold.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.fold.setIconSize(QSize(14, 14))
        self.fold.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.fold.clicked.connect(self._turn_fold)
        self._is_folded = bool(preferences().value(_FOLDED, False, bool))
        grid = QGridLayout()
        grid.setContentsMargins(4, 0, 0, 4)
        grid.setHorizontalSpacing(5)
        grid.setVerticalSpacing(0)
        grid.setColumnStretch(2, 1)
        self.rows = [(label(), label(role="muted"), label()) for _ in range(_STAGES)]
        for line, parts in enumerate(self.rows):
            parts[2].setSizePolicy(_ANY_WIDTH)
            for place, part in enumerate(parts):
                grid.addWidget(part, line, place)
        self.stages, self.at_rest = holder(grid), label("", "muted")
        self.at_rest.setIndent(4)
        self.buttons = [self._button(place) for place in range(_OFFERS)]
        self.setLayout(column(self.fold, self.stages, self.at_rest, *self.buttons, margin=4, gap=1))
        desk.changed.connect(self._ask)
        desk.worker.started.connect(self._enable)
        desk.worker.finished.connect(self._ask_again)  # Finalising changes no item.
        desk.cortex.worker.started.connect(self._enable)
        desk.cortex.worker.finished.connect(self._enable)
        theme.changed.connect(self._show)
        self._show()

    def _button(self, place: int) -> QPushButton:
        made = button("", partial(self._take, place))
        made.setProperty("role", "link" if place else "")
        made.setSizePolicy(_ANY_WIDTH)
        made.setFocusPolicy(Qt.FocusPolicy.TabFocus)  # Space must stay the workspace's key.
        return made

    def _ask_again(self) -> None:
        self._asked = None
        self._ask()

    def _ask(self) -> None:
        desk = self._desk
        if not desk.study or desk.is_opening:
            self._worker.forget()
            self._asked = None
            self._receive(api.Standing((), ()) if desk.study else _NO_STUDY)
        elif self._asked is not desk.graph:
            self._asked = desk.graph
            # The views say what is wrong with a study that cannot be read.
            self._worker.replace(
                partial(api.standing, desk.study),
                self._receive,
                lambda _: self._receive(api.Standing((), ())),
            )
            self._enable()

    def _receive(self, standing: api.Standing) -> None:
        is_new, self.standing = standing != self.standing, standing
        self._show() if is_new else self._enable()

    def _show(self) -> None:
        stages, steps = self.standing.stages, self.standing.next_steps
        self.setVisible(bool(stages or steps)) if self.parent() else None
        self.fold.setIcon(icon("chevron-right" if self._is_folded else "chevron-down"))
        self.fold.setVisible(bool(stages))
        self.stages.setVisible(bool(stages) and not self._is_folded)
        for (mark, title, text), stage in zip(self.rows, stages, strict=False):
            mark.setPixmap(icon(*_MARKS[stage.state]).pixmap(13, 13))
            title.setText(stage.title)
            text.setText(stage.text)
            text.setToolTip(tooltip(stage.text))
        self.at_rest.setVisible(not steps)
        for place, each in enumerate(self.buttons):
            each.setVisible(place < len(steps[: 1 if self._is_folded else None]))
        for place, (each, step) in enumerate(zip(self.buttons, steps, strict=False)):
            each.setText(f"or {step.title[0].lower()}{step.title[1:]}" if place else step.title)
            each.setToolTip(tooltip(step.reason))
        self._enable()

    def _enable(self) -> None:
        """While the study changes, the offer may be one that has just been taken."""
        is_making = self._desk.cortex.worker.jobs
        self.at_rest.setText("The cortex is being made." if is_making else "Nothing is waiting.")
        for each in self.buttons:
            each.setEnabled(not (self._desk.worker.jobs or self._worker.jobs))

    def _take(self, place: int) -> None:
        self._start(self.standing.next_steps[place])

    def _turn_fold(self) -> None:
        self._is_folded = not self._is_folded
        preferences().setValue(_FOLDED, self._is_folded)
        self._show()
