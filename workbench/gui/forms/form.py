"""The form of one step."""

from collections.abc import Collection
from contextlib import suppress
from functools import partial
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFormLayout, QScrollArea, QToolButton, QWidget
from shiboken6 import isValid

from workbench.core.data import Averages, Events, Recording, Sensors, Spikes, Table, Waveforms
from workbench.core.errors import InputError, StudyError, WorkbenchError
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.display_filter import unseen_by
from workbench.gui.desk.spikes.lists import search, takes_runs
from workbench.gui.desk.spikes.review import SpikeReview
from workbench.gui.forms import in_view
from workbench.gui.forms.fields import ChoiceField, Field, ItemsField, disable_ignored, field_for
from workbench.gui.forms.in_view import AUTOMATIC, idle_parameters
from workbench.gui.forms.suggestions import suggestions
from workbench.gui.forms.wording import titles_beside
from workbench.gui.help.window import help_button
from workbench.gui.shell.details import show_details
from workbench.gui.toolkit.widgets import (
    Notice,
    action,
    button,
    column,
    holder,
    label,
    row,
)
from workbench.study.edit import Edit, seen_by
from workbench.study.graph import Item
from workbench.study.patient.resolver import CORTEX_STEP
from workbench.study.patient.supplying import takes_stimuli, why_foreign
from workbench.study.steps.parameter import REQUIRED, Parameter
from workbench.study.steps.step import Step


