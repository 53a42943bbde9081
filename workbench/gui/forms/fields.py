"""One editing widget for each shape of parameter."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import (
    QCheckBox,
    QFormLayout,
    QLabel,
    QLineEdit,
    QListWidget,
    QMenu,
    QToolButton,
    QWidget,
)

from workbench.core.errors import InputError, StudyError
from workbench.gui.forms.wording import explained, lacking, when_empty
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.widgets import (
    Choice,
    action,
    column,
    entry,
    ignore,
    label,
    menu_button,
    menu_text,
    row,
    tooltip,
)
from workbench.study.graph import Graph, Item
from workbench.study.steps.parameter import Parameter

Suggestions = Callable[[], dict[str, str]]
"""Titles to offer, each with the text that it stands for."""
_LETTERS_IN_A_ROW, _LONGEST_UNWRAPPED = 16, 13


class Field(QWidget):
    """`edited` fires when the user changes it, and `submitted` on Return."""

    edited = Signal()
    submitted = Signal()

    def __init__(self, parameter: Parameter) -> None:
        super().__init__()
        self.parameter = parameter
        self.title: QLabel | None = None

    def add_to(self, grid: QFormLayout, wrap: bool = False) -> None:
        """Add the field's row, with its label."""
        text = self.parameter.label
        self.title = label(text, wrap=wrap and len(text) > _LONGEST_UNWRAPPED)
        grid.addRow(self.title, self)

    def explain(self, beside: dict[str, str] | None = None, more: str = "") -> None:
        """Set the tooltip, for a form whose `titles_beside` are `beside`."""
        lines = explained(self.parameter, beside), when_empty(self.parameter), more
        tip = tooltip("\n".join(filter(None, lines)))
        for widget in filter(None, (self.title, self)):
            widget.setToolTip(tip)

    def ignore(self, why: str) -> None:
        """Look disabled and say `why`; without a reason, look usable."""
        for widget in filter(None, (self.title, self)):
            ignore(widget, why)

    def value(self) -> Any:
        raise NotImplementedError

    def set_value(self, value: Any) -> None:
        raise NotImplementedError


class SwitchField(Field):
    """The box bears its label, since a column of labels would stand far from it."""

    def __init__(self, parameter: Parameter) -> None:
        super().__init__(parameter)
        self.box = QCheckBox(menu_text(parameter.label))
        self.box.clicked.connect(self.edited)
        self.setLayout(row(self.box, None))

    def add_to(self, grid: QFormLayout, wrap: bool = False) -> None:
        grid.addRow(self)

    def value(self) -> bool:
        return self.box.isChecked()

    def set_value(self, value: Any) -> None:
        self.box.setChecked(bool(value))


