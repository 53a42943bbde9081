"""The files and decisions that a recipe lacks for one recording, as a form."""

from pathlib import Path
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QCheckBox, QScrollArea, QWidget

from workbench import api
from workbench.gui.forms.fields import Suggestions, field_for
from workbench.gui.toolkit.path_box import PathBox
from workbench.gui.toolkit.widgets import column, holder, label, menu_text, row, tooltip
from workbench.study.steps.step import find_step

_OTHERWISE = {
    "recomputed": "Otherwise it is found anew for this recording.",
    "left undone": "Otherwise it is left undone.",
    "left unreviewed": "Otherwise it is left for your review.",
    "asked": "The step cannot run without it.",
}


def _title(question: api.Question) -> str:
    what = question.role.replace("_", " ").capitalize() if question.role else ""
    step = find_step(question.command).title
    return f"{what or question.declaration.label} ({step}, step “{question.step}”)"


def _consequence(question: api.Question) -> QWidget:
    gone = f"{question.missing} does not exist. " if question.missing else ""
    text = label(gone + _OTHERWISE[question.otherwise], "muted", wrap=True)
    text.setMinimumWidth(1)
    return text


class FileAnswer(QWidget):
    def __init__(self, question: api.Question) -> None:
        super().__init__()
        self.file = PathBox(_title(question), folders=True, hint="This patient's own file")
        self.setLayout(column(label(_title(question)), self.file, _consequence(question), gap=2))


class DecisionAnswer(QWidget):
    """An empty field is an answer too, such as "no bad channels", so a tick says if it counts."""

    def __init__(self, question: api.Question, suggestions: Suggestions) -> None:
        super().__init__()
        parameter = question.declaration
        self.given = QCheckBox(menu_text(_title(question)))
        self.given.setToolTip(tooltip("Tick it to decide this yourself."))
        self.field = field_for(parameter, suggestions)
        self.field.set_value(None if parameter.required else parameter.default)
        self.field.explain()
        self.field.edited.connect(lambda: self.given.setChecked(True))
        self.setLayout(column(self.given, row(self.field), _consequence(question), gap=2))


class Questions(QScrollArea):
    """`files_changed` calls for asking again: a file may bring decisions of its own."""

    files_changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.setWidgetResizable(True)
        self.file_answers: dict[str, FileAnswer] = {}
        self.decision_answers: dict[tuple[str, str], DecisionAnswer] = {}
        self.channels: tuple[str, ...] = ()
        self._column = column(None, gap=12)
        self._column.setContentsMargins(0, 0, 8, 0)
        self.setWidget(holder(self._column))

    def clear(self) -> None:
        for each in [*self.file_answers.values(), *self.decision_answers.values()]:
            each.hide()
            each.deleteLater()
        self.file_answers, self.decision_answers = {}, {}

    def ask(self, questions: list[api.Question]) -> None:
        """What has been typed stays. Files that are required come first."""
        open_ = {(each.step, each.parameter) for each in questions}
        for key in self.decision_answers.keys() - open_:
            self.decision_answers.pop(key).deleteLater()
        for each in sorted(questions, key=lambda each: not each.required):
            key = each.step, each.parameter
            if each.role and each.role not in self.file_answers:
                made = self.file_answers[each.role] = FileAnswer(each)
                made.file.changed.connect(self.files_changed)
                self._append(made)
            elif not each.role and key not in self.decision_answers:
                self.decision_answers[key] = DecisionAnswer(each, self._suggestions(each))
                self._append(self.decision_answers[key])

    def _append(self, answer: QWidget) -> None:
        self._column.insertWidget(self._column.count() - 1, answer)

    def _suggestions(self, question: api.Question) -> Suggestions:
        is_channel = question.declaration.spec.suggest in ("channel", "selection", "modelled")
        return lambda: {name: name for name in self.channels} if is_channel else {}

    def files(self) -> dict[str, Path]:
        return {role: e.file.path for role, e in self.file_answers.items() if e.file.path}

    def decisions(self) -> dict[str, dict[str, Any]]:
        """Raises an `InputError` for an answer that its parameter cannot take."""
        decided: dict[str, dict[str, Any]] = {}
        for (step, parameter), each in self.decision_answers.items():
            if each.given.isChecked():
                decided.setdefault(step, {})[parameter] = each.field.value()
        return decided