class StepForm(QWidget):
    """Runs `step` anew, or revises the item `revising`.

    A new run starts from the step's defaults. Its data and the parameters `time`, `condition` and
    `channels` follow the views, and its other inputs are those that the study supplies. Once it
    has run, the form starts afresh. A revision changes only what the user changed: a field shows
    an input with all its adjustments, of which the step may have been given fewer.
    """

    def __init__(self, desk: Desk, step: Step[Any], revising: Item | None = None) -> None:
        super().__init__()
        self.desk, self.step, self.revising = desk, step, revising
        self.fields: dict[str, Field] = {}
        self._titles = titles_beside(step.parameters.values())
        self._typing = False
        self._only: tuple[str, ...] | None = None
        self._followed: dict[str, Any] = {}
        self._recorded: dict[str, Any] = {}
        self._proposed: dict[str, Any] = {}
        self._edited_since_run: set[str] = set()
        self._runs: list[int] = []
        self._grid = QFormLayout()
        self._grid.setVerticalSpacing(5)
        self._grid.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        ordinary = [each for each in step.parameters.values() if not each.spec.advanced]
        self._advanced = [each for each in step.parameters.values() if each.spec.advanced]
        for parameter in ordinary:
            self._add(parameter)
        self.more = QToolButton()
        if self._advanced:
            self.more.setDefaultAction(action(self, "More settings", self._fold, (), "tune", False))
            self.more.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
            self._grid.addRow(self.more)
        for parameter in self._advanced:
            self._add(parameter)
        self.error, self.unfiltered = Notice("error"), Notice("warning")
        self.run_button = button("Update" if revising else step.title, self.run, primary=True)
        self._lay_out()
        self._fold()  # Any earlier, each row would flash up as a window of its own.
        self.refresh()
        if revising:
            self._take_up(revising)

    def _take_up(self, item: Item) -> None:
        self.revising = item
        self.set_values(self.desk.graph.arguments(item, self.step))
        self._fold()
        for name, field in self.fields.items():
            with suppress(InputError):
                self._recorded[name] = _comparable(field.value())

    def changes(self, values: dict[str, Any]) -> dict[str, Any]:
        """Those of the values that differ from what the item being revised was given."""
        recorded = self._recorded
        return {
            k: v for k, v in values.items() if k not in recorded or _comparable(v) != recorded[k]
        }

    def _lay_out(self) -> None:
        heading = f"Change: {self.revising.label}" if self.revising else self.step.title
        self.heading, self._summary = (
            label(heading, "heading", wrap=True),
            label(self.step.summary, "muted", wrap=True),
        )
        scroll = QScrollArea(widgetResizable=True)
        scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.help = help_button(self.step)
        top = row(self.heading, self.help)
        top.setStretch(0, 1)
        parts = top, self._summary, self._grid, *self.below_fields(), None
        scroll.setWidget(holder(column(*parts, margin=6, gap=8)))
        foot = column(self.unfiltered, self.error, row(*self.buttons()), margin=6)
        self.setLayout(column(scroll, foot, gap=0))

    def below_fields(self) -> list[QWidget]:
        return []

    def buttons(self) -> list[QWidget]:
        return [self.run_button]

    def show_only(self, names: tuple[str, ...] | None, heading: str, summary: str) -> None:
        """Show only some of the fields, or all again."""
        self._only = names
        self.heading.setText(heading)
        self._summary.setText(summary)
        self._fold()

    def _add(self, parameter: Parameter) -> None:
        field = field_for(parameter, partial(self._suggestions, parameter))
        field.set_value(None if parameter.required else parameter.default)
        field.submitted.connect(self.submit)
        field.edited.connect(partial(self._edited, parameter.name))
        is_automatic = not self.revising and in_view.can_be_automatic(self.step, parameter)
        if is_automatic and isinstance(field, ChoiceField):
            field.allow(AUTOMATIC)
        field.add_to(self._grid, wrap=True)
        field.explain(self._titles, in_view.FORWARD_HELP * is_automatic)
        self.fields[parameter.name] = field

    def _fold(self) -> None:
        idle = idle_parameters(self.step, self._subject_item())
        for name, field in self.fields.items():
            unfolded = self.more.isChecked() or not field.parameter.spec.advanced
            unfolded &= name not in idle
            self._grid.setRowVisible(field, unfolded if self._only is None else name in self._only)
        if self._advanced:
            self._grid.setRowVisible(self.more, self._only is None)
        disable_ignored(self.fields)
        self._remark_on_display_filter()

    def _remark_on_display_filter(self) -> None:
        text = ""
        with suppress(StudyError):  # The views say what is cleared or damaged.
            text = unseen_by(self.desk, self.step, item) if (item := self._subject_item()) else ""
        self.unfiltered.say(text)

    def _subject_item(self) -> Item | None:
        with suppress(InputError):
            subject = self.step.subject and self.fields[self.step.subject.name].value()
            if takes_runs(self.step):  # The run in view stands for them all.
                runs = [each for each in subject or () if isinstance(each, Item)]
                shown = self.desk.item(Recording)
                return shown if shown in runs else next(iter(runs), None)
            return subject if isinstance(subject, Item) else None
        return None

    def _suggestions(self, parameter: Parameter) -> dict[str, str]:
        item = self._subject_item()
        desk = self.desk
        with suppress(StudyError, InputError):
            fields = (each for each in self.fields.values() if takes_stimuli(each.parameter))
            chosen = next((e for field in fields if isinstance(e := field.value(), Item)), None)
            listed = chosen or (desk.resolver.context(item).events if item else None)
            events: Events | None = desk.result(listed) if listed else None
            return suggestions(desk, parameter.spec.suggest, item and desk.result(item), events)
        return {}

    def reset(self, but: Collection[str] = ()) -> None:
        """Go back to the step's defaults and to what is in view."""
        for name, field in self.fields.items():
            if name not in but:
                field.set_value(None if field.parameter.required else field.parameter.default)
                self._followed.pop(name, None)
        self._followed.pop("", None)
        self.error.say("")
        self.refresh()

    def set_values(self, values: dict[str, Any]) -> None:
        for name in values.keys() & self.fields.keys():
            self.fields[name].set_value(values[name])
        disable_ignored(self.fields)

    def values(self, names: Collection[str] = ()) -> dict[str, Any]:
        """Those of the named fields, or of all. One that is hidden or disabled has its default."""
        idle = self._idle()
        return {
            name: self.step.parameters[name].default if name in idle else self.fields[name].value()
            for name in names or self.fields
        }

    def _idle(self) -> set[str]:
        return {*idle_parameters(self.step, self._subject_item()), *disable_ignored(self.fields)}

    def given_values(self) -> dict[str, Any]:
        """The `values`, without the inputs that are left to the study."""
        earlier = self.to_revise()  # It would keep what it had, unless the study had chosen that.
        left = earlier.supplied if earlier else self.fields
        return {
            k: v for k, v in self.values().items() if not (k in left and self._is_proposed(k, v))
        }

    def _is_proposed(self, name: str, value: Any) -> bool:
        if value == AUTOMATIC:
            return in_view.can_be_automatic(self.step, self.step.parameters[name])
        return name in self._proposed and self._proposed[name] == self._identity(value)

    def _identity(self, value: Any) -> Any:
        if isinstance(value, list):
            return list(map(self._identity, value))
        return self.desk.graph.original(value).number if isinstance(value, Item) else value

    def _suits(self, parameter: Parameter, item: Item) -> bool:
        """Another run's events and another visit's head are not even offered."""
        had = map(self.desk.graph.get, self.revising.sources) if self.revising else ()
        is_had = any(each and self.desk.graph.original(each) == item for each in had)
        is_free = parameter is self.step.subject or parameter.spec.anyones or is_had
        data = None if is_free else self._subject_item()
        return not (data and why_foreign(self.desk.resolver, item, data))

    def _follow_inputs(self) -> None:
        desk, step = self.desk, self.step
        for name, field in self.fields.items():
            parameter = field.parameter
            if isinstance(field, ChoiceField):
                before = field.choice.value
                field.offer(desk.graph, partial(self._suits, parameter))
                if field.choice.value != before and parameter is not step.subject:
                    self._followed.pop(
                        name, None
                    )  # It is gone or another run's: no choice of theirs.
            elif isinstance(field, ItemsField):
                field.offer(desk.graph)
            is_shown = parameter.inputs and not in_view.is_left_to_the_study(step, parameter)
            if is_shown and not self.revising:
                with suppress(StudyError):  # The views say what is cleared or damaged.
                    self._follow(name, in_view.input_in_view(desk, step, parameter))
        if not self.revising:
            with suppress(StudyError):
                self._follow_proposals()
            data = self._subject_item()
            before, self._runs = (
                self._runs,
                [e.number for e in desk.graph.runs_of(data)] if data else [],
            )
            if before and before != self._runs and not takes_runs(step):
                self.leave_run()

    def leave_run(self) -> None:
        """The data are another run's now: a side or a bad channel of the last must not linger."""
        self.reset(but=[k for k, each in self.step.parameters.items() if not each.spec.personal])

    def _follow_proposals(self) -> None:
        """Each input is proposed for what the others are, as a call that left it out would get."""
        desk, step, given, ignored = self.desk, self.step, {}, disable_ignored(self.fields)
        open_ = [k for k, e in step.parameters.items() if in_view.is_left_to_the_study(step, e)]
        for name, field in self.fields.items():
            with suppress(InputError):
                value = field.value()
                is_followed = name not in self._followed or self._followed[name] == self._identity(
                    value
                )
                if name not in open_ or not is_followed:
                    given[name] = field.parameter.default if name in ignored else value
        usual = in_view.proposals(desk, step, given)
        for name in open_:
            others = {key: value for key, value in given.items() if key != name}
            proposed = (in_view.proposals(desk, step, others) if name in given else usual)[name]
            self._proposed[name] = self._identity(proposed)
            own = in_view.selected_for(desk, step.parameters[name], proposed, self._subject_item())
            if name not in given:
                self._follow(name, own or proposed)

    def refresh(self) -> None:
        """Offer the study's present items, and take those in view."""
        desk = self.desk
        self._follow_inputs()
        self._fold()
        now = self.revising and desk.graph.get(self.revising.number)
        if now and now != self.revising:  # It was updated, or that was undone.
            self._take_up(now)
        subject = self._subject_item()
        if subject and self.step.adjusts and not self.revising:
            present = desk.graph.adjustment(subject, self.step.name)
            if present and self._followed.get("") != present.key:
                self.set_values(present.settings(self.step))
            self._followed[""] = present and present.key
        self.follow_cursor()
        disable_ignored(self.fields)

    def _follow(self, name: str, value: Any) -> None:
        """Take what is in view when that changes, and otherwise leave the user's choice alone."""
        if name not in self._followed or self._identity(value) != self._followed[name]:
            self._followed[name] = self._identity(value)
            self.fields[name].set_value(value)

    def takes_selection(self) -> bool:
        return in_view.takes_selection(self.desk, self.step)

    def _modelled_sensors(self) -> Sensors | None:
        """The data's, if the step's channels follow the switch between MEG and EEG."""
        item = self._subject_item()
        if self.step.parameters["channels"].spec.suggest == "modelled" and item:
            with suppress(StudyError):
                return self.desk.result(item).sensors if item.holds(Recording, Averages) else None
        return None

    def follow_cursor(self) -> None:
        """Take the selected channels and the time."""
        if "channels" in self.fields and not (self.revising or self._typing):
            usual = self.step.parameters["channels"].default
            selected = self.desk.cursor.channels if self.takes_selection() else ()
            if sensors := self._modelled_sensors():
                selected = tuple(self.desk.modelled_channels(sensors, selected))
            self._follow("channels", selected or (None if usual is REQUIRED else usual))
            disable_ignored(self.fields)
        self.follow_time()

    def follow_time(self) -> None:
        """This runs at each turn of a page, so a form that has no use for a time does nothing."""
        is_timed = self.fields.keys() & {"time", "condition"} or takes_runs(self.step)
        if self.revising or self._typing or not is_timed:
            return
        cursor, subject = self.desk.cursor, self._subject_item()
        with suppress(WorkbenchError):
            if subject and subject.holds(Recording):
                self.set_values({"time": round(cursor.moment * 1e3, 2), "condition": None})
                if takes_runs(self.step):
                    self._follow_run(subject)
            elif subject and (evoked := self.desk.evoked):
                self.set_values({"time": round(cursor.latency * 1e3, 2), "condition": evoked.name})

    def _follow_run(self, recording: Item) -> None:
        """A time is that of the cursor, and so of the run in view."""
        runs = self.fields["recording"].value()
        if "run" in self.fields:
            self._follow("run", runs.index(recording) + 1)
        if "spike" in self.fields and (moment := SpikeReview.of(self.desk).moment):
            self._follow("spike", str(moment))

    def _edited(self, name: str) -> None:
        self.error.say("")
        self._fold()
        if self.revising:
            return
        self._edited_since_run.add(name)
        self._typing = True
        try:
            with suppress(WorkbenchError):  # Half-typed values are no error yet.
                self._lead_views(name, self.fields[name].value())
        finally:
            self._typing = False
        self._follow_inputs()
        disable_ignored(self.fields)
        if self.step.subject and name == self.step.subject.name:
            self.follow_cursor()

    def _lead_views(self, name: str, value: Any) -> None:
        if name == "time" and value is not None:
            cursor, subject = self.desk.cursor, self._subject_item()
            (cursor.set_moment if subject and subject.holds(Recording) else cursor.set_latency)(
                value / 1e3
            )
        elif name == "condition" and value:
            self.desk.set_condition(value)
        elif isinstance(value, Item) and self.step.subject is self.step.parameters[name]:
            self.desk.select(value)

    def run(self) -> None:
        self.error.say("")
        try:
            if not self.desk.study:
                raise InputError("Open a file first.")
            values = self.values() if self.revising else self.given_values()
        except InputError as error:
            self.error.say(str(error))
            return
        if self.step.name == CORTEX_STEP:
            self.desk.cortex.make(values, self.revising)
            return
        values = self.changes(values) if self.revising else values
        change = partial(self._apply, self.to_revise(), values)
        self._edited_since_run.clear()
        self.desk.edit(self.step.title, change, self._finished, self._failed)

    def submit(self) -> None:
        """Return was pressed in a field."""
        self.run()

    def to_revise(self) -> Item | None:
        return self.revising

    def _apply(self, revising: Item | None, values: dict[str, Any], edit: Edit) -> Item:
        subject = self.step.subject
        if revising:
            if self.step.adjusts and subject:  # It keeps its place among the adjustments.
                values.pop(subject.name, None)
            return edit.revise(revising, **values)
        if takes_runs(self.step) and self.step.returns is Spikes:
            return search(edit, self.step, **values)
        if subject and isinstance(item := values[subject.name], Item):
            if self.step.adjusts:
                del values[subject.name]
                return edit.adjust(item, self.step, **values)
            # Changes that were queued before this one count.
            values[subject.name] = seen_by(self.step, edit.graph.chain(item))
        return edit.run(self.step, **values)

    def _finished(self, item: Item) -> None:
        window = self.window() if isValid(self) else None
        self.desk.reveal(item)
        if not self.revising and item.number in self.desk.graph.time_axes(item):
            self.desk.list_events(item)
        if window and item.holds(Table, Waveforms):
            show_details(window, self.desk, item)
        if isValid(self):
            self.done(item)

    def done(self, item: Item) -> None:
        """The step has run."""
        if not self.revising:
            self.reset(but=self._edited_since_run)

    def _failed(self, text: str) -> None:
        if isValid(self) and self.isVisible():
            self.error.say(text)
            self.desk.message.emit("refusal", text)
        else:
            self.desk.complain(text)


def _comparable(value: Any) -> Any:
    """With numbers for items, which stay the same when an input is recomputed."""
    if isinstance(value, list):
        return list(map(_comparable, value))
    return value.number if isinstance(value, Item) else value