class TextField(Field):
    """Numbers, names and files. A tuple has a box for each part; a list is separated by `;`."""

    def __init__(self, parameter: Parameter, suggestions: Suggestions) -> None:
        super().__init__(parameter)
        self._suggestions, spec = suggestions, parameter.spec
        self._given: tuple[list[str], Any] | None = None
        self._titles = parameter.titles
        self.boxes = [QLineEdit() for _ in range(parameter.count or 1)]
        for place, box in enumerate(self.boxes):
            box.setMaxLength(1_000_000)
            box.setMinimumWidth(30)
            box.setAccessibleName(" ".join([parameter.label, *spec.parts[place : place + 1]]))
            box.textEdited.connect(self.edited)
            box.returnPressed.connect(self.submitted)
        below: list[QWidget] = []
        if not parameter.required and parameter.default in (None, ()):
            words = spec.blank.split()
            is_numbers = len(words) == len(self.boxes) and all(map(str.isdigit, words))
            hints = words if is_numbers else [parameter.blank_title]
            if len(self.boxes) > 1 and len(hints[0]) > _LETTERS_IN_A_ROW // len(self.boxes):
                hints, below = list(spec.parts), [label(when_empty(parameter), "muted", wrap=True)]
            for box, hint in zip(self.boxes, hints, strict=False):
                box.setPlaceholderText(hint)
        extras: list[QWidget] = [label(spec.unit, "muted")] if spec.unit else []
        if spec.suggest or parameter.choices:
            self.chooser = menu_button("Choose", "chevron-down", self._fill_menu)
            extras.append(self.chooser)
        if parameter.plain is Path:
            extras.append(browse := QToolButton())
            browse.setDefaultAction(
                action(self, "Choose a file", self._browse, picture="folder-open")
            )
        for each in extras:  # Otherwise rows with a button are taller than the rest.
            each.setMaximumHeight(self.boxes[0].sizeHint().height())
        self.setLayout(column(row(*self.boxes, *extras, gap=3), *below, gap=1))

    def _terms(self) -> list[str]:
        text = self.boxes[0].text()
        terms = re.split(r"[;\s]+|,\s" if self.parameter.plain in (int, float) else ";", text)
        return [self._meant(term) for term in terms if term.strip()]

    def _meant(self, text: str) -> str:
        """The value of which `text` is the title. What commands take may be typed too."""
        meant = {title.casefold(): value for value, title in self._titles.items()}
        return meant.get(text.strip().casefold(), text.strip())

    def _fill_menu(self, menu: QMenu) -> None:
        menu.setStyleSheet("QMenu { menu-scrollable: 1; }")
        offered = {self._titles[k]: k for k in self.parameter.choices} or self._suggestions()
        if not offered:
            menu.addAction("These data have none").setEnabled(False)
        for title, text in offered.items():
            entry(menu, title, lambda text=text: self._toggle(text), text in self._terms())  # type: ignore[misc]

    def _toggle(self, text: str) -> None:
        terms = self._terms()
        toggled = [term for term in terms if term != text] if text in terms else [*terms, text]
        self.set_value({None: toggled, 1: text}.get(self.parameter.count, text.split()))
        self._given = None
        self.edited.emit()

    def _browse(self) -> None:
        if path := dialogs.ask_file(self, self.parameter.label):
            self.set_value(path)
            self.edited.emit()

    def value(self) -> Any:
        parameter = self.parameter
        if self._given and [box.text() for box in self.boxes] == self._given[0]:
            return self._given[1]  # Untouched, so that names with a semicolon in them survive.
        texts = (
            self._terms()
            if parameter.count is None
            else [self._meant(e.text()) for e in self.boxes]
        )
        if parameter.count and not all(texts):
            if parameter.optional and not any(texts):
                return None
            if parameter.plain is not str or parameter.required:
                raise InputError(f"{parameter.label} needs a value. {parameter.spec.help}")
        if parameter.plain in (int, float):
            texts = [text.replace(",", ".").replace("\u2212", "-") for text in texts]
        return parameter.checked(texts[0] if parameter.count == 1 else texts)

    def set_value(self, value: Any) -> None:
        members = [] if value is None else self.parameter.members(value)
        texts = [f"{each:z.10g}" if isinstance(each, float) else str(each) for each in members]
        texts = [self._titles.get(text, text) for text in texts]
        texts = (
            ["; ".join(texts)] if self.parameter.count is None else texts or [""] * len(self.boxes)
        )
        self._given = (texts, value) if members else None
        for box, text in zip(self.boxes, texts, strict=True):
            if box.text() != text:
                box.setText(text)
                box.setCursorPosition(0)


class ChoiceField(Field):
    """Fixed choices, then the study's items of the right type, then any file."""

    _FILE = "From a file…"

    def __init__(self, parameter: Parameter) -> None:
        super().__init__(parameter)
        self.choice = Choice(slot=self._chosen)
        self._graph, self._files = Graph({}), list[Path]()
        self._last: Any = None
        self._allowed: list[str] = []
        self._suits: Callable[[Item], bool] = lambda _: True
        self.setLayout(row(self.choice))
        self.offer(self._graph)

    def allow(self, choice: str) -> None:
        """Offer, and take, a choice that the form settles before the step runs."""
        self._allowed, self._last = [choice], choice
        self.offer(self._graph)

    def offer(self, graph: Graph, suits: Callable[[Item], bool] | None = None) -> None:
        """`suits` tells the items that can be used; it holds until another is given."""
        self._graph, self._suits, parameter = graph, suits or self._suits, self.parameter
        options: list[tuple[str, Any]] = (
            [(parameter.blank_title, None)] if parameter.optional else []
        )
        options += [(each.capitalize(), each) for each in self._allowed]
        titles = parameter.titles  # Each time, it looks for plugins on the disk.
        options += [(titles[each], each) for each in parameter.choices]
        options += [
            (graph.title(each), each.number)
            for each in graph.holding(*parameter.inputs)
            if not each.adjusts and self._suits(each)
        ]
        options += [(path.name, path) for path in self._files]
        self.choice.offer(options + [(self._FILE, self._FILE)] * bool(parameter.inputs), self._last)

    def _chosen(self, value: Any) -> None:
        if value == self._FILE:
            value = dialogs.ask_file(self, self.parameter.label) or self._last
        self.set_value(value)
        self.edited.emit()

    def value(self) -> Any:
        value = self.choice.value
        if value == self._FILE:
            raise InputError(lacking(self.parameter))
        return self._graph.chain(self._graph[value])[-1] if isinstance(value, int) else value

    def set_value(self, value: Any) -> None:
        if isinstance(value, Path) and value not in self._files:
            self._files.append(value)
            self.offer(self._graph)
        self._last = self._graph.original(value).number if isinstance(value, Item) else value
        self.choice.choose(self._last)


