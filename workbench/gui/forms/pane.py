"""The right-hand pane, which holds the form of the step in hand."""

from typing import Any

from PySide6.QtWidgets import QStackedWidget

from workbench import api
from workbench.gui.desk.desk import Desk
from workbench.gui.forms.fields import ChoiceField
from workbench.gui.forms.form import StepForm
from workbench.gui.forms.wizard import DipoleWizard
from workbench.study.graph import Item
from workbench.study.steps.step import Step


class FormPane(QStackedWidget):
    """What was typed into a form lasts only while it shows, or through a walk with the wizard."""

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk = desk
        self._add_wizard()
        self.setMinimumWidth(272)
        desk.changed.connect(self._refresh)
        desk.restored.connect(self._start_afresh)
        desk.left.connect(self._start_afresh)
        desk.plugins_changed.connect(self._drop_unloaded)
        desk.cursor.moved.connect(self._follow_time)
        desk.cursor.selected.connect(self._follow_cursor)

    @property
    def form(self) -> StepForm:
        shown = self.currentWidget()
        assert isinstance(shown, StepForm)
        return shown

    def show_step(
        self, step: Step[Any], revising: Item | None = None, afresh: bool = False
    ) -> StepForm:
        """The form that shows stays as it is, unless it is to start `afresh`."""
        old, wizard = self.form, self.wizard
        if revising:
            form = StepForm(self._desk, step, revising)
        elif step is wizard.step:
            form = wizard
        else:
            is_kept = old.step is step and not (old.revising or afresh)
            form = old if is_kept else StepForm(self._desk, step)
        if wizard.page is None and wizard in (old, form) and (afresh or form is not old):
            wizard.reset()
        for each in {form, wizard}:
            each.refresh()
        self.addWidget(form)
        self.setCurrentWidget(form)
        if old not in (form, wizard):
            self._discard(old)
        return form

    def suggest(self, step: Step[Any]) -> None:
        """Show a workspace's own form, unless a result of that very step is being changed."""
        if not (self.form.revising and self.form.step is step):
            self.show_step(step)

    def _add_wizard(self) -> None:
        """It is always there, since the live dipole takes its settings from it."""
        self.wizard = DipoleWizard(self._desk)
        self.addWidget(self.wizard)

    def _discard(self, form: StepForm) -> None:
        self.removeWidget(form)
        form.setParent(self)  # Or PySide never frees a form that `findChildren` meets meanwhile.
        form.deleteLater()

    def _start_afresh(self) -> None:
        """One patient's bad channels and sphere must not linger in the next one's forms."""
        step, forms = self.form.step, {self.form, self.wizard}
        self._add_wizard()
        self.setCurrentWidget(self.wizard)
        for form in forms:
            self._discard(form)
        self.show_step(step)

    def _drop_unloaded(self) -> None:
        """A form must not run the code of a plugin that has been reloaded or disabled."""
        shown = self.form.step
        if api.STEPS.get(shown.name) is not shown:
            self.show_step(api.STEPS.get(shown.name, self.wizard.step))
        for field in self.form.fields.values():
            if isinstance(field, ChoiceField) and field.parameter.spec.methods:
                field.offer(self._desk.graph)

    def _refresh(self) -> None:
        form = self.form
        if form is not self.wizard:
            self.wizard.refresh()
        if form.revising and not self._desk.graph.get(form.revising.number):
            self.show_step(form.step)
        else:
            form.refresh()

    def _follow_cursor(self) -> None:
        for form in {self.form, self.wizard}:
            form.follow_cursor()

    def _follow_time(self) -> None:
        for form in {self.form, self.wizard}:
            form.follow_time()