class ItemsField(Field):
    """Any number of the study's items, and of files."""

    def __init__(self, parameter: Parameter) -> None:
        super().__init__(parameter)
        self.list = QListWidget()
        self.list.setSelectionMode(QListWidget.SelectionMode.MultiSelection)
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.itemClicked.connect(self.edited)
        self._graph, self._items = Graph({}), list[Item]()
        self._files: list[Path] = []
        self.add = QToolButton()
        self.add.setDefaultAction(
            action(self, "Add a file…", self._browse, (), "folder-open-outline")
        )
        below = [label(text, "muted", wrap=True)] if (text := when_empty(parameter)) else []
        self.setLayout(column(row(self.list, self.add), *below, gap=1))

    def _browse(self) -> None:
        if path := dialogs.ask_file(self, self.parameter.label):
            self.set_value([*self.value(), path])
            self.edited.emit()

    def offer(self, graph: Graph) -> None:
        chosen = [each for each in self.value() if isinstance(each, Path) or graph.get(each.number)]
        self._graph = graph
        self._items = [each for each in graph.holding(*self.parameter.inputs) if not each.adjusts]
        self.list.clear()
        self.list.addItems(
            [graph.title(item) for item in self._items] + [each.name for each in self._files]
        )
        for place in range(self.list.count()):  # The list is too narrow for most names.
            self.list.item(place).setToolTip(tooltip(self.list.item(place).text()))
        lines = min(max(self.list.count(), 1), 5)
        self.list.setFixedHeight(lines * (self.fontMetrics().height() + 6) + 6)
        self.set_value(chosen)

    def value(self) -> list[Item | Path]:
        offered: list[Item | Path] = [*self._items, *self._files]
        chosen = [offered[k] for k in range(self.list.count()) if self.list.item(k).isSelected()]
        return [self._graph.chain(each)[-1] if isinstance(each, Item) else each for each in chosen]

    def set_value(self, value: Any) -> None:
        members = [each for each in self.parameter.members(value) if each]
        if new := [each for each in members if isinstance(each, Path) and each not in self._files]:
            self._files += new
            self.offer(self._graph)
        chosen = {e if isinstance(e, Path) else self._graph.original(e).number for e in members}
        for place, each in enumerate([*(item.number for item in self._items), *self._files]):
            self.list.item(place).setSelected(each in chosen)


def disable_ignored(fields: Mapping[str, Field]) -> dict[str, str]:
    """Disable the fields that the others leave without effect. Return the reasons, by name."""
    dependent = {name: field for name, field in fields.items() if field.parameter.ignored}
    given = {}
    for name, field in fields.items() if dependent else ():
        with suppress(InputError, StudyError):  # Half-typed values tell nothing yet.
            given[name] = field.value()
    reasons = {name: each.parameter.why_ignored(given) for name, each in dependent.items()}
    for name, why in reasons.items():
        fields[name].ignore(why)
    return {name: why for name, why in reasons.items() if why}


def field_for(parameter: Parameter, suggestions: Suggestions) -> Field:
    if parameter.inputs and parameter.count != 1:
        return ItemsField(parameter)
    if parameter.inputs or (parameter.choices and parameter.count == 1):
        return ChoiceField(parameter)
    return SwitchField(parameter) if parameter.plain is bool else TextField(parameter, suggestions)
